"""Treasury bills, by the formulas of 31 CFR 356, Appendix B."""

from datetime import date

from bot.bonds.flows import SinglePayment
from bot.bonds.schedule import month_length
from bot.bonds.terms import Unpriceable

_HALF_YEAR_DAYS = 183
_LONGEST_DAYS = 53 * 7


def price_at_discount(discount: float, settle: date, maturity: date) -> float:
    return 100 - discount * (maturity - settle).days / 360


def discount_at_price(price: float, settle: date, maturity: date) -> float:
    return (100 - price) * 360 / (maturity - settle).days


def bill_flows(settle: date, maturity: date) -> SinglePayment:
    """Timed in half years, so that the yield is the investment rate."""
    days = (maturity - settle).days
    if days > _LONGEST_DAYS:
        raise Unpriceable(f"a bill runs for a year at most, but {maturity} is {days} days after {settle}")
    return SinglePayment(maturity, 100.0, 2 * days / _days_in_year_after(settle), compounds=days > _HALF_YEAR_DAYS)


def _days_in_year_after(settle: date) -> int:
    year = settle.year if (settle.month, settle.day) < (2, 29) else settle.year + 1
    return 366 if month_length(year, 2) == 29 else 365
