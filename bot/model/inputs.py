"""All that can happen to the core. Each input is a row of the trail, whose kind is the tag here.

Stored rows are never rewritten, so a field may be added, with a default, and never changed or removed. A field `rfo` is
the ID of an RFO (tag 131), and a `face` is in dollars of face value.
"""

from datetime import date, datetime
from decimal import Decimal
from typing import Any, Literal

from msgspec import Struct, field

from bot.model.commands import Command
from bot.model.estimates import PrintSide
from bot.model.moment import Moment
from bot.model.reference import Batch, Restriction
from bot.model.trades import PastQuote, PositionChange, Side, Trade
from bot.model.view import NO_BOOK, Book, Plugin, StrategyResult

Session = Literal["rq", "tr", "dc", "ob", "md"]
"""The venue's FIX sessions: requests and quotes, trading, drop copy, order book and market data."""
TRADING: tuple[Session, ...] = ("rq", "tr", "dc")
FEEDS: tuple[Session, ...] = ("ob", "md")
MarketState = Literal["unknown", "halted", "open", "closed", "pre-open"]
QuoteStatus = Literal["accepted", "cancelled", "rejected"]
Action = Literal["quote", "change", "withdrawal", "cancel all"]
"""The kinds of message that the core can have sent."""


class Record(Struct, frozen=True, omit_defaults=True, tag_field="kind", gc=False):
    """Anything that is stored in the audit trail: an input that reached the core, or a fact that it decided."""


class Input(Record, frozen=True):
    """Something that happened outside the core, and that the core is told of."""


class Security(Struct, frozen=True, array_like=True, gc=False):
    """A bond as the venue names it."""

    id: str
    source: str
    """The kind of identifier, as in SecurityIDSource (tag 22)."""


class Envelope(Struct, frozen=True, omit_defaults=True, gc=False):
    """The header of a FIX message from the venue, with the time of its receipt and its whole text."""

    session: Session
    number: int
    """The sequence number (tag 34)."""
    sent: datetime
    """The SendingTime (tag 52) or, for a resend, the time when it was first sent."""
    received: Moment
    text: str
    resent: bool = False


# These inputs come from the venue.


class Message(Input, frozen=True):
    """An input that is a FIX message from the venue."""

    fix: Envelope


class QuoteRequest(Message, frozen=True, tag="request"):
    """The venue has sent an RFO (35=R). Its side is ours."""

    rfo: str
    security: Security
    side: Side
    face: int
    summon: bool = False
    valid_until: datetime | None = None
    """The end of the time to answer (tag 62)."""
    expire_time: datetime | None = None
    """The end of the time for which a quote is to stand (tag 126)."""
    book: Book = NO_BOOK
    """The bond's order book as it stood when the request was taken from the queue."""


class BadQuoteRequest(Message, frozen=True, tag="bad_request"):
    """The venue has sent an RFO (35=R) that cannot be read. It is passed with this reason."""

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
    """The venue has accepted, rejected or cancelled a quote, a change or a withdrawal, in a 35=AI or a 35=8."""

    quote_id: str
    status: QuoteStatus
    request_id: str | None = None
    price: Decimal | None = None
    """The price that the report echoes, if any. That of a withdrawal is zero."""
    note: str = ""
    minima: Minima | None = None


class TradeReport(Struct, frozen=True, omit_defaults=True, gc=False):
    """What an execution report says about a trade. The fields that `Trade` also has are described there."""

    form: Literal["fill", "ticket", "correction", "bust"]
    """The kind of report. A ticket closes an order and repeats its total, and a "fill" may yet prove to be one."""
    exec_id: str
    order_id: str
    quote_id: str
    security: Security
    side: Side
    face: int
    price: Decimal
    total: int
    """The face that the order has filled so far (tag 14)."""
    time: datetime
    sent: datetime
    done: bool = False
    """Whether the order has left the order book."""
    refers_to: str | None = None
    """The ExecID that a correction or a bust amends (tag 19)."""
    accrued: Decimal | None = None
    net_money: Decimal | None = None
    fees: Decimal | None = None
    settles: date | None = None
    contra: str | None = None
    by_hand: bool = False
    """Whether the order was entered on the venue's own screen."""
    odd: bool = False
    """Whether the report is in a form that the venue does not document."""
    contra_clearer: str | None = None
    contra_account: str | None = None
    clearing_account: str | None = None
    principal: Decimal | None = None
    yield_: Decimal | None = field(default=None, name="yield")


