"""A backtest's rate against the live bot's in a burst, its memory and its growth, and a sweep on two workers.

python -m benchmarks.backtest_scale [RFOS]

The recording is one simulated day, with its books, prints and fills, repeated on 50 days. A million RFOs need
about 3 GB of disk.
"""

import json
import os
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import get_args

from msgspec.structs import replace

from benchmarks import desk
from benchmarks.backtest_truth import scenario
from bot.backtest.recording.events import AnyRecord
from bot.bonds.calendar import close_of
from bot.config.file import load_settings
from bot.practice.history import business_days, simulate_days
from bot.store.reference.store import ReferenceStore

DAYS = business_days(50, before=date(2026, 7, 1))
BURST, SWEPT_DAYS, GRID = 5000, 3, "margin=0.1,0.15,0.2,0.3,0.35,0.4,0.45"
MOST_MEGABYTES, MOST_GROWTH, LEAST_SPEED_UP = 1000, 12, 1.6

# No limit on positions binds, so that the last day is as much work as the first.
SETTINGS = """
mode = "live"
[venue]
comp_id = "DESK"
client_id = "Desk"
rq = "127.0.0.1:1"
tr = "127.0.0.1:2"
ob = "127.0.0.1:3"
md = "127.0.0.1:4"
[limits]
max_quote_face = 250_000
max_position_face = 1e12
max_gross_face = 1e12
max_price_gap = 2.0
[[strategy]]
name = "default"
use = "spread"
params = { margin = 0.25 }
"""


def record(folder: Path, rfos: int) -> Path:
    config = folder / "config.toml"
    config.write_text(SETTINGS)
    settings = load_settings(config)
    simulate_days(settings, DAYS[:1], scenario(1, round(1.03 * rfos / len(DAYS))))  # A day may draw too few.
    kinds = {kind.__struct_config__.tag for kind in get_args(AnyRecord)} - {"positions_set"}
    with ReferenceStore(settings.data_dir) as store, closing(sqlite3.connect(settings.data_dir / "trail.db")) as trail:
        marks = [mark for listing in store.listings(store.latest()) for mark in listing.marks]
        (last,) = trail.execute("SELECT max(number) FROM trail").fetchone()
        for copy, day in enumerate(DAYS[1:], 1):
            dashed, plain = f"'{DAYS[0]}', '{day}'", f"'{DAYS[0]:%Y%m%d}', '{day:%Y%m%d}'"
            trail.execute(f"""
                INSERT INTO trail SELECT number + {copy * last}, replace(time, {dashed}), steady, kind, version,
                    replace(rfo, {plain}), NULL, replace(replace(payload, {dashed}), {plain}), ''
                FROM trail NOT INDEXED WHERE number <= {last} AND kind IN {tuple(kinds)} ORDER BY number
            """)
            trail.commit()
            store.load(close_of(day), marks=[replace(mark, as_of=close_of(day)) for mark in marks])
    return config


def run(config: Path, *words: str) -> tuple[dict, float, float]:
    """What the command printed, its seconds and its peak megabytes."""
    start = time.perf_counter()
    with subprocess.Popen([desk.RFOBOT, *words, "--json", "--config", config], stdout=subprocess.PIPE) as command:
        printed = command.stdout.read()
        usage = os.wait4(command.pid, 0)[2]
    return json.loads(printed), time.perf_counter() - start, usage.ru_maxrss / 1024


def burst_rate(folder: Path) -> float:
    """Quotes a second from `rfobot run` over loopback FIX, for a list that comes at once."""
    desk.stock(folder, BURST)
    with desk.running(folder) as (venue, _):
        return 1000 * BURST / venue.play([0] * BURST, map(desk.isin, range(BURST)), window=60).milliseconds().max()


if __name__ == "__main__":
    with desk.scratch() as scratch, desk.scratch() as live:
        with ProcessPoolExecutor(1) as other:  # A command's peak memory starts from that of the process that ran it.
            config = other.submit(record, scratch, int(sys.argv[1]) if sys.argv[1:] else 1_000_000).result()
        live_rate = burst_rate(live)
        tenth = "--to", str(DAYS[len(DAYS) // 10 - 1])
        (few, short, _), (many, long, megabytes) = run(config, "backtest", *tenth), run(config, "backtest")
        sweep = "sweep", GRID, "--to", str(DAYS[SWEPT_DAYS - 1]), "--workers"
        (one, alone, _), (two, shared, _) = (run(config, *sweep, workers) for workers in "12")
    rate = many["rfos"] / long
    print(f"{many['rfos']:,} RFOs in {long:.1f} s and {megabytes:.0f} MB: {rate:,.0f} a second")
    print(f"the live bot in a burst: {live_rate:,.0f} a second; ratio {rate / live_rate:.2f}")
    print(f"{few['rfos']:,} RFOs in {short:.1f} s; ten times as many take {long / short:.1f} times as long")
    print(f"a sweep takes {alone:.1f} s on one worker and {shared:.1f} s on two; ratio {alone / shared:.2f}")
    targets = {
        "rate": rate > live_rate,
        "memory": megabytes < MOST_MEGABYTES,
        "growth": long / short <= MOST_GROWTH,
        "sweep": alone / shared >= LEAST_SPEED_UP and one == two,
    }
    if missed := [name for name, met in targets.items() if not met]:
        sys.exit(f"missed: {', '.join(missed)}")
