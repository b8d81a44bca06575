"""An estimate from recent trades in the bond itself.

Each print is turned into a mid yield, moved with the curve to the time of the newest, and weighted by the inverse of
its variance. That variance has two parts: how far such a trade may lie from the mid, and how far the bond may have
drifted since. The band is the wider of what those variances imply and what the prints' disagreement shows.
"""

from collections.abc import Sequence
from datetime import date, timedelta
from decimal import Decimal
from math import sqrt
from operator import itemgetter

from bot.bonds.calendar import day_of, settlement
from bot.bonds.curve import Curve
from bot.bonds.pricing import Pricing
from bot.bonds.terms import Bond
from bot.model.estimates import Print
from bot.model.reference import Mark
from bot.valuation.curve_move import curve_of, curves_reach_back
from bot.valuation.estimate import DAY_SECONDS, DEVIATIONS_IN_BAND, Estimate, daily_drift_bp
from bot.valuation.marks import curve_years

MAX_AGE = timedelta(days=10)
NAMED_PRINTS = 3

_HALF_SPREAD_POINTS = {"treasury": 0.02, "agency": 0.08, "corporate": 0.2, "municipal": 0.3}
"""How far from the mid we assume that a customer trades 100,000 of a bond with a duration of five years."""
_SIDES = {"customer bought": (1, 0.7), "customer sold": (-1, 0.7), "inter-dealer": (0, 0.6), None: (0, 1.2)}
"""For each side, how far above the mid a print is taken to lie, and the deviation of that, in half spreads."""
_ODD_LOT = 25_000
"""A smaller print is less sure again, so that a token trade at an odd price is not enough to quote on."""
_LEAST_DEVIATION_BP = 1.0
_NEAR_BP = 10
"""A print within this of the newest gets its yield from the newest's DV01, which saves solving for it."""


def estimate_from_prints(
    bond: Bond, prints: Sequence[Print], curves: Sequence[Curve], beta: float, fresh_from: date
) -> Estimate:
    """`prints` come newest first, and there must be one. A curve from before `fresh_from` has missed moves in rates.

    It raises Unpriceable if a price gives no yield.
    """
    newest = prints[0]
    settle = settlement(day_of(newest.time), bond.product)
    pricing = Pricing(bond, settle)
    last = pricing.at_price(newest.price)
    years, dv01 = curve_years(bond, settle, last.workout), last.dv01
    level = _curve_yield(newest, curves, years)
    follows_curve = bool(beta and curves) and day_of(curves[-1].as_of) >= fresh_from
    if follows_curve and newest.time < curves[-1].as_of:
        follows_curve = curves_reach_back(Mark(bond.id, newest.time), curves)
    drift = daily_drift_bp(bond.product, 100 * (last.yield_ - level) if curves else 0.0, follows_curve)
    usual_bp = _HALF_SPREAD_POINTS[bond.product] * min(sqrt(last.duration / 5), 1.5) / dv01
    daily_pull_to_par = (last.yield_ * newest.price / 100 - bond.coupon) / 365

    rows, total, mean, mean_days = [], 0.0, 0.0, 0.0
    for each in prints:
        if (lead := newest.time - each.time) > MAX_AGE:
            break
        days, yield_, moved = lead.total_seconds() / DAY_SECONDS, last.yield_, 0.0
        if each is not newest:
            price = each.price + days * daily_pull_to_par
            apart_bp = (newest.price - price) / dv01
            yield_ = yield_ + apart_bp / 100 if abs(apart_bp) < _NEAR_BP else pricing.at_price(price).yield_
            moved = beta * (level - _curve_yield(each, curves, years))
        half_bp = usual_bp * min(max((100_000 / each.face) ** 0.25, 0.4), 2.2)
        above_mid, deviation = _SIDES[each.side]
        deviation *= max(_ODD_LOT / each.face, 1) ** 0.2
        weight = 1 / (_LEAST_DEVIATION_BP**2 + (deviation * half_bp) ** 2 + days * drift**2)
        mid = yield_ + moved + above_mid * half_bp / 100
        rows.append((weight, mid, yield_, days, each))
        total, mean, mean_days = total + weight, mean + weight * mid, mean_days + weight * days
    mean, mean_days = mean / total, mean_days / total

    # The older prints have all missed the same drift, so more of them do not average it away.
    expected = 1 / total + drift**2 * mean_days
    seen = 10_000 * sum([weight * (mid - mean) ** 2 for weight, mid, _, _, _ in rows]) / total
    rows.sort(key=itemgetter(0), reverse=True)
    evidence = [
        (bond.id, round(yield_, 3), round(days * DAY_SECONDS) + 0.0, round(weight / total, 2), _described(each))
        for weight, _, yield_, days, each in rows[:NAMED_PRINTS]
    ]
    mark = Mark(bond.id, newest.time, yield_=Decimal(f"{mean:.6f}"), source="prints")
    return Estimate("prints", mark, DEVIATIONS_IN_BAND * sqrt(max(expected, seen)), evidence, drift)


def _curve_yield(trade: Print, curves: Sequence[Curve], years: float) -> float:
    if not curves:
        return 0.0
    curve = curves[-1] if trade.time >= curves[-1].as_of else curve_of(Mark(trade.id, trade.time), curves)
    return curve.yield_at(years)


def _described(trade: Print) -> str:
    return f"{trade.side or 'traded'} {trade.face:,} at {trade.price:.3f}"
