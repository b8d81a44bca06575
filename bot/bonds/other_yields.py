"""The yields that `bond` and `calc` show beside the yield to worst. No quote depends on them."""

from contextlib import suppress
from datetime import date

from msgspec import Struct
from msgspec.structs import replace

from bot.bonds.pricing import Convention, Pricing, years_between
from bot.bonds.sinking import average_life_date, repayments
from bot.bonds.terms import Bond, Redemption, Unpriceable


class OtherYields(Struct):
    """A bond's yields at a price if it is never called. A figure that does not apply to the bond is None."""

    yield_to_maturity: float | None = None
    average_life: float | None = None
    """The years until the sinking fund and the maturity repay the principal, on average."""
    yield_to_average_life: float | None = None
    """The yield if all of the principal were repaid at the end of the average life."""


def other_yields(bond: Bond, settle: date, price: float, convention: Convention = "street") -> OtherYields:
    """Returns the yields of a bond that `Pricing` can price. One that has been called has none."""
    found, uncalled = OtherYields(), replace(bond, calls=())
    if bond.redemption:
        return found
    with suppress(Unpriceable):
        found.yield_to_maturity = Pricing(uncalled, settle, convention).at_price(price).yield_
        if bond.sinks:
            day = average_life_date(repayments(bond, settle), settle, bond.maturity)
            found.average_life = years_between(settle, day)
            bullet = replace(uncalled, kind="fixed", sinks=None, redemption=Redemption(day, 100.0))
            found.yield_to_average_life = Pricing(bullet, settle, convention).at_price(price).yield_
    return found
