"""An archive's size, the time of `explain` in it, and the time to start: python -m benchmarks.archive [RFOS]

The real bot trades one simulated day. The trail is that day's rows again and again, with the dates in their times and
identifiers changed, up to yesterday. Repeats do not help the compression, since a day is many times as long as a frame.
Marks are loaded for the first day only.
"""

import json
import random
import socket
import statistics
import subprocess
import sys
import time
from datetime import UTC, date, datetime, timedelta
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from bot.config.file import load_settings
from bot.practice.history import business_days, simulate_days
from bot.simulator.scenario import Scenario
from bot.store import database
from bot.store.trail import tables
from bot.store.trail.rows import Row, digest
from bot.store.trail.store import TrailStore
from tests.support.peer import RFOBOT

RFOS_A_DAY = 2500
SECONDS_A_DAY = 9 * 3600
LOOK_UPS = 9
STARTS = 3


def new_desk(folder, port):
    """Returns the settings file of a desk whose venue is a port on which nothing listens."""
    text = files("bot.practice").joinpath("history.template").read_text()
    for number in range(9001, 9005):
        text = text.replace(f"127.0.0.1:{number}", f"127.0.0.1:{port}")
    folder.mkdir()
    (folder / "config.toml").write_text(text)
    return folder / "config.toml"


def redated(text, first, day):
    return text and text.replace(str(first), str(day)).replace(f"{first:%y%m%d}", f"{day:%y%m%d}")


def build(config, rfos):
    """Writes the trail, and returns an RFO's ID, a QuoteID or an ExecID from each of its days."""
    settings, days = load_settings(config), business_days(-(-rfos // RFOS_A_DAY), before=datetime.now(UTC).date())
    first = days[0]
    simulate_days(settings, [first], Scenario(requests_per_second=1.03 * RFOS_A_DAY / SECONDS_A_DAY))
    with TrailStore(settings.data_dir) as trail, trail.engine.connect() as connection:
        rows, (number, link) = list(trail.rows()), trail.head()
        for day in days[1:]:
            copies = []
            for row in rows:
                when, rfo, ref, payload = (redated(text, first, day) for text in (row.time, *row[5:8]))
                columns = (number := number + 1), when, row.steady, row.kind, row.version, rfo, ref, payload
                copies.append((*columns, link := digest(link, columns)))
            database.insert_rows(connection, tables.trail, copies, columns=Row._fields)
            database.commit_rows(connection)
    names = sorted({name for row in rows for name in (row.rfo, row.ref) if name})
    return [redated(random.choice(names), first, day) for day in days]


def timed(config, *words):
    began = time.perf_counter()
    printed = subprocess.check_output([RFOBOT, *words, "--json", "--config", config], stderr=subprocess.DEVNULL)
    return time.perf_counter() - began, json.loads(printed)


def start_up(config):
    """Returns the seconds from the start of `rfobot run` until it has restored its state and is about to connect."""
    (status := config.parent / "var/status.json").unlink(missing_ok=True)
    began = time.perf_counter()
    with subprocess.Popen([RFOBOT, "run", "--config", config], stderr=subprocess.DEVNULL) as bot:
        while not status.exists():
            assert bot.poll() is None, "the bot did not start"
            time.sleep(0.005)
        seconds = time.perf_counter() - began
        bot.terminate()
    return seconds


def main(rfos=1_000_000):
    random.seed(1)
    with TemporaryDirectory() as scratch, socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        config, empty = (new_desk(Path(scratch, name), unused.getsockname()[1]) for name in ("full", "empty"))
        names, file = build(config, rfos), config.parent / "var/trail.db"
        size = file.stat().st_size
        seconds, made = timed(config, "audit", "archive", "--before", str(date.max - timedelta(days=1)))
        print(f"Archived {made['rfos']:,} RFOs in {seconds:.0f} s, into {len(made['archives'])} archives.")
        print(f"Bytes an RFO: {size / made['rfos']:,.0f} in trail.db, {made['bytes'] / made['rfos']:.0f} archived.")
        print(f"trail.db fell from {size / 1e6:,.0f} MB to {file.stat().st_size / 1e6:,.1f} MB.")
        wanted = names[0], names[-1], *random.choices(names, k=LOOK_UPS - 2)
        times = [timed(config, "explain", name)[0] for name in wanted]
        print(f"explain: a median of {statistics.median(times):.2f} s, and at most {max(times):.2f} s.")
        (config.parent / "var/archive").rename(config.parent / "elsewhere")
        start_up(empty)  # This creates its store.
        from_checkpoint = start_up(config)
        pairs = [(start_up(empty), start_up(config)) for _ in range(STARTS)]
        on_empty, from_snapshot = map(statistics.median, zip(*pairs, strict=True))
        print(f"Start-up, with the archives taken away: {on_empty:.2f} s on an empty store.")
        for source, seconds in (("the checkpoint", from_checkpoint), ("a snapshot", from_snapshot)):
            print(f"  From {source}: {seconds:.2f} s, which is {seconds / on_empty:.2f} times that.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
