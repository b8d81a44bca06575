"""The time that `pnl`, `risk` and `reconcile` take on a large book: python -m benchmarks.accounts [POSITIONS]

The book is simulated: every product, with callable bonds among them. Each bond has a mark and a curve for yesterday and
for today, and one in fifty has been traded today. The installed command is run, so its start-up is counted.
"""

import json
import resource
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from random import Random

from msgspec.structs import replace

from benchmarks import desk
from bot.bonds.calendar import day_of, midnight_of
from bot.config.file import load_settings
from bot.control.client import submit
from bot.model.commands import AddTrades, SetPositions
from bot.model.reference import Mark
from bot.model.trades import Holding, Side, Trade
from bot.simulator.structures import made_up_cpi
from bot.simulator.universe import made_up_bonds, made_up_curve
from bot.store.opening import open_reference

COMMANDS = ("pnl --from today", "pnl --from today --by bond", "risk", "risk --by issuer", "reconcile custodian.csv")


def stock(folder: Path, positions: int) -> None:
    sessions = 'rq = "127.0.0.1:1"\ntr = "127.0.0.1:2"'
    (folder / "config.toml").write_text(desk.SETTINGS.format(sessions=sessions, metrics=3))
    settings, now, draw = load_settings(folder / "config.toml"), datetime.now(UTC), Random(1)
    last_night = midnight_of(day_of(now)) - timedelta(hours=7)
    bonds = list(made_up_bonds(positions, 1, day_of(now)))
    with open_reference(settings) as store:
        store.load(last_night, bonds=[bond for bond, _ in bonds], cpi=made_up_cpi(day_of(now)))
        for moment, shift in ((last_night, 0.0), (now, 0.03)):
            curve = made_up_curve(moment)
            curve = replace(curve, yields=tuple(level + shift for level in curve.yields))
            marks = [
                Mark(bond.id, moment, Decimal(f"{price - draw.uniform(0, 9) * shift:.3f}")) for bond, price in bonds
            ]
            store.load(moment, marks=marks, curves=[curve])
    holdings = tuple(Holding(bond.id, 5000 * draw.randrange(1, 50)) for bond, _ in bonds)
    trades = [Trade(bond.id, bond.id, Side.BID, 5000, Decimal(f"{price:.2f}"), now) for bond, price in bonds[::50]]
    submit(settings, SetPositions(holdings, last_night, partial=False, file="custodian.csv"))
    submit(settings, AddTrades(tuple(trades), "trades.csv"))
    (folder / "custodian.csv").write_text("id,face\n" + "".join(f"{each.id},{each.face}\n" for each in holdings))


def main(positions: int = 50_000) -> None:
    with desk.scratch() as folder:
        stock(folder, positions)
        for command in COMMANDS:
            began, before = time.monotonic(), resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
            done = subprocess.run([desk.RFOBOT, *command.split(), "--json"], cwd=folder, capture_output=True)
            seconds, used = time.monotonic() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
            answer = json.loads(done.stdout)
            figure = answer.get("total") or answer.get("dv01") or len(answer["breaks"])
            print(f"{command:28} {seconds:5.1f} s ({used.ru_utime - before:.1f} s of processor), giving {figure:,}")
        print(f"{positions:,} positions, in {used.ru_maxrss / 1000:.0f} MB at most")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
