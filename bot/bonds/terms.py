"""What a bond promises to pay."""

from datetime import date
from typing import Literal

from msgspec import Struct

Product = Literal["treasury", "agency", "corporate", "municipal"]
DayCount = Literal["30/360", "act/act"]
CallStyle = Literal["continuous", "discrete", "once", "make-whole"]
PRICED_KINDS = ("fixed", "zero", "bill")
"""The kinds that are priced with no further terms. A `tips`, a `step-up` and a `sinking` bond need theirs."""


class Call(Struct, frozen=True, array_like=True):
    """A date from which the issuer may redeem a bond early, and the price that it must pay until the next one."""

    start: date
    price: float


class Redemption(Struct, frozen=True, array_like=True):
    """The day on which a called or pre-refunded bond will be redeemed, and the price that will be paid."""

    day: date
    price: float


class Sink(Struct, frozen=True, array_like=True):
    """A payment of a sinking fund: the day on which it repays part of the bond at par, in percent of original face."""

    day: date
    percent: float


class Step(Struct, frozen=True, array_like=True):
    """A change of coupon: the day from which interest accrues at the new rate, and that rate in percent."""

    start: date
    coupon: float


class Bond(Struct, frozen=True, omit_defaults=True):
    """A bond's identifiers and terms, as the reference store holds them."""

    id: str
    """The ISIN, derived from the CUSIP if need be, or the FIGI of a bond that has neither."""
    product: Product
    coupon: float
    maturity: date
    kind: str = "fixed"
    """A kind that is not priced is stored all the same, and named when its RFO is passed."""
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
    call_style: CallStyle | None = None
    """When the `calls` may be used. None stands for `continuous`."""
    redemption: Redemption | None = None
    """Set once the bond is called or pre-refunded. It then takes the place of the maturity and of the calls."""
    sinks: tuple[Sink, ...] | None = None
    """The sinking fund, in order of date, or () if the desk has said `none`. Maturity repays whatever is left."""
    steps: tuple[Step, ...] | None = None
    """The changes of coupon, in order of date. `coupon` holds until the first of them."""
    seniority: str | None = None
    reference_cpi: float | None = None
    """The reference CPI of a TIPS's original dated date, from which its index ratio is measured."""
    end_of_month: bool | None = None
    """Whether a bond that is due on a month's last day pays on last days. None stands for the product's usual rule."""


class Unpriceable(ValueError):
    """The error raised when a bond's price or yield cannot be worked out from its terms.

    The text quotes the value at fault.
    """
