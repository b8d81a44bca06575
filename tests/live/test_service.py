"""`rfobot run` as a process, with all that is around it."""

import csv
import fcntl
import json
import os
import shutil
import signal
import socket
import subprocess
from contextlib import closing, suppress
from datetime import UTC, datetime
from http.client import HTTPConnection

import pytest

from bot.practice.demo import free_ports
from bot.store.trail.store import TrailStore
from tests.support.peer import RFOBOT, Desk, eventually
from tests.support.script import ACME
from tests.support.webhook import SECRET, Hook


@pytest.fixture
def hook():
    with closing(Hook()) as hook:
        yield hook


@pytest.fixture
def pager():
    with closing(Hook()) as pager:
        yield pager


def get(port, path):
    with closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def booked(*paths):
    return [line["kind"] for path in paths if path.exists() for line in csv.DictReader(path.read_text().splitlines())]


def alerts(folder, topic):
    with TrailStore(folder / "var") as trail:
        return sum(row.entry().record.topic == topic for row in trail.rows(kinds=["alerted"]))


@pytest.mark.slow
def test_an_unattended_bot_books_alerts_imports_and_is_restored_from_its_backup(tmp_path, hook, pager):
    (port,), var = free_ports(1), tmp_path / "var"
    monitor = {"metrics": f"127.0.0.1:{port}", "webhook": hook.url, "notify": [pager.apprise_url]}
    with closing(Desk(tmp_path, monitor=monitor)) as desk:
        desk.start()
        (var / "inbox/marks/noon.csv").write_text(f"id,price,as_of\n{ACME},100.5,{datetime.now(UTC).isoformat()}\n")
        assert (get(port, "/health")[0], get(port, "/other")[0]) == (200, 404)

        desk.fill(desk.live())
        fill = desk.fill(desk.live())
        eventually(lambda: booked(var / "bookings.csv") == ["fill", "fill"], "the bookings")
        eventually(lambda: 'rfobot_bookings_total{kind="fill"} 2.0' in get(port, "/metrics")[1], "the metric")
        taken = (var / "bookings.csv").rename(tmp_path / "taken.csv")
        picture = desk.ask("watch")
        assert (picture["running"], picture["quoting"], picture["today"]["bought"]) == (True, True, 200_000)

        eventually(lambda: list(var.glob("inbox/done/*noon.csv.result.json")), "the import")
        quote = desk.live()
        assert quote[132] == "100.250"
        desk.cancel(quote)
        eventually(lambda: desk.status()["live_quotes"] == 0, "its end")
        desk.run("backup", tmp_path / "copy")
        desk.market("closed")
        eventually(lambda: get(port, "/health")[0] == 503, "bad health")
        assert json.loads(get(port, "/health")[1])["reasons"] == ["market not open: its state is closed"]

        desk.stop(signal.SIGKILL)
        assert [path for path in var.rglob("*") if path.stat().st_mode & 0o077 and not path.match("*noon.csv")] == []
        assert not [path for path in var.rglob("*") if path.is_file() and SECRET.encode() in path.read_bytes()]
        kinds = [json.loads(line).get("kind") for line in (var / "logs/rfobot.jsonl").read_text().splitlines()]
        assert (kinds[0], kinds.count("fill")) == ("started", 2)

        desk.bust(fill)
        shutil.rmtree(var)
        (tmp_path / "copy").rename(var)
        desk.start()
        eventually(lambda: hook.texts("bust"), "the alert")
        desk.edit(limits={"max_mark_age": "1s"})
        desk.run("halt", "--reason", "lunch")
        eventually(lambda: "no bond is quotable" in "".join(desk.status()["warnings"]), "the warning")
        assert desk.stop() == 0
        assert [alert["type"] for alert in pager.alerts if "lunch" in alert["message"]] == ["failure"]
        assert desk.log().count("lunch") == 1
        assert booked(taken, var / "bookings.csv") == ["fill", "fill", "bust"]
        assert [(line["id"], line["face"]) for line in desk.ask("positions")] == [(ACME, 100_000)]
        assert "The market is open." in desk.log()
        assert SECRET not in desk.log()


@pytest.mark.slow
def test_a_stuck_terminal_a_silent_webhook_and_unwritable_files_stop_neither_quotes_nor_a_clean_exit(tmp_path):
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writing, bytes(fcntl.fcntl(writing, fcntl.F_GETPIPE_SZ)))
    os.set_blocking(writing, True)
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        closing(Desk(tmp_path, monitor={"webhook": f"http://127.0.0.1:{silent.getsockname()[1]}/"})) as desk,
        os.fdopen(reading, "rb"),
        os.fdopen(writing, "wb") as stuck,
    ):
        for name in ("logs/rfobot.jsonl", "bookings.csv"):
            (tmp_path / "var" / name).mkdir(parents=True)
        desk.process = subprocess.Popen([RFOBOT, "run", "--config", desk.config], stdout=stuck, stderr=stuck)
        eventually(lambda: desk.status()["quoting"], "quoting")
        eventually(lambda: alerts(tmp_path, "bookings"), "the alert")
        desk.bust(desk.fill(desk.live()), "rq")  # On TR it could overtake its fill, and neither would be booked.
        desk.fill(desk.live())
        (tmp_path / "var/bookings.csv").rmdir()
        eventually(lambda: len(booked(tmp_path / "var/bookings.csv")) == 3, "the bookings")
        assert desk.stop() == 0
        assert alerts(tmp_path, "bookings") == 1
