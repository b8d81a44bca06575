"""What 100 adjustments and 20 group limits add to the cost of a request. Two real bots get the same requests in turns.

Usage: python -m benchmarks.steering [ROUNDS [REQUESTS]]

Every request is for a new bond, so no cache helps. It falls in five limited groups, and is widened by one adjustment or
more. The cost is the processor time of the engine's thread, from the request to the confirmation of the withdrawal.
"""

import json
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import count
from pathlib import Path
from random import Random
from statistics import median

import numpy as np
from msgspec.structs import replace

from benchmarks import desk
from benchmarks.load import Venue
from bot.control.command_folder import CommandFolder
from bot.control.status import running_status
from bot.model.adjustments import Adjustment
from bot.model.commands import Adjust
from bot.model.reference import Mark
from bot.simulator.universe import made_up_curve
from bot.store.reference.store import ReferenceStore

LABELS = {
    "state": [f"S{number}" for number in range(50)],
    "sector": [f"Sector {number}" for number in range(12)],
    "rating": ["AAA", "AA", "A", "BBB", "BB"],
}
ISSUERS = 2000
WARM_UP, LONE, LONE_A_SECOND = 200, 100, 100


def stock(folder: Path, bonds: int) -> None:
    draw, now, labelled = Random(2), datetime.now(UTC), []
    for bond, yield_ in desk.made_up(bonds):
        labels = {key: draw.choice(values) for key, values in LABELS.items()}
        labelled.append((replace(bond, issuer=f"Issuer {draw.randrange(ISSUERS)}", **labels), yield_))
    marks = [Mark(bond.id, now, yield_=Decimal(str(yield_))) for bond, yield_ in labelled]
    folder.mkdir()
    with ReferenceStore(folder / "var") as store:
        store.load(now, bonds=[bond for bond, _ in labelled], marks=marks, curves=[made_up_curve(now)])


def group_limits() -> Iterator[str]:
    tables = [f'by = "{key}"' for key in (*LABELS, "issuer", "maturity")]
    tables += [f'by = "{key}"\nonly = {json.dumps([value])}' for key, values in LABELS.items() for value in values[:5]]
    return (f"[[limits.group]]\n{table}\nmax_face = 1e12\nmax_dv01 = 1e9\n" for table in tables)


def adjustments() -> Iterator[Adjustment]:
    """The blocks are of offers, which nobody asks for, since a pass would make a request cheaper."""
    block = Adjustment(kind="block", until=datetime.now(UTC) + timedelta(hours=2), reason="benchmark")
    widen = replace(block, kind="widen", bp=1)
    yield from (replace(block, kind="price", when={"id": [desk.isin(WARM_UP + each)]}, price=99) for each in range(30))
    yield from (replace(block, when={"issuer": [f"Issuer {each}"], "side": "offer"}) for each in range(30))
    yield from (replace(widen, when={"state": [state]}) for state in LABELS["state"][:30])
    yield from (replace(widen, when={"sector": [sector], "min_years": 10}) for sector in LABELS["sector"][:9])
    yield widen


def steer(folder: Path, venue: Venue) -> None:
    with (folder / "config.toml").open("a") as config:
        config.writelines(group_limits())
    for adjustment in adjustments():
        CommandFolder(folder / "var").post(Adjust(adjustment))
    while ((status := running_status(folder / "var")).settings_version, len(status.adjustments)) != (2, 100):
        venue.play([], [], linger=0.2)


def main(folder: Path, rounds: int = 9, requests: int = 2000) -> None:
    with ExitStack() as stack:
        bots = {}
        for name in ("plain", "steered"):
            stock(folder / name, WARM_UP + rounds * (requests + LONE))
            bots[name] = *stack.enter_context(desk.running(folder / name)), map(desk.isin, count())
        steer(folder / "steered", bots["steered"][0])
        for venue, _, bonds in bots.values():
            venue.play([0] * WARM_UP, bonds, window=2, firm=0, linger=2.5)
        micros, lone = {name: [] for name in bots}, {name: [] for name in bots}
        for _ in range(rounds):
            for name, (venue, bot, bonds) in bots.items():
                before = desk.engine_seconds(bot)
                venue.play([0] * requests, bonds, window=3, firm=0, linger=3.5)
                micros[name].append(1e6 * (desk.engine_seconds(bot) - before) / requests)
                times = venue.play(np.arange(LONE) / LONE_A_SECOND, bonds, window=1, firm=0, linger=1.2)
                lone[name].extend(times.milliseconds())
        for name in bots:
            passed = desk.passes(folder / name) or "none"
            print(
                f"{name:8} {median(micros[name]):.0f} µs a request in a list, and {median(lone[name]):.3f} ms", end=""
            )
            print(f" to answer a lone one. Passes: {passed}.")
    ratios = np.divide(micros["steered"], micros["plain"])
    print(
        f"Steered over plain: {median(ratios):.3f} in a list (rounds {min(ratios):.2f} to {max(ratios):.2f}), ", end=""
    )
    print(f"and {median(lone['steered']) / median(lone['plain']):.3f} alone. The target is at most 1.1.")


if __name__ == "__main__":
    with desk.scratch() as scratch:
        main(scratch, *map(int, sys.argv[1:]))
