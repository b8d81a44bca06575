"""What a bond promises to pay."""

from datetime import date
from typing import Literal

from msgspec import Struct

Product = Literal["treasury", "agency", "corporate", "municipal"]
DayCount = Literal["30/360", "act/act"]
PRICED_KINDS = ("fixed", "zero", "bill")


class Call(Struct, frozen=True, array_like=True):
    """A date from which the issuer may redeem a bond early, and the price that it must pay until the next one."""

    start: date
    price: float


class Bond(Struct, frozen=True, omit_defaults=True):
    """A bond's identifiers and terms, as the reference store holds them."""

    id: str
    """The ISIN, derived from the CUSIP if need be, or the FIGI of a bond that has neither."""
    product: Product
    coupon: float
    maturity: date
    kind: str = "fixed"
    """Only `fixed`, `zero` and `bill` are priced. Any other kind is stored, and named when its RFO is passed."""
    cusip: str | None = None
    figi: str | None = None
    dated: date | None = None
    first_coupon: date | None = None
    frequency: int = 2
    day_count: DayCount | None = None
    """None stands for the product's usual one."""
    calls: tuple[Call, ...] | None = None
    """The call schedule, or () if the bond cannot be called. None means unknown, but no calls for a Treasury."""
    status: str | None = None
    factor: float = 1.0
    min_denomination: int | None = None
    increment: int | None = None
    issuer: str | None = None
    sector: str | None = None
    rating: str | None = None
    state: str | None = None
    tax_status: str | None = None
    issue_price: float | None = None
    description: str | None = None
    last_coupon: date | None = None
    """The last regular coupon before maturity. Only an odd last period needs it."""


class Unpriceable(ValueError):
    """The error raised when a bond's price or yield cannot be worked out from its terms.

    The text quotes the value at fault.
    """
