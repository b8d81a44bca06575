"""What each kind of event costs a bot with 50,000 positions, against one with 50, and a new curve under load.

Usage: python -m benchmarks.large_portfolio [POSITIONS]

Two real bots with every limit on take turns. The cost of an event is the processor time of the engine's thread, less
what that thread uses while it is idle.
"""

import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from decimal import Decimal
from itertools import count, islice
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from benchmarks import desk
from benchmarks.load import Venue
from bot.model.reference import Mark
from bot.simulator.universe import made_up_curve
from bot.store.reference.store import ReferenceStore

SMALL, ROUNDS, EVENTS, MARKS, PAUSE_SECONDS = 50, 3, 100, 15, 0.02
MARK_SECONDS = 0.2
"""The bot adopts a new batch within a tenth of a second, and commits that within another."""
LIST, LOAD_SECONDS, WINDOW, CURVE_MOVE = 500, 15, 4, 0.05


class Desk:
    """A running bot that holds so many of the stored bonds."""

    def __init__(self, folder: Path, positions: int, stack: ExitStack) -> None:
        self.folder, self.venue, self.bot = folder, *stack.enter_context(desk.running(folder))
        self.store = stack.enter_context(ReferenceStore(folder / "var"))
        self.asked: Iterator[str] = map(desk.isin, count())
        self.held = list(desk.made_up(positions))
        rows = (f"{bond.id},10000,100\n" for bond, _ in self.held)
        (folder / "positions.csv").write_text("id,face,price\n" + "".join(rows))
        command = [desk.RFOBOT, "import", "positions", "positions.csv", "--as-of", "now"]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        while self.busy_share(0.5) > 0.2:  # It is still valuing the positions.
            pass

    def busy_share(self, seconds: float) -> float:
        before = desk.engine_seconds(self.bot)
        self.venue.play([], [], linger=seconds)
        return (desk.engine_seconds(self.bot) - before) / seconds

    def milliseconds_each(self, events: int, cause: Callable[[], object]) -> float:
        idle, before, began = self.busy_share(1), desk.engine_seconds(self.bot), time.monotonic()
        cause()
        self.venue.play([], [], linger=0.2)
        return 1000 * (desk.engine_seconds(self.bot) - before - idle * (time.monotonic() - began)) / events

    def mark_milliseconds(self) -> float:
        """An import costs about as much as the idle time around it, so each is set against a pause of its own."""
        extra = []
        for bond, yield_ in self.held[:MARKS]:
            idle, now, before = self.busy_share(MARK_SECONDS), datetime.now(UTC), desk.engine_seconds(self.bot)
            self.store.load(now, marks=[Mark(bond.id, now, yield_=Decimal(f"{yield_ + 0.001:.3f}"))])
            self.venue.play([], [], linger=MARK_SECONDS)
            extra.append(desk.engine_seconds(self.bot) - before - idle * MARK_SECONDS)
        return 1000 * np.median(extra)

    def costs(self) -> dict[str, float]:
        bonds, quotes = list(islice(self.asked, EVENTS)), {}

        def request() -> None:
            self.venue.play(np.arange(EVENTS) * PAUSE_SECONDS, bonds, WINDOW, firm=60)
            quotes.update(self.venue.quotes)

        def fill() -> None:
            for index, bond in enumerate(bonds):
                self.venue.fill(quotes[index], bond)
                self.venue.play([], [], linger=PAUSE_SECONDS)

        return {
            "a request": self.milliseconds_each(EVENTS, request),
            "a fill": self.milliseconds_each(EVENTS, fill),
            "a one-mark import": self.mark_milliseconds(),
            "an idle second": 1000 * self.busy_share(1),
        }


def under_a_new_curve(large: Desk) -> None:
    """Lone requests all the while, and a list just after the curve."""
    venue: Venue = large.venue
    now, before = datetime.now(UTC), desk.engine_seconds(large.bot)
    curve = made_up_curve(now)
    large.store.load(now, curves=[replace(curve, yields=tuple(each + CURVE_MOVE for each in curve.yields))])
    schedule = sorted([*np.arange(LOAD_SECONDS / PAUSE_SECONDS) * PAUSE_SECONDS, *[0.21] * LIST])
    times = venue.play(schedule, large.asked, WINDOW).milliseconds()
    print(f"A new curve, and {len(times):,} requests in the next {LOAD_SECONDS} s:")
    print(f"  {(times >= 1000 * WINDOW).sum()} missed windows (target 0), and the slowest took {times.max():,.0f} ms")
    print(f"  the engine worked for {desk.engine_seconds(large.bot) - before:.1f} s")
    print(f"  passes in the trail: {desk.passes(large.folder)}")


if __name__ == "__main__":
    many = int(sys.argv[1]) if sys.argv[1:] else 50_000
    with ExitStack() as stack:
        desks, costs = {}, defaultdict(lambda: defaultdict(list))
        for positions in (SMALL, many):
            desk.stock(scratch := stack.enter_context(desk.scratch()), many)
            desks[positions] = Desk(scratch, positions, stack)
        for _ in range(ROUNDS):
            for positions, each in desks.items():
                for event, cost in each.costs().items():
                    costs[event][positions].append(cost)
        print(f"{'ms of the engine':20}{SMALL:8,}{many:8,}{'ratio':>8} (target 1.5)")
        for event, by_size in costs.items():
            small, large = map(np.median, by_size.values())
            print(f"{event:20}{small:8.2f}{large:8.2f}{large / small:8.2f}")
        under_a_new_curve(desks[many])
