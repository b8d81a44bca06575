"""Marks that give a price, but not one that we would quote on. Each check returns a refusal, or None."""

from datetime import date, timedelta

from msgspec.structs import replace

from bot.bonds.calls import call_within_notice
from bot.bonds.curve import Curve
from bot.bonds.pricing import Analytics, Pricing, years_between
from bot.bonds.terms import Bond, Redemption
from bot.model.reasons import Reason, Refusal
from bot.model.reference import Mark

MAX_CURVE_GAP_BP = 100
"""A TIPS or a floater that is misread as a note lies further off than this, and a true mark does not."""
MIN_GAP_POINTS = 0.25
"""A few days from maturity, a cent of price is many basis points. A gap that is worth less than this is no fault."""
MAX_CURVE_DISTANCE = timedelta(days=31)
"""A curve that is further than this from a mark's time says too little about it."""
MAX_YIELD_READINGS_APART = 0.5
"""The most by which, in points, two readings of one yield may differ."""
MAX_CALLED_YIELD = 12
"""A called bond that yields more than this, in percent, is not priced as if the call were certain."""


def far_from_curve(bond: Bond, mark: Mark, value: Analytics, settle: date, curve: Curve) -> Refusal | None:
    """Holds back a Treasury's mark that is far from the curve of its time, until an operator accepts it."""
    years = years_between(settle, value.workout)
    gap_bp = abs(100 * (value.yield_ - curve.yield_at(years)))
    # Beyond its ends a curve is taken to be flat, which it seldom is.
    limit = MAX_CURVE_GAP_BP if curve.years[0] <= years <= curve.years[-1] else 2 * MAX_CURVE_GAP_BP
    if gap_bp <= limit or gap_bp * value.dv01 < MIN_GAP_POINTS:
        return None
    if abs(curve.as_of - mark.as_of) > MAX_CURVE_DISTANCE:
        return None
    cure = f"correct its terms or its mark, or release it with `rfobot marks accept {bond.id}`"
    return Refusal(Reason.HELD_MARK, f"it lies {gap_bp:,.0f} bp from the curve; {cure}", limit, round(gap_bp, 2))


def ambiguous_yield(bond: Bond, value: Analytics, settle: date) -> Refusal | None:
    """Refuses a yield or a spread for a bond that could be called within the notice period, if that matters.

    To such a call almost any yield gives about the call price, so vendors often state the yield to a later date.
    """
    if (call := call_within_notice(bond, settle)) is None:
        return None
    called = Pricing(replace(bond, redemption=Redemption(*call)), settle).at_yield(value.yield_).price
    uncalled = Pricing(replace(bond, calls=()), settle).at_yield(value.yield_).price
    if called > value.price or uncalled - called <= MAX_YIELD_READINGS_APART:
        return None
    readings = f"{called:.3f} to a call on {call[0]}, or {uncalled:.3f} to maturity"
    return Refusal(Reason.AMBIGUOUS_YIELD, f"a yield of {value.yield_:.3f} could mean {readings}; give a price")


def ambiguous_make_whole(bond: Bond, value: Analytics, settle: date) -> Refusal | None:
    """Refuses a yield or a spread for a make-whole bond whose future call at par may be an ordinary one."""
    coming = tuple(call for call in bond.calls or () if call.start > settle)
    ordinary = Pricing(replace(bond, calls=coming, call_style=None), settle).at_yield(value.yield_)
    if value.price - ordinary.price <= MAX_YIELD_READINGS_APART:
        return None
    readings = (
        f"{ordinary.price:.3f} to an ordinary call on {ordinary.workout}, or {value.price:.3f} to {value.workout}"
    )
    cure = "give a price, or make that call `continuous`, or leave it out if it is make-whole"
    return Refusal(Reason.AMBIGUOUS_YIELD, f"a yield of {value.yield_:.3f} could mean {readings}; {cure}")


def predates_call(redemption: Redemption, value: Analytics) -> Refusal | None:
    """Refuses a called bond's mark that does not allow for the call, and so may be from before it was announced.

    Such a mark is above all that the bond will still pay, or is far below a redemption that is near.
    """
    is_too_low = value.yield_ > MAX_CALLED_YIELD and value.price < redemption.price - MIN_GAP_POINTS
    if value.yield_ >= 0 and not is_too_low:
        return None
    redeemed = f"redeemed at {redemption.price:g} on {redemption.day}"
    return Refusal(Reason.BAD_MARK, f"{value.price:.3f} yields {value.yield_:.1f}% for a bond that is {redeemed}")
