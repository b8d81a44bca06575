"""Which of a bond's marks counts, and what a mark comes to as a price.

This is the only place where a mark becomes a price. The quote, `preview`, backtests, `bond` and the jump check all
come here, so they cannot disagree.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from functools import cached_property

from bot.bonds.calendar import day_of, previous_business_day, settlement
from bot.bonds.calls import has_known_calls
from bot.bonds.curve import TREASURY, Curve
from bot.bonds.inflation import Cpi
from bot.bonds.pricing import Analytics, Pricing, Unpriceable, years_between
from bot.bonds.sinking import average_life_date, repayments, sinks_set_yield
from bot.bonds.terms import Bond
from bot.config.settings import CurveLink, Settings
from bot.model.errors import Failure
from bot.model.reasons import Reason, Refusal
from bot.model.reference import Listing, Mark, Reference, name_key
from bot.valuation.curve_move import curve_of
from bot.valuation.doubts import far_from_curve

CACHED_BONDS = 20_000
WORKOUT_TRIES = 4


class MarkPricer:
    """Picks which of a bond's marks to use, and turns it into a price if it is a yield or a spread."""

    def __init__(self, reference: Reference, batch: int, settings: Settings) -> None:
        self._reference, self._batch = reference, batch
        self._rules, self._limits = settings.fair_value, settings.limits.by_product
        self._sources = [name_key(source) for source in settings.fair_value.sources]
        self.cached_bonds = CACHED_BONDS
        self._listings: dict[str, Listing] = {}
        self._curves: dict[str, Sequence[Curve]] = {}

    def find(self, identifier: str) -> Listing | None:
        """Looks a bond up by any of its identifiers. Raises a Refusal if the reference store is out of reach."""
        if (listing := self._listings.get(identifier)) is not None:
            return listing
        try:
            listing = self._reference.find(identifier, self._batch)
        except Failure as failure:
            raise Refusal(Reason.NO_REFERENCE, str(failure)) from None
        if listing is not None:
            if len(self._listings) > self.cached_bonds:
                self._listings = {}
            self._listings[identifier] = self._listings[listing.bond.id] = listing
        return listing

    def curves(self, name: str) -> Sequence[Curve]:
        if name not in self._curves:
            try:
                self._curves[name] = self._reference.curves(name, self._batch)
            except Failure as failure:
                raise Refusal(Reason.NO_REFERENCE, str(failure)) from None
        return self._curves[name]

    @cached_property
    def cpi(self) -> Cpi:
        try:
            return self._reference.cpi(self._batch)
        except Failure as failure:
            raise Refusal(Reason.NO_REFERENCE, str(failure)) from None

    def best_mark(self, listing: Listing, now: datetime) -> Mark:
        """Returns the fresh mark from the most preferred source, or else the newest. The listing must have a mark."""
        for source in self._sources:
            for mark in listing.marks:
                if name_key(mark.source) == source and not self.staleness(listing.bond, mark, now):
                    return mark
        return listing.marks[0]

    def is_held(self, listing: Listing, now: datetime) -> bool:
        """Whether a mark that was held back stops the bond from being quoted.

        It does unless a source that is preferred to the held one has a fresh mark. A jump at a source that we trust
        as much or more may be real, and then the mark that we would quote from is the wrong one.
        """
        if not (listing.held_sources and listing.marks):
            return bool(listing.held_sources)
        mark = self.best_mark(listing, now)
        outranks_the_holds = self._rank(mark.source) < min(map(self._rank, listing.held_sources))
        return not outranks_the_holds or self.staleness(listing.bond, mark, now) is not None

    def staleness(self, bond: Bond, mark: Mark, now: datetime) -> Refusal | None:
        """Returns the refusal for a mark that is too old to quote from, or None for a fresh one."""
        limit = self._limits[bond.product].max_mark_age
        if limit is not None:
            age = (now - mark.as_of).total_seconds()
            return Refusal(Reason.STALE_MARK, f"it is {age:,.0f} s old", limit, age) if age > limit else None
        if (now - mark.as_of).days > 0 and day_of(mark.as_of) < previous_business_day(day_of(now)):
            return Refusal(Reason.STALE_MARK, f"it is of {day_of(mark.as_of)}, before the previous business day")
        return None

    def curve_link(self, bond: Bond, mark: Mark) -> CurveLink:
        """Returns the curve that the mark moves with. A spread moves one for one, whatever its product's beta."""
        link = self._rules.link_of(bond)
        return link if mark.spread is None else CurveLink(curve=mark.curve or link.curve)

    def benchmark_of(self, mark: Mark) -> Listing:
        """Returns the bond that a spread mark is over, which must have a price or a yield of its own."""
        listing = self.find(mark.benchmark or "")
        if listing is None or not listing.marks or any(map(is_over_benchmark, listing.marks)):
            raise Refusal(Reason.NO_MARK, f"its benchmark {mark.benchmark} has no price or yield of its own")
        return listing

    def analytics(self, bond: Bond, mark: Mark, settle: date, pricing: Pricing | None = None) -> Analytics:
        """Prices the mark for a settlement date, with a spread taken over the curve that the mark was made against.

        A caller that already has the bond's `Pricing` for that date passes it, to save making it again.
        """
        try:
            pricing = pricing or Pricing(bond, settle)
            if mark.price is not None:
                return pricing.at_price(float(mark.price))
            if mark.yield_ is not None:
                return pricing.at_yield(float(mark.yield_))
            spread = float(mark.spread or 0) / 100
            if mark.benchmark:
                return pricing.at_yield(self._benchmark_yield(mark) + spread)
            return _over_curve(bond, pricing, settle, self._base_curve(bond, mark), spread)
        except Unpriceable as error:
            raise Refusal(Reason.BAD_MARK, str(error)) from None

    def off_curve(self, bond: Bond, mark: Mark) -> Refusal | None:
        """Returns the refusal for a Treasury's mark that lies too far from the curve, and that nobody has accepted."""
        settle, name = settlement(day_of(mark.as_of), bond.product), self.curve_link(bond, mark).curve
        is_nominal = name_key(name) in (TREASURY, name_key(self._rules.treasury.curve))
        if bond.product != "treasury" or mark.accepted or (bond.kind == "tips" and is_nominal):
            return None
        with suppress(Refusal):  # A mark that gives no yield is never quoted on anyway.
            if curves := self.curves(name):
                return far_from_curve(bond, mark, self.analytics(bond, mark, settle), settle, curve_of(mark, curves))
        return None

    def is_off_curve(self, bond: Bond, mark: Mark) -> bool:
        return self.off_curve(bond, mark) is not None

    def _benchmark_yield(self, mark: Mark) -> float:
        benchmark = self.benchmark_of(mark)
        base = self.best_mark(benchmark, mark.as_of)
        require_known_calls(benchmark.bond, base)
        return self.analytics(benchmark.bond, base, settlement(day_of(base.as_of), benchmark.bond.product)).yield_

    def _base_curve(self, bond: Bond, mark: Mark) -> Curve:
        if not (curves := self.curves(name := self.curve_link(bond, mark).curve)):
            raise Refusal(Reason.NO_CURVE, f'its mark is a spread to the curve "{name}", which is not loaded')
        return curve_of(mark, curves)

    def _rank(self, source: str | None) -> int:
        """Returns 0 for the most preferred source. The sources that the settings do not list share the last place."""
        key = name_key(source)
        return self._sources.index(key) if key in self._sources else len(self._sources)