def order_key(report: TradeReport) -> str:
    return f"{report.quote_id}/{report.order_id}"


class ExecutionReport(Message, frozen=True, tag="execution"):
    """The venue has reported a fill, an order's closing total, a correction or a bust (35=8), on any session."""

    report: TradeReport


class MarketStatus(Message, frozen=True, tag="market_status"):
    """The venue has said whether the market is open (35=h), as it does at logon and on each change."""

    state: MarketState


class BookCleared(Message, frozen=True, tag="book_cleared"):
    """The venue has cancelled every order with a Cancel All of its own (35=Z), as it may when the market halts."""


class MessageRejected(Message, frozen=True, tag="message_rejected"):
    """The venue has rejected a message of ours (35=j or 35=3), which means that it did not act on it."""

    note: str
    quote_id: str | None = None
    """The QuoteID of the message that tag 45 refers to, if that was a 35=S."""
    price: Decimal | None = None
    """The price in that message, which is zero for a withdrawal."""


class MessagesSkipped(Message, frozen=True, tag="messages_skipped"):
    """A SequenceReset with 123=N, or a Logon with 141=Y, has skipped these sequence numbers."""

    first: int
    last: int | None = None
    """The last number skipped. It is None after a Logon with 141=Y, which does not say how many there were."""


class UnreadableReport(Message, frozen=True, tag="unreadable"):
    """The venue has sent an execution report that makes no sense. It may be a fill, so the bot halts."""

    problem: str


class OtherMessage(Message, frozen=True, tag="other_message"):
    """The venue has sent a message that needs no decision. It is recorded for its text and its sequence number."""


# These inputs come from the FIX sessions.


class LoggedOn(Input, frozen=True, tag="logged_on"):
    """A FIX session has logged on. The venue may still have messages to resend on it."""

    session: Session


class CaughtUp(Message, frozen=True, tag="caught_up"):
    """The venue has answered our TestRequest after a logon, so all that it sent before has arrived."""


class LoggedOut(Input, frozen=True, tag="logged_out"):
    """A FIX session has logged out or lost its connection, or its logon was refused."""

    session: Session
    note: str = ""
    out_of_step: Literal["inbound", "outbound"] | None = None
    """Which sequence number was too low for the other side, if that was the cause."""
    refused: bool = False
    """Whether it was our Logon that failed, so that the session was never up."""


class HoursChanged(Input, frozen=True, tag="hours_changed"):
    """The hours of the connection have opened or closed."""

    closed_until: datetime | None = None
    """The time of the next opening, or None if the hours have just opened."""


class SequenceRestarted(Input, frozen=True, tag="sequence_restarted"):
    """Both sequence numbers of the session have restarted at 1, as `venue.sequence_reset` asks."""

    session: Session


class VenueSilent(Input, frozen=True, tag="venue_silent"):
    """Says whether the venue has stopped acknowledging our quotes (`silent` is true) or has started again."""

    silent: bool
    behind: bool = False
    """Whether it does still answer, but so slowly that new quotes would miss their deadline."""


class MessageLost(Input, frozen=True, tag="message_lost"):
    """The FIX engine has rejected a message from the venue before the bot could read it. It may have been a fill."""

    session: Session
    text: str


class Sent(Input, frozen=True, tag="sent"):
    """A quote, a change, a withdrawal or a Cancel All has been handed to its FIX session."""

    rfo: str | None
    action: Action
    text: str
    """The FIX message. It is empty for a shadow quote, which goes nowhere."""


class Unsent(Input, frozen=True, tag="unsent"):
    """A message that the core decided on was not sent, because it was too late or its session was down."""

    rfo: str | None
    action: Action
    reason: str


# These inputs come from the market data.


class BookChanged(Input, frozen=True, tag="book"):
    """The top of the order book has changed, in a bond that has an open RFO or is a benchmark."""

    security: str
    book: Book


