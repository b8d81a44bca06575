"""Marks of any form and date, brought to today's settlement. Nothing here depends on the time of day."""

from collections.abc import Sequence
from datetime import date, datetime

from msgspec import Struct

from bot.bonds.calendar import day_of, previous_business_day, settlement
from bot.bonds.curve import Curve
from bot.bonds.pricing import Analytics, Pricing, Unpriceable, years_between
from bot.bonds.terms import Bond
from bot.core.rates import curve_of
from bot.model.errors import Failure
from bot.model.reasons import Reason, Refusal
from bot.model.reference import Listing, Mark, Reference
from bot.model.settings import FairValue, Follows
from bot.model.view import Fair

CACHED_BONDS = 20_000
WORKOUT_TRIES = 4


class Rolled(Struct, gc=False):
    mark: Mark
    price: float
    """The mark as a price, for its own settlement."""
    pricing: Pricing
    today: Analytics
    years: float
    follows: Follows
    move: float
    """How far the loaded curve has moved since the mark, before any beta."""
    as_of: datetime
    """The later of the mark and that curve."""
    curve_yield: float | None
    last: tuple[float, Fair] | None = None
    """The last change of yield that was applied to it, and the result."""


class Roller:
    """For one day and one batch of reference data, which it reads through a bounded cache."""

    def __init__(self, reference: Reference, batch: int, rules: FairValue, day: date) -> None:
        self.settle = settlement(day)
        self.fresh_from = previous_business_day(day)
        self._reference = reference
        self._batch = batch
        self._rules = rules
        self._listings: dict[str, Listing] = {}
        self._rolled: dict[tuple[str, str | None], Rolled] = {}
        self._curves: dict[str, Sequence[Curve]] = {}

    def find(self, identifier: str) -> Listing | None:
        if (listing := self._listings.get(identifier)) is not None:
            return listing
        try:
            listing = self._reference.find(identifier, self._batch)
        except Failure as failure:
            raise Refusal(Reason.NO_REFERENCE, str(failure)) from None
        if listing is not None:
            if len(self._listings) > CACHED_BONDS:
                self._listings, self._rolled = {}, {}
            self._listings[identifier] = self._listings[listing.bond.id] = listing
        return listing

    def roll(self, bond: Bond, mark: Mark) -> Rolled:
        """An older mark keeps its yield, or its spread."""
        rolled = self._rolled.get(key := (bond.id, mark.source))
        if rolled is None or rolled.mark != mark:
            rolled = self._rolled[key] = self._roll(bond, mark)
        return rolled

    def _roll(self, bond: Bond, mark: Mark) -> Rolled:
        if mark.price is None and bond.calls is None and bond.product != "treasury" and bond.kind != "bill":
            raise Refusal(Reason.UNKNOWN_CALLS, "a yield or a spread could be to any date; give `calls`, or a price")
        follows: Follows = getattr(self._rules, bond.product)
        if mark.spread is not None:  # It keeps its spread, whatever its product's beta.
            follows = Follows(curve=mark.curve or follows.curve)
        settled = min(settlement(day_of(mark.as_of)), self.settle)
        try:
            pricing = Pricing(bond, self.settle)
            then = self._as_marked(bond, pricing if settled == self.settle else Pricing(bond, settled), mark, follows)
            today = then if settled == self.settle else pricing.at_yield(then.yield_)
        except Unpriceable as error:
            raise Refusal(Reason.BAD_MARK, str(error)) from None
        years = years_between(self.settle, today.workout)
        move, as_of, level = 0.0, mark.as_of, None
        if curves := self._curves_named(follows.curve):
            level, base = curves[-1].yield_at(years), curve_of(mark, curves)
            move, as_of = 0.0 if base is curves[-1] else level - base.yield_at(years), max(as_of, curves[-1].as_of)
        return Rolled(mark, then.price, pricing, today, years, follows, move, as_of, level)

    def benchmark_of(self, mark: Mark) -> Listing:
        listing = self.find(mark.benchmark or "")
        if listing is None or not listing.marks or any(map(is_over_benchmark, listing.marks)):
            raise Refusal(Reason.NO_MARK, f"its benchmark {mark.benchmark} has no price or yield of its own")
        return listing

    def _as_marked(self, bond: Bond, pricing: Pricing, mark: Mark, follows: Follows) -> Analytics:
        if mark.price is not None:
            return pricing.at_price(float(mark.price))
        if mark.yield_ is not None:
            return pricing.at_yield(float(mark.yield_))
        spread = float(mark.spread or 0) / 100
        if mark.benchmark:
            benchmark = self.benchmark_of(mark)
            return pricing.at_yield(self.roll(benchmark.bond, benchmark.marks[0]).today.yield_ + spread)
        curves = self._curves_named(follows.curve)
        if not curves:
            raise Refusal(Reason.NO_CURVE, f'its mark is a spread to the curve "{follows.curve}", which is not loaded')
        if day_of(curves[-1].as_of) < self.fresh_from:
            raise Refusal(Reason.STALE_CURVE, f"its mark is a spread to the curve of {day_of(curves[-1].as_of)}")
        # The yield decides the workout date, which decides where the curve is read.
        curve, workout = curve_of(mark, curves), bond.maturity
        for _ in range(WORKOUT_TRIES):
            value = pricing.at_yield(curve.yield_at(years_between(self.settle, workout)) + spread)
            if value.workout == workout:
                return value
            workout = value.workout
        raise Refusal(Reason.BAD_MARK, "its spread fits no one workout date on this curve")

    def _curves_named(self, name: str) -> Sequence[Curve]:
        if name not in self._curves:
            try:
                self._curves[name] = self._reference.curves(name, self._batch)
            except Failure as failure:
                raise Refusal(Reason.NO_REFERENCE, str(failure)) from None
        return self._curves[name]


def is_over_benchmark(mark: Mark) -> bool:
    return mark.spread is not None and bool(mark.benchmark)