def curve_years(bond: Bond, settle: date, workout: date) -> float:
    """Returns the tenor at which a curve is read for the bond.

    Municipal curves list callable bonds by their maturity, so a municipal is read there even when it is priced to a
    call. Other curves are of bonds that cannot be called, so the other products are read at the workout date, or
    at their average life if they sink. A bond that has been called now ends at its redemption, whatever its product.
    """
    if bond.sinks and sinks_set_yield(bond):
        workout = average_life_date(repayments(bond, settle), settle, workout)
    elif bond.product == "municipal" and not bond.redemption:
        workout = bond.maturity
    return years_between(settle, workout)


def require_known_calls(bond: Bond, mark: Mark) -> None:
    """Refuses a yield or a spread for a bond that may be callable, unless its calls are known."""
    if mark.price is None and not has_known_calls(bond):
        raise Refusal(Reason.UNKNOWN_CALLS, "a yield or a spread could be to any date; give `calls`, or a price")


def is_over_benchmark(mark: Mark) -> bool:
    return mark.spread is not None and bool(mark.benchmark)


def _over_curve(bond: Bond, pricing: Pricing, settle: date, curve: Curve, spread: float) -> Analytics:
    """The yield decides the workout date, which can decide where the curve is read, so this repeats until they fit."""
    years = curve_years(bond, settle, bond.maturity)
    for _ in range(WORKOUT_TRIES):
        value = pricing.at_yield(curve.yield_at(years) + spread)
        if (implied := curve_years(bond, settle, value.workout)) == years:
            return value
        years = implied
    raise Unpriceable("its spread fits no one workout date on this curve")
