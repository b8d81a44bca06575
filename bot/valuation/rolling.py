"""Marks of any form and date, brought to today's settlement. Nothing here depends on the time of day."""

from datetime import date, datetime
from math import inf
from typing import get_args

from msgspec import Struct

from bot.bonds.calendar import day_of, previous_business_day, settlement
from bot.bonds.calls import CALL_NOTICE, call_within_notice
from bot.bonds.pricing import Analytics, Pricing, Unpriceable
from bot.bonds.terms import Bond, Product
from bot.config.settings import CurveLink
from bot.model.reasons import Reason, Refusal
from bot.model.reference import Mark
from bot.model.view import Fair
from bot.valuation.curve_move import curve_of
from bot.valuation.doubts import MAX_CURVE_GAP_BP, ambiguous_make_whole, ambiguous_yield, predates_call
from bot.valuation.marks import MarkPricer, curve_years, require_known_calls
from bot.valuation.principal import principal_of

_PINNED_POINTS = 0.5
"""A mark no further than this above the price of an imminent call shows that the market allows for that call."""
_NEAR_CURVE = MAX_CURVE_GAP_BP / 200
"""A yield that is within this of the curve, in percent, is spared the cost of the full check."""
_CALLS_ON_SET_DAYS = ("discrete", "once")
"""The call styles under which a call drops out of the yield to worst once it is nearer than the notice period."""


class RolledMark(Struct, gc=False):
    """A mark brought to today's settlement, with all else that fair value needs and that holds all day."""

    bond: Bond
    mark: Mark
    settled: date
    then: Analytics
    """What the mark came to for its own settlement, which is `settled`."""
    settle: date
    pricing: Pricing
    today: Analytics
    """The price, yield and risk that the mark comes to for today's settlement."""
    years: float
    """The tenor at which curves are read for this bond."""
    link: CurveLink
    """The curve that the bond moves with, and by how much."""
    move: float
    """How far the loaded curve has moved since the mark, in percent of yield and before any beta."""
    as_of: datetime
    """The later of the times of the mark and of the newest loaded curve."""
    curve_yield: float | None
    principal: float = 1.0
    doubt: Refusal | None = None
    """Why the mark is not fit to quote on. It still serves to value what we hold."""
    ceiling: float = inf
    """The price above which no fall in rates can lift the bond, since it may be about to be called."""
    last: tuple[float, Fair] | None = None
    """The last change of yield that was applied to the mark, and the fair value that it gave."""
    version: object = None
    """The token of the `MarkRoller` that made this. Another roller may have another day, other data or settings."""


RolledMarks = dict[tuple[str, str | None], RolledMark]
"""The mark that was last rolled for each bond and source."""


class MarkRoller:
    """Rolls marks to the settlement date of one day, and keeps the results in a bounded cache."""

    def __init__(self, marks: MarkPricer, day: date, rolled: RolledMarks | None = None) -> None:
        self.settle = settlement(day)
        self.settles = {product: settlement(day, product) for product in get_args(Product)}
        self._fresh_from = previous_business_day(day)
        self._marks = marks
        self._rolled, self._version = {} if rolled is None else rolled, object()

    def roll(self, bond: Bond, mark: Mark) -> RolledMark:
        """Returns the mark as of today's settlement. A mark from an earlier day keeps its yield, or its spread."""
        rolled = self._rolled.get(key := (bond.id, mark.source))
        if rolled is None or rolled.version is not self._version or (rolled.mark is not mark and rolled.mark != mark):
            if len(self._rolled) > 2 * self._marks.cached_bonds:
                self._rolled.clear()
            rolled = self._rolled[key] = self._roll(bond, mark, rolled if rolled and rolled.bond == bond else None)
            rolled.version = self._version
        return rolled

    def last_pricing(self, bond: Bond, source: str | None) -> Pricing | None:
        """Returns the calculator with which the bond's mark from that source was rolled, if that is still kept."""
        rolled = self._rolled.get((bond.id, source))
        return rolled.pricing if rolled and rolled.version is self._version else None

    def _roll(self, bond: Bond, mark: Mark, earlier: RolledMark | None) -> RolledMark:
        """Rolls the mark, and reuses what still holds of `earlier`, an earlier roll of a bond with the same terms."""
        require_known_calls(bond, mark)
        link = self._marks.curve_link(bond, mark)
        curves = self._marks.curves(link.curve)
        over_curve = mark.spread is not None and not mark.benchmark
        if over_curve and curves and day_of(curves[-1].as_of) < self._fresh_from:
            raise Refusal(Reason.STALE_CURVE, f"its mark is a spread to the curve of {day_of(curves[-1].as_of)}")
        settle = self.settles[bond.product]
        settled = min(settlement(day_of(mark.as_of), bond.product), settle)
        try:
            pricing = earlier.pricing if earlier and earlier.settle == settle else Pricing(bond, settle)
            if earlier and mark.spread is None and earlier.settled == settled and earlier.mark == mark:
                then = earlier.then
            elif earlier and earlier.settle == settled:  # Yesterday's calculator serves for yesterday's closing mark.
                then = self._marks.analytics(bond, mark, settled, earlier.pricing)
            else:
                then = self._marks.analytics(bond, mark, settled, pricing if settled == settle else None)
            if settled == settle:
                today = then
            elif bond.call_style in _CALLS_ON_SET_DAYS and then.workout < settle + CALL_NOTICE:
                today = pricing.at_price(then.price)  # The yield was to a call that no longer counts.
            elif over_curve:
                today = self._marks.analytics(bond, mark, settle, pricing)
            else:
                today = pricing.at_yield(then.yield_)
            years = curve_years(bond, settle, today.workout)
            rolled = RolledMark(bond, mark, settled, then, settle, pricing, today, years, link, 0.0, mark.as_of, None)
            if bond.redemption or bond.calls:
                rolled.doubt = _doubt_about_calls(bond, mark, then, settled)
            if bond.call_style in _CALLS_ON_SET_DAYS:
                rolled.ceiling = _ceiling(bond, settle, today.price)
        except Unpriceable as error:
            raise Refusal(Reason.BAD_MARK, str(error)) from None
        if curves:
            newest, base = curves[-1], curve_of(mark, curves)
            rolled.curve_yield, rolled.as_of = newest.yield_at(years), max(mark.as_of, newest.as_of)
            if base is not newest:
                rolled.move = rolled.curve_yield - base.yield_at(years)
            if bond.product == "treasury" and abs(then.yield_ + rolled.move - rolled.curve_yield) > _NEAR_CURVE:
                rolled.doubt = rolled.doubt or self._marks.off_curve(bond, mark)
        if bond.factor != 1 or bond.reference_cpi:
            rolled.principal, doubt = principal_of(bond, settle, self._marks)
            rolled.doubt = rolled.doubt or doubt
        return rolled


def _doubt_about_calls(bond: Bond, mark: Mark, then: Analytics, settled: date) -> Refusal | None:
    if bond.redemption:
        return predates_call(bond.redemption, then)
    if mark.price is not None:
        return None
    doubt = ambiguous_yield(bond, then, settled)
    return doubt or (ambiguous_make_whole(bond, then, settled) if bond.call_style == "make-whole" else None)


def _ceiling(bond: Bond, settle: date, price: float) -> float:
    """Returns the price at which a call holds the bond down, if it is too near to count in the yield to worst."""
    call = call_within_notice(bond, settle)
    return max(call[1], price) if call and price <= call[1] + _PINNED_POINTS else inf
