"""`rfobot certify` as it is installed, over FIX on loopback."""

import json
import signal
import socket
import subprocess
from contextlib import contextmanager

import pytest

from bot.certify import live
from bot.model.errors import UsageError
from bot.practice.demo import free_ports
from tests.practice.commands import json_of, output_of, status_of
from tests.support.peer import RFOBOT, eventually, in_background, rfobot

pytestmark = pytest.mark.slow


def init(folder, ports, venue=""):
    output_of("init", folder)
    config = folder / "config.toml"
    text = config.read_text().replace(":9001", f":{ports[0]}").replace(":9002", f":{ports[1]}")
    config.write_text(text.replace("\nclient_id", f"\n{venue}\nclient_id"))
    return config


@contextmanager
def running(*words, **options):
    with subprocess.Popen([RFOBOT, *words], text=True, **options) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)


def test_certification_passes_and_leaves_the_folder_ready_for_run_and_names_a_wrong_setting_from_another(tmp_path):
    config = init(tmp_path / "desk", ports := free_ports(2))
    written = config.read_bytes()
    with in_background(log := tmp_path / "venue.log", "simulate", "--config", config):
        eventually(lambda: "is open" in log.read_text(), "the practice venue")
        result = json.loads(
            rfobot("certify", "--report", tmp_path / "report.html", "--json", "--config", config).stdout
        )
        assert [step["seen"] for step in result["steps"]] == [True] * 12
        assert (result["settings"]["units"], result["differences"]) == ("bonds", [])
        assert all(f"|35={kind}|" in (tmp_path / "report.html").read_text() for kind in ("R", "AI", "8", "A", "2"))

        with in_background(tmp_path / "run.log", "run", "--config", config):
            eventually(lambda: status_of(config)["quoting"], "quoting")
        assert (config.read_bytes(), json_of("trades", "--config", config)) == (written, [])

        other = init(tmp_path / "other", ports, 'quote_units = "face"')
        assert 'Write quote_units = "bonds"' in rfobot("certify", "--config", other, status=1).stderr
        assert not (tmp_path / "other/var/fix").exists()


def test_address_that_may_be_production_is_refused_without_a_connection(tmp_path, monkeypatch):
    monkeypatch.setattr(live, "PRACTICE_VENUE_START_SECONDS", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as tunnel:
        config = init(tmp_path, [tunnel.getsockname()[1]] * 2)
        with pytest.raises(UsageError, match="may lead to production"):
            live.certify(config, None, lambda: False, print)
        tunnel.setblocking(False)
        with pytest.raises(BlockingIOError):
            tunnel.accept()


def test_ctrl_c_on_the_test_environment_writes_the_partial_report(tmp_path):
    config = init(tmp_path, free_ports(2), 'environment = "test"')
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with running("certify", "--json", "--config", config, **pipes) as process:
        assert "Waiting for the sessions to log on" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        result = json.loads(process.stdout.read())
        assert process.wait() == 1
    assert "interrupted" in result["problem"]
    assert "Not passed: 0 of 12" in (tmp_path / result["report"]).read_text()
