"""Treasury bills, by the formulas of 31 CFR 356, Appendix B."""

from calendar import isleap
from datetime import date

from bot.bonds.cash_flows import SinglePayment
from bot.bonds.terms import Unpriceable

_HALF_YEAR_DAYS = 183
_LONGEST_DAYS = 53 * 7


def bill_flows(settle: date, maturity: date) -> SinglePayment:
    """Returns the bill's one payment. It is timed in half years, so that its yield is the investment rate."""
    days = (maturity - settle).days
    if days > _LONGEST_DAYS:
        raise Unpriceable(f"a bill runs for a year at most, but {maturity} is {days} days after {settle}")
    return SinglePayment(maturity, 100.0, 2 * days / _days_in_year_after(settle), compounds=days > _HALF_YEAR_DAYS)


def _days_in_year_after(settle: date) -> int:
    year = settle.year if (settle.month, settle.day) < (2, 29) else settle.year + 1
    return 366 if isleap(year) else 365
