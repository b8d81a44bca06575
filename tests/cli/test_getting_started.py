"""From `init` to a bot that quotes, through a real stunnel."""

import json
import signal
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from bot.control.status import running_status
from bot.practice.demo import free_ports
from bot.store.trail.store import TrailStore
from bot.tools.init import write_starter_files
from tests.support.in_process import run_command
from tests.support.peer import TIMEOUT_SECONDS, eventually, in_background, rfobot


@pytest.mark.slow
def test_check_exits_1_without_data_and_2_for_a_strategy_that_ends_its_process(tmp_path):
    assert run_command(["init", str(tmp_path)]).exit_code == 0
    found = json.loads(rfobot("check", "--json", cwd=tmp_path, status=1).stdout)
    assert (found["ok"], found["problems"][0][:22]) == (False, "The store has no bonds")
    (tmp_path / "own.py").write_text("import os\nos._exit(0)\n")
    edit(tmp_path / "config.toml", {'"spread"': '"own.py:Own"'})
    found = json.loads(rfobot("check", "--json", cwd=tmp_path, status=2).stdout)
    assert (found["ok"], "ended its process" in found["problem"]) == (False, True)


def edit(source, changes, target=None):
    text = source.read_text()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, str(new))
    (target or source).write_text(text)
    return target or source


@contextmanager
def running(log, *command):
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGTERM)
            process.wait(TIMEOUT_SECONDS)


def certificate(openssl, folder, name):
    path = folder / f"{name}.pem"
    key = "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", path.with_suffix(".key")
    names = "-subj", "/CN=venue.test", "-addext", "subjectAltName=DNS:venue.test"
    subprocess.run([openssl, "req", "-x509", *key, *names, "-out", path], check=True, capture_output=True)
    return path


@pytest.mark.slow
def test_the_files_from_init_quote_through_stunnel_and_only_to_the_right_certificate(tmp_path, program):
    stunnel, openssl = program("stunnel4", "stunnel"), program("openssl")
    write_starter_files(tmp_path)
    rq, tr, tls_rq, tls_tr, far_rq, far_tr = free_ports(6)
    near = {":9001": f":{rq}", ":9002": f":{tr}"}
    far = edit(tmp_path / "config.toml", {":9001": f":{far_rq}", ":9002": f":{far_tr}"}, tmp_path / "venue.toml")
    config = edit(tmp_path / "config.toml", near | {'["08:29-08:32"]': "[]"})
    genuine, forged = (certificate(openssl, tmp_path, name) for name in ("genuine", "forged"))
    (tmp_path / "server.conf").write_text(
        f"foreground = yes\npid =\ncert = {genuine}\nkey = {genuine.with_suffix('.key')}\n"
        f"[rq]\naccept = 127.0.0.1:{tls_rq}\nconnect = 127.0.0.1:{far_rq}\n"
        f"[tr]\naccept = 127.0.0.1:{tls_tr}\nconnect = 127.0.0.1:{far_tr}\n"
    )
    log = tmp_path / "client.log"

    def tunnel(trusted, name):
        blanks = {"VENUE_HOST": "127.0.0.1", "RQ_PORT": tls_rq, "TR_PORT": tls_tr, "VENUE_NAME_IN_CERTIFICATE": name}
        blanks |= {"/etc/stunnel/VENUE_CA.pem": trusted, "\nsetuid": "\n;setuid", "\nsetgid": "\n;setgid"}
        return running(log, stunnel, edit(tmp_path / "stunnel.conf", near | blanks, tmp_path / "client.conf"))

    with ExitStack() as stack:
        stack.enter_context(running(tmp_path / "server.log", stunnel, tmp_path / "server.conf"))
        stack.enter_context(in_background(tmp_path / "venue.log", "simulate", "--config", far))
        eventually(lambda: "is open" in (tmp_path / "venue.log").read_text(), "the practice venue")
        bot = stack.enter_context(in_background(tmp_path / "run.log", "run", "--config", config))
        trail = stack.enter_context(TrailStore(tmp_path / "var"))
        for trusted, name in ((forged, "venue.test"), (genuine, "other.test")):
            with tunnel(trusted, name):
                eventually(lambda: "certificate verify failed" in log.read_text(), "the refusal")
        assert list(trail.rows(kinds=["logged_on"])) == []
        assert not running_status(tmp_path / "var").quoting

        with tunnel(genuine, "venue.test"):
            assert "Ready to quote" in rfobot("check", "--config", config).stdout
            quoted = eventually(lambda: list(trail.rows(kinds=["quoted"])), "a quote")
            assert quoted[0].entry().record.shadow
            bot.terminate()
            assert bot.wait(TIMEOUT_SECONDS) == 0
