"""A simulated day with a 10 bp jump in rates: the morning's curve against one kept live from the book.

python -m benchmarks.rate_jump
"""

import sys
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

from bot.bonds.calendar import NEW_YORK
from bot.bonds.curve import TREASURY
from bot.config.settings import Settings
from bot.model.reference import Mark
from bot.practice import bonds as practice_bonds
from bot.practice.in_memory import InMemoryBot
from bot.simulator.exchange import Exchange
from bot.simulator.scenario import Scenario
from bot.store.reference.store import ReferenceStore
from bot.store.trail.store import TrailStore
from bot.system.clock import VirtualClock

OPENING = datetime(2026, 3, 24, 8, tzinfo=NEW_YORK)
SEED, HOURS, REQUESTS_A_SECOND, JUMP_BP = 1, 8, 0.25, 10
TARGET = 0.25
"""The most that the live curve may lose, as a share of what the morning's does."""

SETTINGS = {
    "mode": "live",
    "venue": {"comp_id": "DESK", "client_id": "Desk"}
    | {session: f"127.0.0.1:{port}" for port, session in enumerate(("rq", "tr", "ob"), 9001)},
    # No limit on positions binds, so that only the curve tells the two days apart.
    "limits": {"max_quote_face": 250_000, "max_price_gap": 2.0}
    | dict.fromkeys(("max_position_face", "max_gross_face", "max_short_face"), "off"),
    "strategy": [{"name": "default", "use": "spread", "params": {"margin": 0.25}}],
}


@dataclass
class Day:
    requests: int
    fills: int
    stale_fills: int
    """Those at a price worse for us than the true price of that moment."""
    lost: float
    """Dollars, on those."""
    profit: float


def trade(folder: Path, scenario: Scenario, seconds: float, live: bool) -> Day:
    with ReferenceStore(folder) as reference, TrailStore(folder) as trail:
        trail.migrate()
        exchange = Exchange(
            practice_bonds.load_made_up_bonds(reference, scenario.seed, OPENING),
            OPENING.timestamp(),
            scenario,
            history=True,
        )
        # The morning's marks are right when they are made, so all that they lose comes from later moves.
        truth = {bond: exchange.market.true_price(bond, OPENING.timestamp()) for bond in exchange.market.bonds}
        marks = [Mark(bond, OPENING, Decimal(f"{price:.6f}")) for bond, price in truth.items()]
        reference.load(OPENING, marks=marks, curves=[exchange.market.true_curve(OPENING.timestamp())])
        # The simulator moves municipals by 0.6 of the Treasury curve, and a desk would know its own figure.
        fair_value = {
            "benchmarks": exchange.market.benchmarks if live else (),
            "municipal": {"curve": TREASURY, "beta": 0.6},
        }
        settings = Settings.model_validate(SETTINGS | {"fair_value": fair_value})
        InMemoryBot(exchange, VirtualClock(OPENING), settings, trail, reference).run(seconds)
    edges = [fill.edge for fill in exchange.records.fills.values()]
    losses = [-edge for edge in edges if edge < 0]
    return Day(exchange.records.requested, len(edges), len(losses), sum(losses), sum(edges))


def compare(folder: Path, seconds: float, requests_a_second: float, jump_bp: float) -> tuple[Day, Day]:
    """The same requests twice, with the jump half way: on the morning's curve, then on the live one."""
    scenario = Scenario(SEED, requests_a_second, jumps=((seconds / 2, jump_bp),))
    return trade(folder / "morning", scenario, seconds, False), trade(folder / "live", scenario, seconds, True)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        morning, live = compare(Path(scratch), HOURS * 3600, REQUESTS_A_SECOND, JUMP_BP)
    for name, day in (("morning's curve", morning), ("live curve", live)):
        print(
            f"{name}: {day.requests:,} RFOs, {day.fills:,} fills, of which {day.stale_fills:,} were stale "
            f"and lost {day.lost:,.0f} dollars; simulated profit {day.profit:+,.0f}"
        )
    print(f"ratio of the losses: {live.lost / morning.lost:.3f}")
    if live.lost > TARGET * morning.lost:
        sys.exit(f"the live curve loses more than {TARGET} of what the morning's does")
