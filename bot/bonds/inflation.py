"""The index ratio of a TIPS, by 31 CFR 356, Appendix B."""

from calendar import monthrange
from collections.abc import Mapping
from datetime import date
from decimal import ROUND_HALF_UP, Decimal

from bot.bonds.terms import Unpriceable

Cpi = Mapping[date, float]
"""The CPI-U, not seasonally adjusted, by the first day of the month that it measures."""

_LAG_MONTHS = 3
_FIVE_DECIMALS = Decimal("0.00001")


def reference_cpi_on(day: date, cpi: Cpi) -> Decimal:
    """Returns a day's reference CPI.

    On the first of a month it is the CPI of three months before, and it runs straight from one first to the next.
    """
    level = _cpi_of(day, -_LAG_MONTHS, cpi)
    if day.day > 1:
        level += (_cpi_of(day, 1 - _LAG_MONTHS, cpi) - level) * (day.day - 1) / monthrange(day.year, day.month)[1]
    return level.quantize(_FIVE_DECIMALS, ROUND_HALF_UP)


def index_ratio(base_cpi: float, day: date, cpi: Cpi) -> float:
    """Returns what a dollar of face has grown to by a day, given the reference CPI of the bond's dated date."""
    return float((reference_cpi_on(day, cpi) / Decimal(str(base_cpi))).quantize(_FIVE_DECIMALS, ROUND_HALF_UP))


def _cpi_of(day: date, months_later: int, cpi: Cpi) -> Decimal:
    year, month = divmod(12 * day.year + day.month - 1 + months_later, 12)
    if (first := date(year, month + 1, 1)) not in cpi:
        raise Unpriceable(f"the index ratio of {day} needs the CPI of {first:%Y-%m}")
    return Decimal(str(cpi[first]))
