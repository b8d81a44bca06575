"""Whether a bot slows down over a long run, measured against a fresh bot that takes turns with it.

Usage: python -m benchmarks.endurance [RFOS]

The worked bot is sent one list after another, and each RFO has a whole life: request, quote, acceptance, withdrawal
and its confirmation. After each part of the run both bots answer lone requests in turns, so that a drift in the
machine's speed falls on both alike.
"""

import sys
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path

import numpy as np

from benchmarks import desk
from benchmarks.load import Venue

BONDS = 50_000
"""More than the bot's caches hold."""
PARTS, LIST, WINDOW, FIRM = 4, 500, 1.5, 0.1
"""A quote lives so briefly that the live ones stay under their limit of 5,000."""
TURNS, LONE, LONE_A_SECOND = 6, 60, 100


def lone_requests(venues: list[Venue], asked: list[Iterator[str]]) -> np.ndarray:
    """Returns the median and the 99th percentile of each bot's response, in milliseconds."""
    times = [[] for _ in venues]
    for _ in range(TURNS):
        for venue, bonds, its_times in zip(venues, asked, times, strict=True):
            played = venue.play(np.arange(LONE) / LONE_A_SECOND, bonds, window=0.6, firm=0.1, linger=0.75)
            its_times.extend(played.milliseconds())
    return np.percentile(times, [50, 99], axis=1, method="nearest")


def long_run(worked: Path, fresh: Path, rfos: int) -> None:
    asked = [cycle([desk.isin(number) for number in range(BONDS)]) for _ in range(2)]
    print(f"{'RFOs':>11}{'missed':>8}{'MB':>6}{'median ms':>11}{'fresh':>7}{'ratio':>7}{'99th ms':>9}{'fresh':>7}")
    with desk.running(worked) as (venue, bot):
        for part in range(1, PARTS + 1):
            lists = (venue.play([0] * LIST, asked[0], WINDOW, FIRM) for _ in range(rfos // PARTS // LIST))
            missed = sum((each.milliseconds() >= 1000 * WINDOW).sum() for each in lists)
            venue.play([], [], linger=WINDOW + FIRM + 1)
            with desk.running(fresh) as (fresh_venue, _):
                fresh_venue.play([0] * 100, asked[1], window=0.6, firm=0.1, linger=1)  # This warms it up.
                (middle, fresh_middle), (tail, fresh_tail) = lone_requests([venue, fresh_venue], asked)
            figures = f"{middle:11.2f}{fresh_middle:7.2f}{middle / fresh_middle:7.2f}{tail:9.1f}{fresh_tail:7.1f}"
            print(f"{part * rfos // PARTS:11,}{missed:8}{desk.megabytes(bot):6.0f}{figures}", flush=True)
    print(f"{sum(path.stat().st_size for path in worked.glob('var/trail.db*')) / rfos:,.0f} bytes of trail for each")
    print(f"passes in the trail: {desk.passes(worked)}")


if __name__ == "__main__":
    with desk.scratch() as one, desk.scratch() as other:
        for folder in (one, other):
            desk.stock(folder, BONDS)
        long_run(one, other, int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
