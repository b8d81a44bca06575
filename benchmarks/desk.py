"""rfobot as it ships, with a store of made-up coupon bonds marked by yield, facing the load generator."""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from random import Random
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.load import Venue
from bot.bonds.identifiers import cusip_with_check, isin_of
from bot.bonds.terms import Bond
from bot.model.reference import Mark
from bot.practice.demo import free_ports
from bot.simulator.universe import made_up_curve
from bot.store.reference.store import ReferenceStore
from bot.store.trail.store import TrailStore

RFOBOT = Path(sys.executable).with_name("rfobot")

# Every rule of the risk gate is on, and wide enough to let everything through.
SETTINGS = """
mode = "live"
[venue]
comp_id = "DESK"
client_id = "Desk"
heartbeat_seconds = 600
{sessions}
[limits]
max_quote_face = 250_000
min_quote_face = 1000
max_price_gap = 2.0
max_position_face = 1e9
max_issuer_face = 1e12
max_gross_face = 1e12
max_net_face = 1e12
max_dv01 = 1e12
max_daily_face = 1e12
max_daily_loss = 1e9
max_one_way_dv01 = 1e9
max_mark_age = "24h"
max_curve_age = "24h"
max_curve_move_bp = 15
max_live_quotes = 1e6
max_messages_per_second = 1e6
blackouts = ["2020-01-02 08:29-08:32"]
[monitor]
metrics = "127.0.0.1:{metrics}"
[[strategy]]
name = "default"
use = "spread"
params = {{ margin = 0.25 }}
"""


def cusip(number: int) -> str:
    """Scattered, so that neither a file nor the requests come in an order that an index would like."""
    scattered = number * 48_271_369 % 10**8
    return cusip_with_check(f"{scattered // 1000:05}{'ABCDEFGHJK'[scattered // 100 % 10]}{scattered % 100:02}")


def isin(number: int) -> str:
    return isin_of(cusip(number))


def made_up(count: int) -> Iterator[tuple[Bond, float]]:
    """Each with its yield."""
    draw, year = Random(1), datetime.now(UTC).year
    for number in range(count):
        maturity = date(year + 2 + draw.randrange(29), 1 + draw.randrange(12), draw.choice((1, 15)))
        issuer = f"Issuer {draw.randrange(50_000)}"
        yield (
            Bond(isin(number), "corporate", draw.randrange(16, 56) / 8, maturity, calls=(), issuer=issuer),
            round(draw.uniform(4, 6), 3),
        )


def stock(folder: Path, count: int) -> None:
    folder.mkdir(exist_ok=True)
    now = datetime.now(UTC)
    marks = (Mark(bond.id, now, yield_=Decimal(str(yield_))) for bond, yield_ in made_up(count))
    with ReferenceStore(folder / "var") as store:
        store.load(now, bonds=(bond for bond, _ in made_up(count)), marks=marks, curves=[made_up_curve(now)])


@contextmanager
def running(folder: Path, *sessions: str, **elsewhere: str) -> Iterator[tuple[Venue, subprocess.Popen]]:
    """On a new trail. It is quoting when this gives way. `elsewhere` has the sessions that somebody else serves."""
    venue = Venue(*sessions or ("rq", "tr", "ob"))
    addresses = {name: session.address for name, session in venue.sessions.items()} | elsewhere
    lines = "\n".join(f'{name} = "{address}"' for name, address in addresses.items())
    (folder / "config.toml").write_text(SETTINGS.format(sessions=lines, metrics=free_ports(1)[0]))
    for path in [*folder.glob("var/trail.db*"), *folder.glob("var/fix/*.seqnums"), *folder.glob("var/fix/log/*")]:
        path.unlink()
    with (folder / "run.log").open("w") as log, subprocess.Popen([RFOBOT, "run"], cwd=folder, stderr=log) as bot:
        try:
            venue.open()
            while not _all_up(folder, bot):
                venue.play([], [], linger=0.02)
            yield venue, bot
        finally:
            bot.kill()


@contextmanager
def scratch() -> Iterator[Path]:
    """Under the current folder, since a temporary one may be in memory, where a sync costs nothing."""
    with TemporaryDirectory(dir=".", prefix="bench-") as folder:
        yield Path(folder).absolute()


def megabytes(process: subprocess.Popen) -> float:
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(process.pid)])) / 1000


def engine_seconds(process: subprocess.Popen) -> float:
    """The processor time that the engine's thread, which is the main one, has used so far."""
    return int(Path(f"/proc/{process.pid}/task/{process.pid}/schedstat").read_text().split()[0]) / 1e9


def passes(folder: Path) -> dict[str, int]:
    """How many the trail has for each reason."""
    with TrailStore(folder / "var") as trail:
        return dict(Counter(row.entry().record.reason for row in trail.rows(kinds=["passed"])))


def sync_milliseconds(folder: Path) -> float:
    """The median time to rewrite a page and sync it."""
    times = []
    with (folder / "sync").open("wb", buffering=0) as file:
        for _ in range(200):
            start = time.perf_counter()
            os.pwrite(file.fileno(), bytes(4096), 0)
            os.fsync(file.fileno())
            times.append(time.perf_counter() - start)
    return 1000 * median(times)


def _all_up(folder: Path, bot: subprocess.Popen) -> bool:
    with suppress(FileNotFoundError):
        status = json.loads((folder / "var/status.json").read_text())
        return status["pid"] == bot.pid and status["quoting"] and set(status["sessions"].values()) == {"up"}
    return False
