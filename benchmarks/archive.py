"""An archive's size, the time of `explain` in it, and the time to start: python -m benchmarks.archive [RFOS]

The real bot trades one simulated day. The trail is that day's rows again and again, with the dates in their times and
identifiers changed, up to yesterday. Repeats do not help the compression, since a day is many times as long as a frame.
Marks are loaded for the first day only.

Commands run from compiled bytecode, as they do once installed. Each is run in turns with the same command on a small or
an empty store, and its processor time is given beside its wall time, so that other work on the machine shows.
"""

import compileall
import json
import os
import random
import shutil
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from importlib.resources import files
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from msgspec.structs import replace

from bot.audit.recall import recall_orders
from bot.config.file import load_settings
from bot.engine.follower import encode_snapshot, restore
from bot.model.entry import Entry
from bot.model.facts import ReconciliationBreak
from bot.practice.history import business_days, simulate_days
from bot.simulator.scenario import Scenario
from bot.store import database
from bot.store.trail import tables
from bot.store.trail.rows import Row, digest
from bot.store.trail.store import TrailStore
from tests.support.peer import RFOBOT

SCENARIO = Scenario(requests_per_second=2575 / (9 * 3600))
RFOS_A_DAY = 2778
"""How many RFOs the scenario gives, since some of its requests are lists."""
LOOK_UPS = 9
STARTS = 7


def new_desk(folder, port):
    """Returns the settings file of a desk whose venue is a port on which nothing listens."""
    text = files("bot.practice").joinpath("history.template").read_text()
    for number in range(9001, 9005):
        text = text.replace(f"127.0.0.1:{number}", f"127.0.0.1:{port}")
    folder.mkdir()
    (folder / "config.toml").write_text(text)
    return folder / "config.toml"


def redated(text, first, day):
    return text.replace(str(first), str(day)).replace(f"{first:%y%m%d}", f"{day:%y%m%d}")


