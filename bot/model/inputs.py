"""All that can happen to the core. Each is a row of the trail, whose kind is the tag here.

Stored rows are never rewritten, so a field may be added, with a default, and never changed or removed.
"""

from datetime import date, datetime
from decimal import Decimal
from typing import Any, Literal

from msgspec import Struct, field

from bot.model.commands import Command
from bot.model.moment import Moment
from bot.model.reference import Batch
from bot.model.trades import Side
from bot.model.view import NO_BOOK, Book, Plugin, StrategyResult

Session = Literal["rq", "tr", "dc", "ob", "md"]
TRADING: tuple[Session, ...] = ("rq", "tr", "dc")
FEEDS: tuple[Session, ...] = ("ob", "md")
MarketState = Literal["unknown", "halted", "open", "closed", "pre-open"]
QuoteStatus = Literal["accepted", "cancelled", "rejected"]
Action = Literal["quote", "change", "withdrawal", "cancel all"]


class Record(Struct, frozen=True, omit_defaults=True, tag_field="kind", gc=False):
    pass


class Input(Record, frozen=True):
    pass


class Security(Struct, frozen=True, array_like=True, gc=False):
    """A bond as the venue names it."""

    id: str
    source: str
    """Tag 22."""


class Envelope(Struct, frozen=True, omit_defaults=True, gc=False):
    session: Session
    number: int
    sent: datetime
    """For a resend, when it was first sent."""
    received: Moment
    text: str
    resent: bool = False


# From the venue


class Message(Input, frozen=True):
    fix: Envelope


class QuoteRequest(Message, frozen=True, tag="request"):
    rfo: str
    security: Security
    side: Side
    face: int
    summon: bool = False
    valid_until: datetime | None = None
    expire_time: datetime | None = None
    book: Book = NO_BOOK
    """As it stood when the request was taken up."""


class BadQuoteRequest(Message, frozen=True, tag="bad_request"):
    rfo: str
    reason: str
    detail: str


class Minima(Struct, frozen=True, array_like=True, gc=False):
    """The venue's rules for taking part of a quote, in face. Zero stands for a rule that it did not state."""

    quantity: int
    """MINQTY: the least that may be taken."""
    increment: int
    """MININCR: what is taken must be a multiple of this."""
    denomination: int
    """MINDNOM: the least that a taker may leave. It binds only the taker."""

    def tradable(self, face: int) -> int:
        """Returns the largest open size up to `face` that can trade, or 0 if there is none."""
        face -= face % (self.increment or 1)
        return face if face >= self.quantity else 0


class QuoteStatusReport(Message, frozen=True, tag="quote_report"):
    quote_id: str
    status: QuoteStatus
    request_id: str | None = None
    price: Decimal | None = None
    """The price that it echoes, if any. That of a withdrawal is zero."""
    note: str = ""
    minima: Minima | None = None


class TradeReport(Struct, frozen=True, omit_defaults=True):
    """What an execution report says about trades."""

    form: Literal["fill", "ticket", "correction", "bust"]
    """A "fill" looks like one. It may yet prove to be the ticket."""
    exec_id: str
    order_id: str
    quote_id: str
    security: Security
    side: Side
    face: int
    price: Decimal
    total: int
    time: datetime
    sent: datetime
    done: bool = False
    """The order has left the book."""
    refers_to: str | None = None
    accrued: Decimal | None = None
    net_money: Decimal | None = None
    fees: Decimal | None = None
    settles: date | None = None
    contra: str | None = None
    by_hand: bool = False
    """Entered on the venue's own screen."""
    odd: bool = False
    """In a form that the venue does not document."""
    contra_clearer: str | None = None
    contra_account: str | None = None
    clearing_account: str | None = None
    principal: Decimal | None = None
    yield_: Decimal | None = field(default=None, name="yield")


class ExecutionReport(Message, frozen=True, tag="execution"):
    report: TradeReport


class MarketStatus(Message, frozen=True, tag="market_status"):
    state: MarketState


class BookCleared(Message, frozen=True, tag="book_cleared"):
    """The venue's own Cancel All."""


