"""The shipped strategies on the same seeded simulated days: profit after markouts, hit ratio and peak DV01.

python -m benchmarks.strategies [--days N] [--first-seed N] [USE[:PARAMS] ...]

For example, to try other params on other days: --first-seed 101 'spread:margin=0.3' 'inventory:alpha=1,beta=8'
"""

import argparse
import tomllib
from datetime import UTC, datetime
from itertools import accumulate
from pathlib import Path
from statistics import mean, stdev
from tempfile import TemporaryDirectory
from typing import NamedTuple

from bot.config.settings import Settings
from bot.practice import bonds as practice_bonds
from bot.practice.in_memory import InMemoryBot
from bot.simulator.exchange import Exchange
from bot.simulator.scenario import Scenario
from bot.store.reference.store import ReferenceStore
from bot.store.trail.store import TrailStore
from bot.system.clock import VirtualClock

OPEN = datetime(2026, 3, 24, 13, tzinfo=UTC)
HOURS, REQUESTS = 8, 500
HOUR = 3600
MARKOUT_SECONDS = HOUR
SETTINGS = {
    "mode": "live",
    "venue": {"comp_id": "DESK", "client_id": "Desk", "rq": "127.0.0.1:1", "tr": "127.0.0.1:2", "ob": "127.0.0.1:3"},
    "limits": {
        "max_quote_face": 250_000,
        "max_position_face": 1_000_000,
        "max_gross_face": 50_000_000,
        "max_price_gap": 2.0,
    },
    "fees": {"per_bond": 0.1},
}


class Day(NamedTuple):
    profit: float
    quotes: int
    hits: int
    face: int
    opening_dv01: float
    peak_dv01: float


def trade_a_day(route: dict[str, object], seed: int) -> Day:
    """The desk opens with an inventory, and loads new marks and a new curve every hour."""
    settings, clock = Settings.model_validate({**SETTINGS, "strategy": [route]}), VirtualClock(OPEN)
    scenario = Scenario(
        seed, REQUESTS / (HOURS * HOUR), benchmark_seconds=HOUR, behaviour=practice_bonds.behaviour_for(settings)
    )
    with TemporaryDirectory() as folder, ReferenceStore(Path(folder)) as reference, TrailStore(Path(folder)) as trail:
        trail.migrate()
        bonds = practice_bonds.load_made_up_bonds(reference, seed, OPEN)
        exchange, opening = (
            Exchange(bonds, OPEN.timestamp(), scenario, history=True),
            practice_bonds.starting_inventory(bonds, seed),
        )
        rig = InMemoryBot(exchange, clock, settings, trail, reference)
        rig.command(opening)
        for _ in range(HOURS):
            rig.run(HOUR)
            practice_bonds.load_marks(reference, exchange.market, clock().wall)
            rig.kernel.adopt()
        rig.stop()
    return score(exchange, settings, {holding.id: holding.face for holding in opening.holdings})


def score(exchange: Exchange, settings: Settings, opening: dict[str, int]) -> Day:
    """From the venue's own books and true prices, so that the bot does not mark its own work."""
    market, quotes = exchange.market, exchange.records.quotes.values()
    fills = sorted(exchange.records.fills.values(), key=lambda fill: fill.at)

    def dv01(bond: str, face: int) -> float:
        value = market.valuation(bond, OPEN.timestamp())
        return face / 100 * (value.price + value.accrued) * value.duration / 10_000

    profit = sum(
        fill.sign * (market.true_price(fill.bond_id, fill.at + MARKOUT_SECONDS) - float(fill.price)) * fill.face / 100
        - settings.fees.dollars(fill.face)
        for fill in fills
    )
    start = sum(dv01(bond, face) for bond, face in opening.items())
    path = accumulate((dv01(fill.bond_id, fill.sign * fill.face) for fill in fills), initial=start)
    hits, face = sum(bool(quote.fills) for quote in quotes), sum(fill.face for fill in fills)
    return Day(profit, len(quotes), hits, face, start, max(map(abs, path)))


def with_error(values: list[float]) -> str:
    return f"{mean(values):,.0f} ± {stdev(values) / len(values) ** 0.5:,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--days", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("entrants", nargs="*", default=["spread", "inventory", "compete"])
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + max(arguments.days, 2))
    print(f"Simulated days {seeds[0]} to {seeds[-1]}. Dollars are a day's mean, ± its standard error.")
    first: list[Day] = []
    for entrant in arguments.entrants:
        use, _, params = entrant.partition(":")
        route = tomllib.loads(f'name = "{use}"\nuse = "{use}"\nparams = {{{params}}}')
        days = [trade_a_day(route, seed) for seed in seeds]
        print(
            f"{entrant}\n  profit {with_error([day.profit for day in days])}, "
            f"hit ratio {sum(day.hits for day in days) / max(sum(day.quotes for day in days), 1):.1%}, "
            f"face {mean(day.face for day in days):,.0f}, DV01 {mean(day.opening_dv01 for day in days):,.0f} "
            f"at the open and {with_error([day.peak_dv01 for day in days])} at its peak",
            flush=True,
        )
        if first:
            profit = with_error([day.profit - base.profit for day, base in zip(days, first, strict=True)])
            peak = with_error([day.peak_dv01 - base.peak_dv01 for day, base in zip(days, first, strict=True)])
            print(f"  less {arguments.entrants[0]}, day by day: profit {profit}, peak DV01 {peak}", flush=True)
        first = first or days


if __name__ == "__main__":
    main()
