"""What an operator can tell the bot to do."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from bot.model.trades import Holding, Trade


class _Command(Struct, frozen=True, omit_defaults=True, tag_field="do"):
    pass


class Halt(_Command, frozen=True, tag="halt"):
    reason: str
    reduce_only: bool = False


class CancelAll(_Command, frozen=True, tag="cancel_all"):
    reason: str


class Resume(_Command, frozen=True, tag="resume"):
    reason: str


class SetPositions(_Command, frozen=True, tag="set_positions"):
    holdings: tuple[Holding, ...]
    as_of: datetime | None
    partial: bool
    file: str
    timeless: bool = False
    """The file has today's date and no time, so it may be from before today's fills or after them."""


class AddTrades(_Command, frozen=True, tag="add_trades"):
    trades: tuple[Trade, ...]
    file: str


class SetSequence(_Command, frozen=True, tag="set_sequence"):
    session: Literal["rq", "tr", "dc"]
    inbound: int | None
    outbound: int | None
    reason: str


Command = Halt | CancelAll | Resume | SetPositions | AddTrades | SetSequence


class Receipt(Struct, frozen=True, omit_defaults=True):
    applied: int = 0
    notes: tuple[str, ...] = ()
    refusal: str | None = None
    misused: bool = False
    """The refusal is for want of an argument."""
