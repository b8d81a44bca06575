"""The trader who steers the bot on some of the bad days, and what the judge may conclude from the orders given."""

from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from itertools import combinations
from math import inf
from random import Random

from msgspec.structs import replace

from bot.model.adjustments import Adjustment
from bot.model.commands import Adjust, ClearAdjustment

STATES, SECTORS = ("IL", "NJ", None), ("Energy", "Banks")
WRONG_CLOCK_SECONDS = 25
"""After a step of the clock, an adjustment may lapse this early or late: two steps, and the wait for a clock check."""


@dataclass
class Order:
    """An adjustment as the trader knows it. It is certain from its confirmation, and possible from its sending."""

    terms: Adjustment
    ends: float
    confirmed: float = inf
    number: int = 0
    cleared: float = inf
    """When the trader set about ending it. It is gone only at `ends`, which a confirmation brings forward."""


class Trader:
    """Has a random generator of its own, so that a day on which nobody steers is the same as it would be without."""

    def __init__(self, world, steers):
        self.world, self.random, self.orders = world, Random(f"trader {world.seed}"), []
        self.bonds, self.group_limits = {bond.id: bond for bond, _ in world.stock}, []
        if steers:
            for place, bond in enumerate(list(self.bonds.values())):
                # The simulator has no DV01 for a bond that it cannot price, so the judge could not sum its sector.
                priced = world.exchange.market.valuation(bond.id, world.start).yield_ is not None
                sector = SECTORS[place % 2] if priced else "Banks"
                self.bonds[bond.id] = replace(bond, state=STATES[place % 3], sector=sector)
            scale = len(self.bonds) / 7
            self.group_limits = [
                {"by": "state", "max_face": round(scale * self.random.choice([250_000, 350_000, 500_000]))},
                {"by": "sector", "only": ["Energy"], "max_dv01": scale * self.random.choice([250, 350, 500])},
            ]

    def plan(self, seconds):
        for _ in range(self.random.randint(2, 6) if self.group_limits else 0):
            self.world.after(self.random.uniform(1, seconds), self.random.choice([self.adjust] * 4 + [self.clear]))

    def adjust(self):
        world, draw = self.world, self.random
        if not world.engine or world.engine.trail_failed:
            return
        bond, price = draw.choice(world.stock)
        kind, seconds = draw.choice(["price", "block", "widen"]), draw.uniform(1, 6)
        when = draw.choice([{}, {"state": ["IL"]}, {"sector": ["Banks"]}, {"sector": ["Energy"], "side": "bid"}])
        terms = Adjustment(kind=kind, until=world.clock().wall + timedelta(seconds=seconds), reason="news", when=when)
        if kind == "widen":
            terms = replace(terms, points=draw.choice([0.15, 0.2, 0.3]))
        elif kind == "price":
            terms = replace(terms, when={"id": [bond.id]}, price=round(price + draw.choice([-0.5, 0.5]), 3))
        replaced = [old for old in self.orders if kind == "price" and old.terms.when == terms.when]
        self.orders.append(order := Order(terms, world.now + seconds))
        world.faults[f"adjust {kind}"] += 1
        if receipt := self._give(Adjust(terms), ending=replaced):
            order.confirmed, order.number = world.now, receipt.adjustment.number
            world.judge.adjusted()

    def clear(self):
        world = self.world
        if world.engine and (open_orders := [each for each in self.orders if each.number and each.ends > world.now]):
            world.faults["adjust clear"] += 1
            self._give(ClearAdjustment((order := self.random.choice(open_orders)).number), ending=[order])

    def _give(self, command, ending):
        """Returns the receipt once it is on disk. After a crash or a failed commit, nobody knows what is in force."""
        world = self.world
        for order in ending:
            order.cleared = min(order.cleared, world.now)
        receipt = world.command(command)
        if receipt.refusal or not world.engine.commit():
            return None
        for order in ending:
            order.ends = min(order.ends, world.now)
        return receipt

    def bearing_on(self, request, kind, slack):
        """Returns the adjustments that are certainly in force for the request, and those that may be.

        One that has ended may still show in a price for `slack` seconds.
        """
        if not self.orders:
            return [], []
        now, bond, certain, possible = self.world.now, self.bonds[request.bond.id], [], []
        doubt = WRONG_CLOCK_SECONDS if self.world.faults["clock step"] else 0.002
        facts = {"id": [bond.id], "state": [bond.state], "sector": [bond.sector]}
        facts["side"] = "bid" if request.sign > 0 else "offer"
        for order in self.orders:
            if order.terms.kind == kind and order.terms.when.items() <= facts.items():
                if order.confirmed <= now < min(order.ends - doubt, order.cleared):
                    certain.append(order.terms)
                elif now <= order.ends + doubt + slack:
                    possible.append(order.terms)
        return certain, possible

    def widenings(self, request, slack, standing):
        """Returns each sum of widenings that a price may have.

        A `standing` quote that cannot be narrowed keeps its earlier widenings, if they come to at least the new ones.
        """
        certain, possible = self.bearing_on(request, "widen", slack)
        least = _points(certain)
        if standing:
            return {points for points in _sums(certain + possible) if points >= least}
        return {least + points for points in _sums(possible)}

    def fair_values(self, request, slack, any_mark, values):
        """Returns each value that a price may rest on. With `any_mark`, no override displaces the `values`."""
        certain, possible = self.bearing_on(request, "price", slack)
        others = filter(None, values) if any_mark or not certain else ()
        return {*(Decimal(str(each.price)) for each in certain + possible), *others}


def _points(widenings):
    return sum(Decimal(str(each.points)) for each in widenings)


def _sums(widenings):
    return {_points(chosen) for size in range(len(widenings) + 1) for chosen in combinations(widenings, size)}
