"""The demo, and the commands on what it leaves."""

import csv
import json
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from bot.model.errors import Failure
from bot.practice.demo import free_ports
from tests.practice.commands import json_of, output_of, status_of
from tests.support.peer import RFOBOT, eventually, rfobot

pytestmark = pytest.mark.slow


def test_the_demo_trades_and_leaves_a_trail_that_verifies_replays_and_explains(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    summary = json.loads(rfobot("demo", "--seconds", 7, "--dir", ".", "--json").stdout)
    assert summary["rfos"] > summary["quoted"] > summary["fills"] > 0
    assert "The estimate: a yield of" in output_of("explain", summary["estimated_example"])
    with closing(sqlite3.connect(tmp_path / "var/reference.db")) as database:
        printed = set(database.execute("SELECT id, price FROM prints"))
    assert printed
    assert not printed & {(trade["id"], trade["price"]) for trade in json_of("trades")}
    assert json_of("audit", "replay")["strategy_calls"] >= summary["quoted"]
    story = json_of("explain", summary["example"])
    assert sum(points for _, points in story["build_up"]) == pytest.approx(story["price"])
    told = output_of("explain", story["quote_id"])
    assert all(words in told for words in ("Fair value is", "The quote was sent.", "Booked: ", "35=R|"))
    assert story["rfo_id"] in [trade["rfo_id"] for trade in json_of("trades")] or story["outcome"] == "quoted"
    assert json_of("trades", "--to", "2020-01-01") == []
    with pytest.raises(Failure, match="no RFO") as failure:
        output_of("explain", "nothing")
    assert failure.value.exit_status == 1

    output_of("audit", "export", "--id", story["rfo_id"], "--out", "one.csv")
    with (tmp_path / "one.csv").open(newline="") as file:
        assert [int(row["number"]) for row in csv.DictReader(file)] == [step["row"] for step in story["steps"]]

    assert json_of("audit", "verify")["ok"]
    with closing(sqlite3.connect(tmp_path / "var/trail.db")) as database:
        database.executescript("DROP TRIGGER trail_no_update; UPDATE trail SET time = '2020' WHERE number = 9")
    assert "Row 9 was changed" in rfobot("audit", "verify", cwd=tmp_path, status=1).stderr


def test_the_demo_quotes_the_treasurys_own_file_and_passes_what_it_cannot_price(tmp_path, shared):
    command = [RFOBOT, "demo", "--seconds", "30", "--bonds", shared / "data/fedinvest-2026-03-24.csv"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as demo:
        output = ""
        while not all(words in output for words in ("pass: tips", "pass: matured")):
            line = demo.stdout.readline()
            assert line, output
            output += line
        demo.send_signal(signal.SIGINT)
        assert "Try next" in demo.stdout.read()
    assert demo.returncode == 0


def test_the_demo_leaves_somebody_elses_settings_alone(tmp_path):
    (tmp_path / "config.toml").write_text("# mine")
    assert "not a demo's" in rfobot("demo", "--dir", tmp_path, status=2).stderr
    assert (tmp_path / "config.toml").read_text() == "# mine"


def test_the_shipped_settings_work_with_simulate_and_run_side_by_side(tmp_path):
    config = Path(shutil.copy(Path(__file__).parents[2] / "config.toml", tmp_path))
    rq, tr = free_ports(2)
    config.write_text(config.read_text().replace(":9001", f":{rq}").replace(":9002", f":{tr}"))
    processes = [subprocess.Popen([RFOBOT, command], cwd=tmp_path) for command in ("run", "simulate")]
    try:
        eventually(lambda: status_of(config)["live_quotes"])
    finally:
        statuses = [process.send_signal(signal.SIGINT) or process.wait(30) for process in processes]
    assert statuses == [0, 0]
