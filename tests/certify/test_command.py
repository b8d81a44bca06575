"""`rfobot certify` as it is installed, over FIX on loopback."""

import json
import signal
import socket
import subprocess
from contextlib import contextmanager

import pytest

from bot.practice.demo import free_ports
from bot.practice.marker import marked_as_practice_venue, practice_venue_at
from tests.support.peer import RFOBOT, eventually, rfobot


def init(folder, ports, venue=""):
    rfobot("init", folder)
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
    def ask(*words, **options):
        return json.loads(rfobot(*words, "--json", "--config", config, **options).stdout)

    config = init(tmp_path / "desk", ports := free_ports(2))
    written = config.read_bytes()
    with running("simulate", "--config", config, stdout=subprocess.PIPE) as simulator:
        simulator.stdout.readline()
        result = ask("certify", "--report", tmp_path / "report.html")
        assert [step["seen"] for step in result["steps"]] == [True] * 12
        assert (result["settings"]["units"], result["differences"]) == ("bonds", [])
        assert all(f"|35={kind}|" in (tmp_path / "report.html").read_text() for kind in ("R", "AI", "8", "A", "2"))

        with running("run", "--config", config):
            eventually(lambda: ask("status", status=None)["quoting"], "quoting")
        assert (config.read_bytes(), ask("trades")) == (written, [])

        other = init(tmp_path / "other", ports, 'quote_units = "face"')
        assert 'Write quote_units = "bonds"' in rfobot("certify", "--config", other, status=1).stderr
        assert not (tmp_path / "other/var/fix").exists()


def test_address_that_may_be_production_is_refused_without_a_connection(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as tunnel:
        config = init(tmp_path, [tunnel.getsockname()[1]] * 2)
        assert "may lead to production" in rfobot("certify", "--config", config, status=2).stderr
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


def test_marker_holds_only_for_all_the_addresses_and_while_the_venue_serves(tmp_path):
    first, second, third = (f"127.0.0.1:{port}" for port in free_ports(3))
    with marked_as_practice_venue([first, second], tmp_path):
        assert practice_venue_at([first, second.replace("127.0.0.1", "localhost")]) == tmp_path
        assert practice_venue_at([first, third]) is None
    assert practice_venue_at([first, second]) is None
