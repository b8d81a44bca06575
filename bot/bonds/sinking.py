"""What a sinking fund has still to repay.

A fund that draws bonds by lot leaves the factor at 1, since a holder's face falls when it is drawn. One that repays
every holder pro rata leaves the face as it is, and lowers the factor.
"""

from collections.abc import Iterable
from datetime import date, timedelta

from bot.bonds.terms import Bond, Sink, Unpriceable

Repayments = list[tuple[date, float]]
"""Days before maturity, each with the share of today's principal that it repays."""

_ROUNDING_PERCENT = 0.1
"""Rounded payments, such as three of 33.34, may add up to this much more than there is to repay."""


def factor_on(bond: Bond, settle: date) -> float:
    """Returns the bond's factor, lowered for any pro rata payment that has been made since the factor was loaded."""
    if bond.factor == 1 or not bond.sinks:
        return bond.factor
    return round(_outstanding_percent(bond, settle) / 100, 12)


def repayments(bond: Bond, settle: date) -> Repayments:
    """Returns the sinking fund's payments after settlement. One that is made on that day goes to the seller."""
    coming = [sink for sink in bond.sinks or () if sink.day > settle]
    for sink in coming:
        if sink.day > bond.maturity or not sink.percent >= 0:
            raise Unpriceable(f"a bond that is due on {bond.maturity} cannot sink {sink.percent}% on {sink.day}")
    outstanding, total = _outstanding_percent(bond, settle), _total(coming)
    if not outstanding > 0 or total > outstanding + _ROUNDING_PERCENT:
        raise Unpriceable(f"its sinks have {total:g}% of the original face to repay, but {outstanding:g}% is left")
    return sorted((sink.day, sink.percent / max(outstanding, total)) for sink in coming if sink.day < bond.maturity)


def average_life_date(coming: Repayments, settle: date, workout: date) -> date:
    """Returns the day on which principal is repaid on average, if all that is left is repaid on the workout date."""
    days_early = sum(share * (workout - day).days for day, share in coming if day < workout)
    return max(workout - timedelta(round(days_early)), settle + timedelta(1))


def sinks_set_yield(bond: Bond) -> bool:
    """Whether the market's yield for the bond allows for its sinking fund.

    A municipal's does not, since the MSRB's rules price only to maturity and to calls of the whole issue.
    """
    return bool(bond.sinks) and bond.product != "municipal"


def _outstanding_percent(bond: Bond, settle: date) -> float:
    """A schedule that runs to maturity and adds up to the factor has left out the payments before the factor's date."""
    sinks, factored = bond.sinks or (), 100 * bond.factor
    is_remainder = sinks and sinks[-1].day == bond.maturity and abs(_total(sinks) - factored) <= _ROUNDING_PERCENT
    left = (factored if is_remainder else 100) - _total(sink for sink in sinks if sink.day <= settle)
    return max(round(min(factored, left), 9), 0.0)


def _total(sinks: Iterable[Sink]) -> float:
    return sum(sink.percent for sink in sinks)
