"""What an operator can tell the bot to do."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from bot.model.adjustments import Adjustment
from bot.model.trades import Holding, Trade


class _Command(Struct, frozen=True, omit_defaults=True, tag_field="do"):
    """The base of the commands. The field `do` of a stored command says which one it is."""


class Halt(_Command, frozen=True, tag="halt"):
    """Stops quoting and withdraws every quote, until a `Resume`."""

    reason: str
    reduce_only: bool = False
    """If set, the bot goes on quoting wherever a fill would make a position smaller."""


class CancelAll(_Command, frozen=True, tag="cancel_all"):
    """Halts, and sends the venue a Cancel All (35=Z), which in market hours switches the account off."""

    reason: str


class Resume(_Command, frozen=True, tag="resume"):
    """Ends a halt, and switches failed strategies on again."""

    reason: str


class SetPositions(_Command, frozen=True, tag="set_positions"):
    """Replaces our positions with those of a positions file."""

    holdings: tuple[Holding, ...]
    as_of: datetime | None
    """The time at which the file was true, or None if it does not say."""
    partial: bool
    """If set, bonds that the file does not list keep their positions. Otherwise they become flat."""
    file: str
    timeless: bool = False
    """The file has today's date and no time, so it may be from before today's fills or after them."""


class AddTrades(_Command, frozen=True, tag="add_trades"):
    """Adds trades that the desk did elsewhere to our positions."""

    trades: tuple[Trade, ...]
    file: str


class SetSequence(_Command, frozen=True, tag="set_sequence"):
    """Sets the next FIX sequence numbers of one session. None leaves a number as it is."""

    session: Literal["rq", "tr", "dc"]
    inbound: int | None
    outbound: int | None
    reason: str


class Adjust(_Command, frozen=True, tag="adjust"):
    """Puts an adjustment in force. An override replaces any earlier one of the same bond."""

    adjustment: Adjustment


class ClearAdjustment(_Command, frozen=True, tag="clear_adjustment"):
    """Ends an adjustment before its time."""

    number: int
    reason: str = ""


Command = Halt | CancelAll | Resume | SetPositions | AddTrades | SetSequence | Adjust | ClearAdjustment


class Receipt(Struct, frozen=True, omit_defaults=True):
    """The bot's answer to a command."""

    applied: int = 0
    """How many positions or trades were taken. For other commands it is 1 if the command took effect."""
    notes: tuple[str, ...] = ()
    refusal: str | None = None
    """Why the command was refused, or None if it was not."""
    misused: bool = False
    """Whether it was refused because an argument is missing, which makes it a usage error."""
    adjustment: Adjustment | None = None
    """The adjustment that was made or cleared."""
