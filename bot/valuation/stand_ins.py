"""Which estimate stands in for a bond's missing or stale mark."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cached_property
from math import sqrt
from typing import get_args

from msgspec.structs import replace

from bot.bonds.calendar import day_of, previous_business_day, settlement
from bot.bonds.calls import has_known_calls
from bot.bonds.curve import Curve
from bot.bonds.pricing import Unpriceable
from bot.bonds.terms import Bond, Product
from bot.config.settings import Settings
from bot.model.errors import Failure
from bot.model.estimates import Basis, Fit, StandIn, StandInData
from bot.model.grid import Grid
from bot.model.reasons import Reason, Refusal
from bot.model.reference import Mark
from bot.valuation import grid, prints
from bot.valuation.curve_move import curves_reach_back
from bot.valuation.estimate import DAY_SECONDS, DEVIATIONS_IN_BAND, Estimate, daily_drift_bp
from bot.valuation.marks import CACHED_BONDS, MarkPricer, curve_years
from bot.valuation.rolling import MarkRoller

UNKNOWN_BAND_BP = 10_000.0
"""The band of an estimate that a fit could give no band. It is never quoted on, but values what we hold."""
PRINTS_TO_OVERRULE_A_MARK = 2


class StandIns:
    """Makes the estimates of one day from one version of the data, and keeps them in a bounded cache."""

    def __init__(
        self, data: StandInData, batch: int, settings: Settings, marks: MarkPricer, roller: MarkRoller, day: date
    ) -> None:
        self._data, self._batch, self._marks, self._roller = data, batch, marks, roller
        self._rules, self._limits = settings.fair_value, settings.limits.by_product
        self._settle, self._fresh_from = settlement(day), previous_business_day(day)
        self._fits: dict[Product, Fit | None] = {}
        self._made: dict[tuple[str, StandIn], Estimate | None] = {}

    def to_quote(self, bond: Bond, now: datetime, stale: Mark | None) -> Estimate:
        """Returns the first fresh estimate that the settings allow and that is within `max_band_bp`.

        If all are wider it returns the narrowest, which the gate will refuse by name. If none is fresh, it raises the
        refusal of the last one, or else that of the missing or `stale` mark.
        """
        if not (allowed := self._rules.estimates_for(bond)):
            raise self._lack_of_mark(bond, now, stale)
        if not has_known_calls(bond):
            raise Refusal(Reason.UNKNOWN_CALLS, "it has no fresh mark, and an estimate needs its `calls`")
        limit, too_wide = self._limits[bond.product].max_band_bp, []
        refusal: Refusal | None = None
        for stand_in in allowed:
            if (estimate := self._estimate(bond, stand_in, stale)) is None:
                if stand_in == "grid" and self._grid.find(bond):
                    refusal = Refusal(Reason.NO_CURVE, "the grid has a spread for it, but its curve is not loaded")
            elif unusable := self._why_unusable(bond, estimate, now):
                refusal = unusable
            elif limit is None or estimate.band_at(now) <= limit:
                return estimate
            else:
                too_wide.append(estimate)
        if not too_wide:
            raise refusal or self._lack_of_mark(bond, now, stale)
        return min(too_wide, key=lambda estimate: estimate.band_at(now))

    def to_hold(self, bond: Bond, now: datetime, mark: Mark | None) -> Estimate | None:
        """Returns the estimate at which to value a bond that we hold, or None if its mark is as good as any.

        That is the one that we would quote on, or else the newest. A bond with no mark at all is valued even on an
        estimate that the settings do not allow, since they may have allowed it when we bought.
        """
        allowed = self._rules.estimates_for(bond)
        if mark and not (allowed and self._marks.staleness(bond, mark, now)):
            return None
        with suppress(Refusal):
            return self.to_quote(bond, now, mark)
        found = filter(None, (self._estimate(bond, each, mark) for each in (allowed if mark else get_args(StandIn))))
        newest = max(found, key=lambda estimate: estimate.mark.as_of, default=None)
        if newest is None or (mark and mark.as_of >= newest.mark.as_of):
            return None
        if (spread := newest.mark.spread) is None:
            return newest
        # A spread over a stale curve gives no price, so the yield that it last gave stands in.
        yield_ = Decimal(self._curves(bond)[-1].yield_at(life_years(bond, self._settle))) + spread / 100
        return replace(newest, mark=replace(newest.mark, spread=None, yield_=yield_))

    def any_mark(self, bond: Bond) -> Mark | None:
        """Returns the first allowed estimate of a bond that has no mark, as a mark, however old or unsure."""
        for stand_in in self._rules.estimates_for(bond):
            if estimate := self._estimate(bond, stand_in, None):
                return estimate.mark
        return None

    def _lack_of_mark(self, bond: Bond, now: datetime, stale: Mark | None) -> Refusal:
        lack = self._marks.staleness(bond, stale, now) if stale else None
        lack = lack or Refusal(Reason.NO_MARK, "load one with `rfobot import marks`")
        if "comparables" in self._rules.estimates_for(bond) and not self._fit(bond.product):
            lack.detail += "; there is no fit of comparables either, and `rfobot estimate` says why"
        return lack

    def _why_unusable(self, bond: Bond, estimate: Estimate, now: datetime) -> Refusal | None:
        if estimate.basis == "prints":
            if (age := now - estimate.mark.as_of) > prints.MAX_AGE:
                return Refusal(Reason.STALE_PRINTS, f"it has no fresh mark, and last traded {age.days:,} days ago")
        elif estimate.basis == "grid":
            if (age := now - estimate.mark.as_of + timedelta(seconds=estimate.evidence[0][2])) > grid.MAX_AGE:
                return Refusal(Reason.STALE_GRID, f"it has no fresh mark, and its spread is {age.days:,} days old")
            if (curve_day := day_of(self._curves(bond)[-1].as_of)) < self._fresh_from:
                return Refusal(Reason.STALE_CURVE, f"its spread in the grid is over the curve of {curve_day}")
        elif stale := self._marks.staleness(bond, estimate.mark, now):
            return Refusal(Reason.STALE_FIT, f"{stale.detail}; import fresh marks", stale.limit, stale.value)
        elif estimate.band_bp == UNKNOWN_BAND_BP:
            detail = "its issuer's marks are held back, or it has none and too few other issuers have any"
            return Refusal(Reason.NO_COMPARABLES, detail)
        return None

    def _estimate(self, bond: Bond, stand_in: StandIn, stale: Mark | None) -> Estimate | None:
        if (key := (bond.id, stand_in)) not in self._made:
            if len(self._made) > CACHED_BONDS:
                self._made = {}
            try:
                estimate = _MAKERS[stand_in](self, bond)
                if stale and estimate and stand_in != "comparables":  # A fit has already allowed for stale marks.
                    estimate = self._widened_to(stale, bond, estimate)
                self._made[key] = estimate
            except Unpriceable:
                self._made[key] = None
            except Failure as failure:
                raise Refusal(Reason.NO_REFERENCE, str(failure)) from None
        return self._made[key]

    def _widened_to(self, stale: Mark, bond: Bond, estimate: Estimate) -> Estimate:
        """Widens the band to reach the bond's stale mark, less the drift that the time between them explains.

        Otherwise one wrong print, or the grid's spread for a bond in distress, would be quoted on with confidence.
        """
        older_by = (estimate.mark.as_of - stale.as_of).total_seconds()
        if estimate.basis == "prints":
            later_prints = sum(age < older_by for _, _, age, _, _ in estimate.evidence)
            if later_prints >= PRINTS_TO_OVERRULE_A_MARK:
                return estimate
        try:
            old, new = self._roller.roll(bond, stale), self._roller.roll(bond, estimate.mark)
        except Refusal as refusal:
            if refusal.reason == Reason.NO_REFERENCE:
                raise
            return estimate
        gap = old.today.yield_ + old.link.beta * old.move - new.today.yield_ - new.link.beta * new.move
        drift = daily_drift_bp(bond.product, 0, bool(old.link.beta) and curves_reach_back(stale, self._curves(bond)))
        band = round(100 * abs(gap) - DEVIATIONS_IN_BAND * drift * sqrt(abs(older_by) / DAY_SECONDS), 1)
        if band <= estimate.band_bp:
            return estimate
        cause = bond.id, round(old.today.yield_, 3), round(older_by) + 0.0, 0.0, "a stale mark, which widens the band"
        return replace(estimate, band_bp=band, evidence=[*estimate.evidence, cause])

    def _from_prints(self, bond: Bond) -> Estimate | None:
        if not (last := self._data.prints(bond.id, self._batch)):
            return None
        return prints.estimate_from_prints(
            bond, last, self._curves(bond), self._rules.link_of(bond).beta, self._fresh_from
        )

    def _curves(self, bond: Bond) -> Sequence[Curve]:
        return self._marks.curves(self._rules.link_of(bond).curve)

    @cached_property
    def _grid(self) -> Grid:
        return self._data.grid(self._batch)

    def _from_grid(self, bond: Bond) -> Estimate | None:
        if not (found := self._grid.find(bond)) or not (curves := self._curves(bond)):
            return None
        return grid.estimate_from_grid(bond, *found, self._settle, life_years(bond, self._settle), curves[-1])

    def _fit(self, product: Product) -> Fit | None:
        if product not in self._fits:
            self._fits[product] = self._data.fit(product, self._batch)
        return self._fits[product]

    def _from_fit(self, bond: Bond) -> Estimate | None:
        fit = self._fit(bond.product)
        if fit is None or (fitted := self._data.fitted(bond.id, fit)) is None:
            return None
        basis: Basis = "stale mark" if fitted.from_stale_mark else "comparables"
        return Estimate(
            basis,
            Mark(bond.id, fit.as_of, None, Decimal(fitted.yield_), source=basis, closing=fit.closing),
            fitted.band_bp or UNKNOWN_BAND_BP,
            [(other, yield_ / 1000, lead + 0.0, weight / 100, "") for other, yield_, lead, weight in fitted.marks],
        )


_MAKERS: dict[StandIn, Callable[[StandIns, Bond], Estimate | None]] = {
    "prints": StandIns._from_prints,
    "grid": StandIns._from_grid,
    "comparables": StandIns._from_fit,
}


def life_years(bond: Bond, settle: date) -> float:
    """Returns the maturity by which a bond is compared with others: its own, its redemption's or its average life."""
    return curve_years(bond, settle, bond.redemption.day if bond.redemption else bond.maturity)
