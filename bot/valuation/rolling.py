"""Marks of any form and date, brought to today's settlement. Nothing here depends on the time of day."""

from datetime import date, datetime

from msgspec import Struct

from bot.bonds.calendar import day_of, previous_business_day, settlement
from bot.bonds.pricing import Analytics, Pricing, Unpriceable
from bot.bonds.terms import Bond
from bot.config.settings import CurveLink
from bot.model.reasons import Reason, Refusal
from bot.model.reference import Mark
from bot.model.view import Fair
from bot.valuation.curve_move import curve_of
from bot.valuation.marks import CACHED_BONDS, MarkPricer, curve_years, require_known_calls


class RolledMark(Struct, gc=False):
    """A mark brought to today's settlement, with all else that fair value needs and that holds all day."""

    mark: Mark
    price: float
    """The mark as a price, for its own settlement."""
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
    last: tuple[float, Fair] | None = None
    """The last change of yield that was applied to the mark, and the fair value that it gave."""


class MarkRoller:
    """Rolls marks to the settlement date of one day, and keeps the results in a bounded cache."""

    def __init__(self, marks: MarkPricer, day: date) -> None:
        self.settle = settlement(day)
        self._fresh_from = previous_business_day(day)
        self._marks = marks
        self._rolled: dict[tuple[str, str | None], RolledMark] = {}

    def roll(self, bond: Bond, mark: Mark) -> RolledMark:
        """Returns the mark as of today's settlement. A mark from an earlier day keeps its yield, or its spread."""
        rolled = self._rolled.get(key := (bond.id, mark.source))
        if rolled is None or rolled.mark != mark:
            if len(self._rolled) > 2 * CACHED_BONDS:
                self._rolled = {}
            rolled = self._rolled[key] = self._roll(bond, mark)
        return rolled

    def _roll(self, bond: Bond, mark: Mark) -> RolledMark:
        require_known_calls(bond, mark)
        link = self._marks.curve_link(bond, mark)
        curves = self._marks.curves(link.curve)
        over_curve = mark.spread is not None and not mark.benchmark
        if over_curve and curves and day_of(curves[-1].as_of) < self._fresh_from:
            raise Refusal(Reason.STALE_CURVE, f"its mark is a spread to the curve of {day_of(curves[-1].as_of)}")
        try:
            pricing = Pricing(bond, self.settle)
            if (settled := settlement(day_of(mark.as_of))) >= self.settle:
                then = today = self._marks.analytics(bond, mark, self.settle, pricing)
            else:
                then = self._marks.analytics(bond, mark, settled)
                if over_curve:
                    today = self._marks.analytics(bond, mark, self.settle, pricing)
                else:
                    today = pricing.at_yield(then.yield_)
        except Unpriceable as error:
            raise Refusal(Reason.BAD_MARK, str(error)) from None
        years = curve_years(bond, self.settle, today.workout)
        move, as_of, level = 0.0, mark.as_of, None
        if curves:
            level, base = curves[-1].yield_at(years), curve_of(mark, curves)
            move, as_of = 0.0 if base is curves[-1] else level - base.yield_at(years), max(as_of, curves[-1].as_of)
        return RolledMark(mark, then.price, pricing, today, years, link, move, as_of, level)