class MessageRejected(Message, frozen=True, tag="message_rejected"):
    """A 35=j or 35=3, which means that the venue did not act on a message of ours."""

    note: str
    quote_id: str | None = None
    """The QuoteID of the message that tag 45 refers to, if that was a 35=S."""
    price: Decimal | None = None
    """The price in that message, which is zero for a withdrawal."""


class MessagesSkipped(Message, frozen=True, tag="messages_skipped"):
    """A SequenceReset with 123=N, or a Logon with 141=Y, has skipped these sequence numbers."""

    first: int
    last: int | None = None
    """None after a Logon with 141=Y, which does not say how far the old numbers had got."""


class UnreadableReport(Message, frozen=True, tag="unreadable"):
    """An execution report that makes no sense. It may be a fill."""

    problem: str


class OtherMessage(Message, frozen=True, tag="other_message"):
    pass


# From the sessions


class LoggedOn(Input, frozen=True, tag="logged_on"):
    session: Session


class CaughtUp(Message, frozen=True, tag="caught_up"):
    """The answer to our TestRequest, so all that the venue sent before it has arrived."""


class LoggedOut(Input, frozen=True, tag="logged_out"):
    session: Session
    note: str = ""
    out_of_step: Literal["inbound", "outbound"] | None = None
    """Which sequence number was too low for the other side, if that was the cause."""
    refused: bool = False
    """Whether it was our Logon that failed, so that the session was never up."""


class HoursChanged(Input, frozen=True, tag="hours_changed"):
    """The hours of the connection have opened or closed."""

    closed_until: datetime | None = None


class SequenceRestarted(Input, frozen=True, tag="sequence_restarted"):
    """Both sequence numbers of the session have restarted at 1, as `venue.sequence_reset` asks."""

    session: Session


class VenueSilent(Input, frozen=True, tag="venue_silent"):
    """The venue has stopped answering our quotes, or has started again."""

    silent: bool


class MessageLost(Input, frozen=True, tag="message_lost"):
    """The FIX engine rejected a message of the venue's, unseen."""

    session: Session
    text: str


class Sent(Input, frozen=True, tag="sent"):
    rfo: str | None
    action: Action
    text: str
    """Empty for a shadow quote, which goes nowhere."""


class Unsent(Input, frozen=True, tag="unsent"):
    rfo: str | None
    action: Action
    reason: str


# From market data


class BookChanged(Input, frozen=True, tag="book"):
    security: str
    book: Book


class TradePrinted(Input, frozen=True, tag="print"):
    security: str
    price: float
    face: int


class FeedStatus(Input, frozen=True, tag="feed"):
    session: Session
    up: bool


# From the process


class Started(Input, frozen=True, tag="started"):
    release: str
    trading: bool = True
    """False when a command only borrows the trail of a stopped bot."""


class Stopping(Input, frozen=True, tag="stopping"):
    pass


class Configured(Input, frozen=True, tag="configured"):
    settings: dict[str, Any]
    plugins: tuple[Plugin, ...]
    owner: str = ""
    changes: tuple[str, ...] = ()
    loosened: tuple[str, ...] = ()

    @property
    def params(self) -> list[dict[str, Any]]:
        """Of each plugin."""
        return [route.get("params", {}) for route in self.settings["strategy"]]


class BatchesAdopted(Input, frozen=True, tag="adopted"):
    batches: tuple[Batch, ...]


class CommandReceived(Input, frozen=True, tag="commanded"):
    id: str
    user: str
    command: Command


class StrategyAnswered(Input, frozen=True, tag="answer"):
    rfo: str
    ask: int
    result: StrategyResult


class TimerFired(Input, frozen=True, tag="woke"):
    pass


class ClockChecked(Input, frozen=True, tag="clock_checked"):
    drift: float
    """Seconds by which our clock is ahead of the venue's, transit included."""


class DayEnded(Input, frozen=True, tag="day_ended"):
    day: date
    summary: dict[str, Any]


class Incident(Input, frozen=True, tag="trouble"):
    """Something outside the core that an operator must hear of."""

    topic: str
    text: str
    halts: bool = False


class TrailFailed(Input, frozen=True, tag="trail_failed"):
    error: str


class TrailRecovered(Input, frozen=True, tag="trail_mended"):
    pass