def build(config, rfos, one_day):
    """Writes the trail, and copies its first day to `one_day`. Returns identifiers of that day, and all the days."""
    settings, days = load_settings(config), business_days(-(-rfos // RFOS_A_DAY), before=datetime.now(UTC).date())
    simulate_days(settings, days[:1], SCENARIO)
    shutil.copytree(settings.data_dir, one_day)
    with TrailStore(settings.data_dir) as trail, trail.engine.connect() as connection:
        rows, (number, link) = list(trail.rows()), trail.head()
        texts = "\n".join(text or "" for row in rows for text in (row.time, row.rfo, row.ref, row.payload))
        connection.connection.cursor().execute("PRAGMA synchronous=OFF")
        for day in days[1:]:
            copies, cells = [], iter(redated(texts, days[0], day).split("\n"))
            for row, when, rfo, ref, payload in zip(rows, cells, cells, cells, cells, strict=True):
                columns = (
                    (number := number + 1),
                    when,
                    row.steady,
                    row.kind,
                    row.version,
                    rfo or None,
                    ref or None,
                    payload,
                )
                copies.append((*columns, link := digest(link, columns)))
            database.insert_rows(connection, tables.trail, copies, columns=Row._fields)
            database.commit_rows(connection)
    return sorted({name for row in rows for name in (row.rfo, row.ref) if name}), days


def timed(config, *words):
    """Returns a command's wall time and processor time, and what it printed."""
    began, before = time.perf_counter(), sum(os.times()[2:4])
    printed = subprocess.check_output([RFOBOT, *words, "--json", "--config", config])
    return time.perf_counter() - began, sum(os.times()[2:4]) - before, json.loads(printed)


def start_up(config, snapshot=True):
    """Returns the wall and processor time of `rfobot run` until it has restored its state and is about to connect."""
    (status := config.parent / "var/status.json").unlink(missing_ok=True)
    if not snapshot:
        with closing(sqlite3.connect(config.parent / "var/trail.db", isolation_level=None)) as connection:
            connection.execute("DELETE FROM snapshots")
    began = time.perf_counter()
    with subprocess.Popen([RFOBOT, "run", "--config", config], stderr=subprocess.DEVNULL) as bot:
        while not status.exists():
            assert bot.poll() is None, "the bot did not start"
            time.sleep(0.005)
        seconds, ticks = time.perf_counter() - began, Path(f"/proc/{bot.pid}/stat").read_text().split()[13:15]
        bot.terminate()
    return seconds, sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def compare(title, times, others):
    """Prints the median and the longest of some wall and processor times, and their median ratio to the others."""
    print(title)
    for column, name in enumerate(("wall", "processor")):
        own, ratios = (
            [each[column] for each in times],
            [a[column] / b[column] for a, b in zip(times, others, strict=True)],
        )
        print(
            f"  {name}: a median of {median(own):.2f} s, at most {max(own):.2f} s, and a ratio of {median(ratios):.2f}"
        )


def time_the_state(config):
    """Times the encoding of a snapshot, and the search for the order of a bust of the oldest fill."""
    with TrailStore(load_settings(config).data_dir) as trail:
        state, began = restore(trail), time.thread_time()
        size = len(encode_snapshot(state))
        print(f"A snapshot has {size / 1e6:.1f} MB, and is encoded in {1000 * (time.thread_time() - began):.0f} ms.")
        fill = next(trail.rows(kinds=["execution"])).entry()
        bust = replace(
            fill.record,
            report=replace(fill.record.report, form="bust", exec_id="LATE", refers_to=fill.record.report.exec_id),
        )
        trail.append([Entry(fill.at, bust)])
        state.breaks = {"": ReconciliationBreak("", "", "", bust.report.side, 0, waiting=bust)}
        began, answers = time.thread_time(), []
        recall_orders(trail, state, answers.append)
        assert answers[0].trades, answers
        moves = sum(map(len, answers[0].moves.values()))
        print(f"The oldest fill, and {moves:,} trades in its bond, are recalled in {time.thread_time() - began:.1f} s.")


def main(rfos=1_000_000):
    random.seed(1)
    compileall.compile_dir(str(files("bot")), quiet=1)
    with TemporaryDirectory() as scratch, socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        config, small, empty = (
            new_desk(Path(scratch, name), unused.getsockname()[1]) for name in ("full", "small", "empty")
        )
        (names, days), file = build(config, rfos, small.parent / "var"), config.parent / "var/trail.db"
        size = file.stat().st_size
        wall, processor, made = timed(config, "audit", "archive", "--before", str(date.max - timedelta(days=1)))
        print(f"Archived {made['rfos']:,} RFOs into {len(made['archives'])} archives.")
        print(f"That took {wall:.0f} s, and {processor:.0f} s of processor time.")
        print(f"Bytes an RFO: {size / made['rfos']:,.0f} in trail.db, {made['bytes'] / made['rfos']:.0f} archived.")
        print(f"trail.db fell from {size / 1e6:,.0f} MB to {file.stat().st_size / 1e6:,.1f} MB.")
        wanted = zip(
            random.choices(names, k=LOOK_UPS), [days[0], days[-1], *random.choices(days, k=LOOK_UPS - 2)], strict=True
        )
        pairs = [
            (timed(config, "explain", redated(name, days[0], day)), timed(small, "explain", name))
            for name, day in wanted
        ]
        compare("explain, against a store of one day with no archive:", *zip(*pairs, strict=True))
        away = (config.parent / "var/archive").rename(config.parent / "elsewhere")
        start_up(empty)  # This creates its store.
        turns = [(start_up(config, snapshot=False), start_up(empty), start_up(config)) for _ in range(STARTS)]
        from_checkpoint, on_empty, from_snapshot = zip(*turns, strict=True)
        compare("Start-up from the checkpoint, with no archives, against an empty store:", from_checkpoint, on_empty)
        compare("Start-up from a snapshot:", from_snapshot, on_empty)
        away.rename(config.parent / "var/archive")
        time_the_state(config)
        print(f"The machine's load was {os.getloadavg()[1]:.1f} over the last five minutes.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
