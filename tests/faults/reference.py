"""The reference data of a bad day: batches of marks and, on some days, of prints and fits that stand in for marks."""

from decimal import Decimal
from random import Random
from types import SimpleNamespace

from bot.bonds.calendar import day_of, settlement
from bot.bonds.pricing import Pricing
from bot.bonds.quotable import why_unquotable
from bot.model.estimates import FAILED_FIT, Fit, FittedYield, Print
from bot.model.reference import Batch, Listing, Mark

MOST_BAND_BP, MOST_ESTIMATE_FACE = 20, 50_000
MARKED_AT_ONCE = 6
"""On a busy day, how many bonds each batch of marks after the first has."""


class Reference:
    """Plays the reference store. Each batch keeps all that is known as of it, so an answer never changes."""

    desk_tables = SimpleNamespace(versions=lambda batch: {})

    def __init__(self, world, has_estimates):
        """Estimates have their own random generator, so that they change no day that has none."""
        self.world, self.stand_ins, self.random = world, self, Random(f"estimates {world.seed}")
        self.bonds = {name: bond for bond in world.trader.bonds.values() for name in (bond.id, bond.cusip, bond.figi)}
        self.imported, self.known, self.pricings = [], [{}], {}
        """The batches, and as of each its marks, prints, fits and fitted yields, by their kind and bond or product."""
        self.unmarked = {}
        """The true price of each bond that has no mark."""
        for bond, price in world.stock[1::2] if has_estimates else ():
            settle = settlement(day_of(world.clock().wall), bond.product)
            if not why_unquotable(bond, settle):
                self.unmarked[bond.id], self.pricings[bond.id] = price, Pricing(bond, settle)
        self.values = {bond.id: [None] for bond, _ in world.stock}
        """For the judge: the price on which each bond may be quoted as of each batch, or None if there is none."""

    def plan(self, seconds):
        world, draw = self.world, self.random
        if self.unmarked:
            world.after(draw.uniform(0, 1), self.new_fit)
            for _ in range(draw.randint(2, 5)):
                world.after(
                    draw.uniform(1, seconds), draw.choice([self.new_fit] * 3 + [self.new_print] * 2 + [self.no_fit])
                )

    # Imports, which the kernel finds by itself

    def new_marks(self):
        world = self.world
        stock, some = world.stock, world.busy and self.imported
        stock = world.random.sample(stock, MARKED_AT_ONCE) if some else stock
        prices = {bond.id: round(Decimal(price + world.random.uniform(-0.05, 0.05)), 3) for bond, price in stock}
        prices = {bond: price for bond, price in prices.items() if bond not in self.unmarked}
        marks = {("mark", bond): Mark(bond, world.clock().wall, price) for bond, price in prices.items()}
        self._add("marks", marks, prices, tuple(prices) if some else None)

    def new_print(self):
        """A large trade between dealers gives a narrow band around its own price, and outranks any fit."""
        bond = self.random.choice([*self.unmarked])
        price = self._near(bond)
        trade = Print(bond, self.world.clock().wall, float(price), 5_000_000, "inter-dealer")
        self.world.faults["print"] += 1
        self._add("prints", {("prints", bond): (trade,)}, {bond: price}, (bond,))

    def new_fit(self):
        """Some bonds get a band that is too wide to quote on, or none."""
        news, values, wall = {}, {}, self.world.clock().wall
        for bond in self.unmarked:
            price, product = self._near(bond), self.bonds[bond].product
            band = self.random.choice([3.0, 8.0, 8.0, MOST_BAND_BP, MOST_BAND_BP + 0.5, None])
            news["fit", product] = Fit(product, self.latest() + 1, wall, False, False, 100, 4.0, 5.0, 0.9)
            news["fitted", bond] = FittedYield(self.pricings[bond].at_price(float(price)).yield_, band, False, ())
            if not self.prints(bond, self.latest()):
                values[bond] = price if band and band <= MOST_BAND_BP else None
        self.world.faults["refit"] += 1
        self._add("fit", news, values)
        self.world.judge.refitted()

    def no_fit(self):
        self.world.faults["failed refit"] += 1
        self._add(FAILED_FIT, {}, {})

    def _near(self, bond):
        return round(Decimal(self.unmarked[bond] + self.random.uniform(-0.05, 0.05)), 3)

    def _add(self, kind, news, values, bonds=None):
        self.known.append(self.known[-1] | news)
        self.imported.append(Batch(self.latest() + 1, kind, self.world.clock().wall, "file", "user", len(news), bonds))
        for bond, history in self.values.items():
            history.append(values.get(bond, history[-1]))

    # What the bot reads

    def find(self, identifier, batch):
        if batch and (bond := self.bonds.get(identifier)):
            return Listing(bond, () if bond.id in self.unmarked else (self.known[batch]["mark", bond.id],))
        return None

    def find_all(self, identifiers, batch):
        pass

    def latest(self):
        return len(self.imported)

    def batches(self, after=0):
        return self.imported[after:]

    def curves(self, name, batch):
        return ()

    def prints(self, bond, batch):
        return self.known[batch].get(("prints", bond), ())

    def grid(self, batch):
        return SimpleNamespace(find=lambda bond: None)

    def fit(self, product, batch):
        return self.known[batch].get(("fit", product))

    def fitted(self, bond, fit):
        return self.known[fit.batch].get(("fitted", bond))
