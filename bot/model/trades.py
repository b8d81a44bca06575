"""Trades and positions."""

from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum

from msgspec import Struct, field


class Side(StrEnum):
    """Our own side of a quote or a trade: we bid on a BWIC, and offer on an OWIC."""

    BID = "bid"
    OFFER = "offer"

    def __init__(self, value: str) -> None:
        self.sign = 1 if value == "bid" else -1


class Trade(Struct, frozen=True, omit_defaults=True, gc=False):
    """A fill on the venue, or a trade that the desk did elsewhere."""

    trade_id: str
    """The ExecID (tag 17) of a fill, or the desk's own ID for a trade done elsewhere."""
    id: str
    """The ID of the bond."""
    side: Side
    face: int
    price: Decimal
    time: datetime
    accrued: Decimal | None = None
    net_money: Decimal | None = None
    fees: Decimal | None = None
    settles: date | None = None
    contra: str | None = None
    """The contra's MPID (party role 17)."""
    contra_clearer: str | None = None
    """The DTCC code of the contra's clearing firm (party role 18)."""
    contra_account: str | None = None
    """The contra's account at its clearing firm (tag 523 under role 17 or 18)."""
    clearing_account: str | None = None
    """Our account at our clearing firm (tag 523 under role 4)."""
    principal: Decimal | None = None
    """Face times price in dollars, as the venue states it (tag 381)."""
    yield_: Decimal | None = field(default=None, name="yield")
    """The yield of the trade, as the venue states it (tag 236)."""

    @property
    def signed_face(self) -> int:
        return self.side.sign * self.face


class Holding(Struct, frozen=True, omit_defaults=True):
    """One line of a positions file: the face that we hold of one bond, negative if we are short."""

    id: str
    face: int
    price: Decimal | None = None
    available: int | None = None
    """The face that may be sold, or None if all of it may."""


class PastQuote(Struct, frozen=True, array_like=True, gc=False):
    """What is kept of a quote so that a fill can be recognised as ours, even long after the quote has ended."""

    rfo: str
    bond: str
    side: Side
    max_face: int
    """The largest face that could have traded."""
    worst_price: Decimal
    """The highest bid or the lowest offer that the quote ever had."""


class PositionChange(Struct, frozen=True, array_like=True, gc=False):
    """What one trade, or the undoing of one, did to a position."""

    time: datetime
    trade_id: str
    face: int
    """The face bought, or negative for face sold."""
    price: Decimal
