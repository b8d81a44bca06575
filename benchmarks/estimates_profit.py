"""Whether quoting on estimates earns money in the simulator, where only a fifth of the bonds have marks.

python -m benchmarks.estimates_profit [--days N] [--first-seed N]

Each way of quoting trades the same seeded days with `spread`. The marks come at the open, with a fit, and a curve comes
each hour, an hour late. Profit compares each fill with the true price of that moment. Each day's trail is replayed.
"""

import argparse
from decimal import Decimal
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from typing import NamedTuple

from msgspec.structs import replace

from benchmarks.strategies import HOUR, HOURS, OPEN, REQUESTS, SETTINGS, with_error
from bot.audit.replay import replay
from bot.bonds.calendar import day_of
from bot.config.settings import Settings
from bot.model.reference import Mark
from bot.practice import bonds as practice_bonds
from bot.practice.in_memory import InMemoryBot
from bot.simulator.exchange import Exchange
from bot.simulator.issuers import is_marked, made_up_issuers
from bot.simulator.scenario import Scenario
from bot.simulator.universe import made_up_curve
from bot.store.reference.store import ReferenceStore
from bot.store.trail.store import TrailStore
from bot.system.clock import VirtualClock
from bot.tools.estimate import refit_after_import

ISSUERS = 45
_OFF = {"corporate": {}, "municipal": {"curve": "treasury", "beta": 0.6}}
_ON = {product: table | {"estimates": ["comparables"]} for product, table in _OFF.items()}
WAYS = {
    "as shipped": (_ON, {}, {}),
    "passing estimates": (_OFF, {}, {}),
    "ignoring the band": (_ON, {"max_band_bp": "off"}, {"band_share": 0}),
}
"""The `[fair_value]`, the `[limits]` and the strategy's params of each way."""


class Day(NamedTuple):
    profit: float
    quotes: int
    hits: int


def trade_a_day(way: str, seed: int) -> Day:
    fair_value, limits, params = WAYS[way]
    route, clock = {"name": "spread", "use": "spread", "params": params}, VirtualClock(OPEN)
    tables = SETTINGS | {"fair_value": fair_value, "limits": SETTINGS["limits"] | limits, "strategy": [route]}
    settings = Settings.model_validate(tables | {"venue": SETTINGS["venue"] | {"ob": None}, "fees": {}})
    scenario = Scenario(seed, REQUESTS / (HOURS * HOUR), behaviour=practice_bonds.behaviour_for(settings))
    bonds = [*made_up_issuers(ISSUERS, seed, day_of(OPEN))]
    marks = [Mark(bond.id, OPEN, Decimal(str(price))) for bond, price in bonds if is_marked(bond)]
    with TemporaryDirectory() as folder, ReferenceStore(Path(folder)) as reference, TrailStore(Path(folder)) as trail:
        trail.migrate()
        reference.load(OPEN, bonds=[bond for bond, _ in bonds], marks=marks, curves=[made_up_curve(OPEN)])
        refit_after_import(reference, settings, lambda: OPEN)
        exchange = Exchange(bonds, OPEN.timestamp(), scenario, history=True)
        bot = InMemoryBot(exchange, clock, settings, trail, reference)
        bot.command(practice_bonds.starting_inventory(bonds, seed))
        for _ in range(HOURS):
            bot.run(HOUR)
            now = clock().wall
            reference.load(now, curves=[replace(exchange.market.marked_curve(now.timestamp()), as_of=now)])
            bot.kernel.adopt()
        bot.stop()
        replay(trail.entries(), reference)
    quotes = exchange.records.quotes.values()
    return Day(exchange.records.edge, len(quotes), sum(bool(quote.fills) for quote in quotes))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--days", type=int, default=12)
    parser.add_argument("--first-seed", type=int, default=1)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + max(arguments.days, 2))
    print(f"Simulated days {seeds[0]} to {seeds[-1]}. Dollars are a day's mean, ± its standard error.")
    shipped: list[Day] = []
    for way in WAYS:
        days = [trade_a_day(way, seed) for seed in seeds]
        line = f"{way}: {mean(day.quotes for day in days):.0f} quotes, {mean(day.hits for day in days):.0f} hits, "
        line += f"profit {with_error([day.profit for day in days])}"
        if shipped:
            gains = [ours.profit - theirs.profit for ours, theirs in zip(shipped, days, strict=True)]
            line += f"; as shipped earns {with_error(gains)} more"
        print(line, flush=True)
        shipped = shipped or days
    print("Every trail replayed with no difference.")


if __name__ == "__main__":
    main()
