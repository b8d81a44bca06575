"""Trades and positions."""

from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum

from msgspec import Struct


class Side(StrEnum):
    """Always our own side: we bid on a BWIC, and offer on an OWIC."""

    BID = "bid"
    OFFER = "offer"

    @property
    def sign(self) -> int:
        return 1 if self is Side.BID else -1


class Trade(Struct, frozen=True, omit_defaults=True):
    """A fill on the venue, or a trade that the desk did elsewhere."""

    trade_id: str
    """For a fill, its ExecID."""
    id: str
    side: Side
    face: int
    price: Decimal
    time: datetime
    accrued: Decimal | None = None
    net_money: Decimal | None = None
    fees: Decimal | None = None
    settles: date | None = None
    contra: str | None = None

    @property
    def signed_face(self) -> int:
        return self.side.sign * self.face


class Holding(Struct, frozen=True, omit_defaults=True):
    """A line of a positions file."""

    id: str
    face: int
    price: Decimal | None = None
    available: int | None = None
    """What may be sold, if not all of it."""