class TradePrinted(Input, frozen=True, tag="print"):
    """The market data shows a trade in a bond that has an open RFO. It is recorded for backtests."""

    security: str
    price: float
    face: int
    side: PrintSide | None = None
    """The taker's side, if the venue says. The taker is counted as a customer."""


class FeedStatus(Input, frozen=True, tag="feed"):
    """A market data session, OB or MD, has come up or gone down."""

    session: Session
    up: bool


# These inputs come from the bot's own process.


class Started(Input, frozen=True, tag="started"):
    """The process has started. Nothing is known any longer of the sessions or the market."""

    release: str
    trading: bool = True
    """This is False when a command only opens the trail of a stopped bot to record itself."""


class Stopping(Input, frozen=True, tag="stopping"):
    """The process has been asked to stop, so every quote is to be withdrawn."""


class Configured(Input, frozen=True, tag="configured"):
    """New settings or strategy code have come into force, at a start or after an edit."""

    settings: dict[str, Any]
    plugins: tuple[Plugin, ...]
    owner: str = ""
    """The user who owns the settings file."""
    changes: tuple[str, ...] = ()
    """What differs from the version before, in words."""
    loosened: tuple[str, ...] = ()
    """The limits that the changes loosen."""

    @property
    def params(self) -> list[dict[str, Any]]:
        """The parameters of each strategy, in the order of `plugins`."""
        return [route.get("params", {}) for route in self.settings["strategy"]]


class BatchesAdopted(Input, frozen=True, tag="adopted"):
    """Imports of reference data have finished, and the core reads them from now on."""

    batches: tuple[Batch, ...]


class RestrictionsWaiting(Input, frozen=True, tag="restrictions_waiting"):
    """The restricted lists in the inbox have changed. What they name is restricted while they wait to be imported."""

    entries: tuple[Restriction, ...]
    """All that those lists name. It is empty once the last of them has left the inbox."""


class CommandReceived(Input, frozen=True, tag="commanded"):
    """An operator's command has arrived. It may arrive again under the same ID, and takes effect only once."""

    id: str
    user: str
    command: Command


class StrategyAnswered(Input, frozen=True, tag="answer"):
    """A strategy has answered a price request, or has failed or run out of time."""

    rfo: str
    ask: int
    """The serial number of the `PriceRequested` that this answers."""
    result: StrategyResult


class OrderRecalled(Input, frozen=True, tag="recalled"):
    """The trail has been searched for the order of a report, since the ledger may have forgotten that order."""

    execution: ExecutionReport
    """The report that waits to be booked."""
    reports: tuple[TradeReport, ...] = ()
    """The order's earlier reports, in the order of their arrival."""
    trades: tuple[Trade, ...] = ()
    """The trades that stand from those reports."""
    quotes: dict[str, PastQuote] = {}
    """The quote that the order came from, by its QuoteID, if it was ours."""
    moves: dict[str, list[PositionChange]] = {}
    """The moves that were folded into the bond's position, by the ID of the bond, if the order's are among them."""
    problem: str = ""
    """Why the search failed, in which case the report goes on waiting."""


class TimerFired(Input, frozen=True, tag="woke"):
    """The time that `Core.next_due` named has come."""


class RevaluationDue(Input, frozen=True, tag="revaluation"):
    """The engine has a moment in which to value the next slice of a large portfolio."""


class ClockChecked(Input, frozen=True, tag="clock_checked"):
    """Our clock has been compared with the SendingTime of the venue's recent messages, as it is regularly."""

    drift: float
    """The seconds by which our clock is ahead of the venue's, time in transit included."""


class DayEnded(Input, frozen=True, tag="day_ended"):
    """The end-of-day job has run, and this is its summary of the day."""

    day: date
    summary: dict[str, Any]


class Incident(Input, frozen=True, tag="trouble"):
    """Something has gone wrong outside the core. It raises an alert, and halts the bot if `halts` is set."""

    topic: str
    text: str
    halts: bool = False


class TrailFailed(Input, frozen=True, tag="trail_failed"):
    """A commit to the trail has failed, so the bot must withdraw its quotes, log out and halt."""

    error: str


class TrailRecovered(Input, frozen=True, tag="trail_mended"):
    """The trail can be written again after a failure. The bot stays halted until `resume`."""
