"""Reading what a fit needs from the reference store: every bond's traits, and its mark as a spread."""

from array import array
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime, timedelta
from math import nan

from bot.bonds.calendar import day_of
from bot.bonds.calls import has_known_calls
from bot.bonds.quotable import why_unquotable
from bot.bonds.terms import Bond, Product
from bot.comparables.traits import TraitsBuilder
from bot.config.settings import Settings
from bot.model.reasons import Reason, Refusal
from bot.model.reference import Listing, Mark
from bot.store.reference.store import ReferenceStore
from bot.valuation.marks import MarkPricer, is_over_benchmark
from bot.valuation.rolling import MarkRoller
from bot.valuation.stand_ins import life_years

OLDEST_MARK = timedelta(days=366)
LEAST_DURATION = 0.15
"""A price says next to nothing about the yield of a bond that may be redeemed sooner than this, in years."""


class Universe:
    """One product's bonds that could be quoted on an estimate, with what is known of their marks, in columns."""

    def __init__(self, product: Product, reader: "MarkReader") -> None:
        self.product, self.reader = product, reader
        self.stored: list[str] = []
        """The ids of all the product's bonds, including those that are left out of the columns."""
        self.ids: list[str] = []
        self.traits = TraitsBuilder()
        self.yields, self.spreads, self.times = array("d"), array("d"), array("d")
        """The yield of each bond's mark, its spread over the latest curve, and its time. NaN stands for no mark."""
        self.fresh, self.closing, self.held = array("b"), array("b"), array("b")
        self.link = getattr(reader.settings.fair_value, product)
        self.curves = reader.pricer.curves(self.link.curve)

    def add(self, listing: Listing) -> None:
        bond, reader = listing.bond, self.reader
        self.stored.append(bond.id)
        settle = reader.roller.settles[bond.product]
        if bond.kind == "tips" or not has_known_calls(bond) or why_unquotable(bond, settle):
            return
        self.ids.append(bond.id)
        self.traits.add(bond, settle, life_years(bond, settle))
        self.held.append(held := reader.pricer.is_held(listing, reader.now))
        mark = None if held else reader.mark_of(listing)
        yield_, spread = self.yield_and_spread(bond, mark) if mark else (nan, nan)
        self.yields.append(yield_)
        self.spreads.append(spread)
        self.times.append(mark.as_of.timestamp() if mark else nan)
        self.fresh.append(bool(mark and reader.is_fresh(bond, mark)))
        self.closing.append(bool(mark and mark.closing))

    def yield_and_spread(self, bond: Bond, mark: Mark) -> tuple[float, float]:
        """Returns the mark's yield, and its spread once it is moved with the curve, or NaNs for a doubtful mark."""
        try:
            rolled = self.reader.roller.roll(bond, mark)
        except Refusal as refusal:
            if refusal.reason == Reason.NO_REFERENCE:
                raise
            return nan, nan
        if rolled.doubt or rolled.today.duration < LEAST_DURATION:
            return nan, nan
        years = life_years(bond, self.reader.roller.settles[bond.product])
        level = self.curves[-1].yield_at(years) if self.curves else 0.0
        return rolled.today.yield_, rolled.today.yield_ + rolled.link.beta * rolled.move - level


class MarkReader:
    """Chooses and prices marks as the bot would, at one moment and as of the latest batch."""

    def __init__(self, store: ReferenceStore, settings: Settings, now: datetime) -> None:
        self.store, self.settings, self.now, self.batch = store, settings, now, store.latest()
        self.pricer = MarkPricer(store, self.batch, settings)
        self.roller = MarkRoller(self.pricer, day_of(now))

    def universes(self, products: Collection[Product]) -> list[Universe]:
        found = {product: Universe(product, self) for product in products}
        for listing in self.store.listings(self.batch):
            if universe := found.get(listing.bond.product):
                universe.add(listing)
        return [*found.values()]

    def mark_of(self, listing: Listing) -> Mark | None:
        """Returns the mark that may serve as evidence, fresh or not."""
        if not listing.marks:
            return None
        mark = self.pricer.best_mark(listing, self.now)
        if is_over_benchmark(mark) and not self.is_fresh(listing.bond, mark):
            return None  # Its benchmark's yield of that time is not at hand.
        return mark if self.now - mark.as_of <= OLDEST_MARK else None

    def is_fresh(self, bond: Bond, mark: Mark) -> bool:
        if self.pricer.staleness(bond, mark, self.now):
            return False
        if not is_over_benchmark(mark):
            return True
        with suppress(Refusal):
            benchmark = self.pricer.benchmark_of(mark)
            return self.is_fresh(benchmark.bond, self.pricer.best_mark(benchmark, self.now))
        return False
