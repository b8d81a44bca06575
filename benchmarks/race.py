"""rfobot against a bare QuickFIX responder and a conventional one, in turns, timed at the load generator.

Usage: python -m benchmarks.race [ROUNDS]

Its files go under the current folder, which must be on a real disk.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

import numpy as np
import sqlalchemy as sa

from benchmarks import desk, responders
from benchmarks.load import Venue

LIST, WINDOW = 5000, 4
LONE, LONE_A_SECOND = 250, 50
WARM_UP = 200


@contextmanager
def rival(kind: str, folder: Path) -> Iterator[Venue]:
    venue = Venue("rq")
    folder.mkdir(exist_ok=True)
    command = [sys.executable, responders.__file__, kind, folder, venue.sessions["rq"].address.partition(":")[2]]
    with subprocess.Popen(command) as process:
        try:
            venue.open()
            yield venue
        finally:
            process.kill()


def race(folder: Path, rounds: int) -> None:
    bonds = WARM_UP + rounds * (LIST + LONE)
    desk.stock(folder, bonds)
    with responders.database(folder).begin() as connection:
        rows = [(bond.id, bond.coupon, bond.maturity, yield_) for bond, yield_ in desk.made_up(bonds)]
        columns = responders.Bond.__table__.columns.keys()
        connection.execute(sa.insert(responders.Bond), [dict(zip(columns, row, strict=True)) for row in rows])
    print(f"A sync on this disk takes {desk.sync_milliseconds(folder):.2f} ms.")
    with ExitStack() as stack:
        venues = {
            "floor": stack.enter_context(rival("floor", folder / "floor")),
            "conventional": stack.enter_context(rival("conventional", folder)),
            "rfobot": stack.enter_context(desk.running(folder))[0],
        }
        asked = {name: map(desk.isin, count()) for name in venues}
        lone, lists = {name: [] for name in venues}, {name: [] for name in venues}
        for name, venue in venues.items():
            venue.play(np.arange(WARM_UP) / 200, asked[name], window=1, linger=2.5)
        for _ in range(rounds):
            for name, venue in venues.items():
                # rfobot's withdrawals fall among the later requests, as they would on the venue.
                times = venue.play(np.arange(LONE) / LONE_A_SECOND, asked[name], window=1, firm=0.51, linger=1.6)
                lone[name].extend(times.milliseconds())
            for name, venue in venues.items():
                ours = name == "rfobot"  # The others look at no deadline, so they are given the time to finish.
                times = venue.play([0] * LIST, asked[name], WINDOW if ours else 60, linger=WINDOW + 3 if ours else 0.5)
                lists[name].append(times.milliseconds() / 1000)
    report(lone, lists)


def report(lone: dict[str, list[float]], lists: dict[str, list[np.ndarray]]) -> None:
    figures = {}
    print(f"{'':14}{'median ms':>11}{'99th ms':>11}{'list, a second':>16}{'inside windows':>16}")
    for name in lone:
        rate = np.median([np.isfinite(each).sum() / each[np.isfinite(each)].max() for each in lists[name]])
        inside = min((each < WINDOW).sum() for each in lists[name])
        figures[name] = middle, tail, _ = *np.percentile(lone[name], [50, 99], method="nearest"), rate
        print(f"{name:14}{middle:11.2f}{tail:11.2f}{rate:16,.0f}{inside:16,}")
    ratios = np.divide(figures["rfobot"], figures["conventional"])
    print(f"{'rfobot / conv.':14}{ratios[0]:11.2f}{ratios[1]:11.2f}{ratios[2]:16.1f}")
    print(f"{'target':14}{'<= 0.7':>11}{'<= 1':>11}{'>= 5':>16}{LIST:16,}")


if __name__ == "__main__":
    with desk.scratch() as scratch:
        race(scratch, int(sys.argv[1]) if sys.argv[1:] else 3)
