"""The IRS de minimis rule for tax-exempt bonds.

A buyer's discount is a capital gain while it is less than a quarter point for each full year to maturity. From there
down all of it is ordinary income, so prices fall faster than yields alone would say.
"""

import re
from contextlib import suppress
from datetime import date

from msgspec.structs import replace

from bot.bonds.pricing import Pricing
from bot.bonds.terms import Bond, Unpriceable

PAR = 100.0
_POINTS_PER_YEAR = 0.25

_TAXABLE = re.compile(r"(?<!non)(?<!not)taxable|no[nt](tax)?exempt")


def de_minimis_range(bond: Bond, settle: date) -> tuple[float, float] | None:
    """Returns the lowest and the highest that the threshold price can be, or None unless the bond is tax-exempt.

    Only a municipal whose terms give its tax status and its issue price counts as tax-exempt.
    """
    if bond.product != "municipal" or bond.issue_price is None or not is_exempt(bond.tax_status or ""):
        return None
    maturity = bond.maturity
    full_years = maturity.year - settle.year - ((maturity.month, maturity.day) < (settle.month, settle.day))
    low, high = _adjusted_issue_price(bond, bond.issue_price, settle)
    return low - _POINTS_PER_YEAR * full_years, high - _POINTS_PER_YEAR * full_years


def is_exempt(tax_status: str) -> bool:
    """Vendors put the federal status first, as in "Fed taxable/St tax-exempt"."""
    federal = re.sub("[^a-z]", "", tax_status.casefold().partition("/")[0])
    return bool(federal) and not _TAXABLE.search(federal)


def _adjusted_issue_price(bond: Bond, issue_price: float, settle: date) -> tuple[float, float]:
    """An original discount accretes to par at a constant yield. With no dated date, we cannot say how far it has."""
    if issue_price >= PAR:
        return PAR, PAR
    if bond.dated:
        to_maturity = replace(bond, calls=(), redemption=None, sinks=None)
        with suppress(Unpriceable):
            issue_yield = Pricing(to_maturity, bond.dated).at_price(issue_price).yield_
            accreted = Pricing(to_maturity, settle).at_yield(issue_yield).price
            return accreted, accreted
    return issue_price, PAR
