"""All that the core can decide. Each fact is a row of the trail, whose kind is the tag here.

Stored rows are never rewritten, so a field may be added, with a default, and never changed or removed. A field `rfo` is
the ID of an RFO (tag 131), and a `face` is in dollars of face value.
"""

from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from typing import Literal

from msgspec import Struct, field

from bot.model.adjustments import Adjustment, Widening
from bot.model.commands import Receipt
from bot.model.inputs import ExecutionReport, Record, Security, Session
from bot.model.moment import Moment
from bot.model.trades import Holding, Side, Trade
from bot.model.view import Fair


class Fact(Record, frozen=True):
    """Something that the core decided in answer to an input. A restart applies the recorded facts again."""


class QuoteEvent(StrEnum):
    """What can happen to an RFO or to its quote. `bot.core.state.lifecycle` says which phase each leads to."""

    PASSED = "passed"
    QUOTED = "quoted"
    SENT = "sent"
    ACCEPTED = "accepted"
    REJECTED = "rejected"
    CHANGED = "changed"
    CHANGE_FAILED = "change failed"
    WITHDRAWN = "withdrawn"
    CANCELLED = "cancelled"
    FILLED = "filled"
    CROSSED = "crossed"  # The quote ended while a change was on its way.
    GONE = "gone"  # A withdrawal found nothing on the order book.
    SETTLED = "settled"  # The wait for a late fill is over. This is not the settlement of a trade.
    DISCONNECTED = "disconnected"


class Order(Struct, frozen=True, omit_defaults=True, gc=False):
    """A quote as it goes to the venue. A price and a face of zero withdraw it."""

    rfo: str
    quote_id: str
    security: Security
    side: Side
    price: Decimal
    face: int
    summon: bool = False
    all_or_none: bool = False
    shadow: bool = False
    """Whether the quote was decided in shadow mode, and so is never sent."""
    widening: Widening | None = None

    @property
    def strategy_price(self) -> Decimal:
        """The price without any widening."""
        return self.price + self.side.sign * self.widening.points if self.widening else self.price


class RfoOpened(Fact, frozen=True, tag="opened"):
    """A request has passed its first checks, and is now to be priced."""

    rfo: str
    bond: str
    answer_by: Moment
    """The last moment at which a quote may leave: ValidUntilTime (tag 62) less the safety margin."""
    expires: Moment
    """The moment at which we withdraw the quote: ExpireTime (tag 126)."""


class PriceRequested(Fact, frozen=True, tag="asked"):
    """A strategy is asked for a price: for a new RFO, or again when fair value or the order book has moved."""

    rfo: str
    ask: int
    """The serial number of this request, which its answer carries. It has nothing to do with an ask price."""
    strategy: str
    fair: Fair
    dv01: float
    """The DV01 of all our positions, in dollars."""
    version: int
    """The version of the settings in force."""
    batch: int
    """The number of the newest batch of reference data in use."""
    urgent: bool = False
    """Whether the live price now breaks a limit, so that it is withdrawn unless it changes in a moment."""
    afresh: bool = False
    """Whether a live quote is priced as if its RFO were new, by `price` and not by `reprice`, after an override."""


class Passed(Fact, frozen=True, tag="passed"):
    """We do not quote on an RFO, because a check refused it or the strategy declined."""

    rfo: str
    reason: str
    version: int
    """The version of the settings in force."""
    batch: int
    """The number of the newest batch of reference data in use."""
    detail: str = ""
    limit: float | None = None
    """If a limit caused the pass, this is the limit, and `value` is the figure that broke it."""
    value: float | None = None
    repeat: bool = False
    """Whether this passes a second request under the same ID, which leaves the first as it is."""


class Quoted(Fact, frozen=True, tag="quoted"):
    """A strategy's price has passed the risk gate. The quote is sent once this fact is committed."""

    rfo: str
    quote_id: str
    bond: str
    side: Side
    price: Decimal
    face: int
    fair: float
    """The fair value that the risk gate checked the price against."""
    strategy: str
    version: int
    """The version of the settings in force."""
    batch: int
    """The number of the newest batch of reference data in use."""
    all_or_none: bool = False
    shadow: bool = False
    widening: Widening | None = None
    """The part of `price` that comes from a trader's adjustments."""


class QuoteChanged(Fact, frozen=True, tag="changed"):
    """A new price or size for a live quote has passed the risk gate. The other fields are as in `Quoted`."""

    rfo: str
    price: Decimal
    face: int
    fair: float
    version: int
    batch: int
    widening: Widening | None = None


UNCHANGED = "unchanged"
"""The reason for which a price is kept if the strategy wants no other."""


class PriceKept(Fact, frozen=True, tag="kept"):
    """A live quote keeps its price after a repricing: the strategy left it, or the risk gate refused the change."""

    rfo: str
    reason: str
    detail: str = ""
    limit: float | None = None
    value: float | None = None


class Withdrawn(Fact, frozen=True, tag="withdrawn"):
    """We withdraw a quote, or repeat its withdrawal. It counts as live until the venue confirms its end."""

    rfo: str
    cause: str


class QuoteTransition(Fact, frozen=True, tag="moved"):
    """A quote moves on in its life, because of the venue's answer, a fill, a disconnect or a timer."""

    rfo: str
    event: QuoteEvent
    note: str = ""


class Booked(Fact, frozen=True, tag="booked"):
    """An execution report has changed our trades.

    A fill has `trade` alone, a bust has `replaces` alone, and a correction has both.
    """

    exec_id: str
    """The ExecID of the report that caused the booking."""
    order: str
    """The key of the order in the ledger, which joins our QuoteID and the venue's OrderID."""
    effective: datetime
    """The time from which the booking counts. A positions file of this time or later already includes it."""
    trade: Trade | None = None
    replaces: Trade | None = None
    rfo: str | None = None
    dv01: float = 0.0
    """The dollars of DV01 that the trade adds, negative for a sale."""

    @property
    def legs(self) -> list[tuple[Trade, int]]:
        """The trade that is taken out, with the sign -1, and then the one that is put in, with the sign +1."""
        return [(trade, sign) for trade, sign in ((self.replaces, -1), (self.trade, 1)) if trade]


class TradeImported(Fact, frozen=True, tag="entered"):
    """A trade that the desk did elsewhere is added to our positions, by an `AddTrades` command."""

    trade: Trade


class ReconciliationBreak(Fact, frozen=True, tag="doubted"):
    """The venue's reports about one order do not add up yet. The bot halts if that lasts."""

    key: str
    """The key of the order in the ledger, or the ExecID of a correction or bust whose fill is missing."""
    problem: str
    bond: str
    side: Side
    face: int
    """The face that is reported and not booked. It counts against the limits meanwhile."""
    rfo: str | None = None
    overdue: bool = False
    """Whether the break has lasted too long and has halted the bot. `resume` then resolves it."""
    waiting: ExecutionReport | None = None
    """A report that waits for its order to be recalled, or for the fill that it overtook. `resume` leaves it."""


class BreakResolved(Fact, frozen=True, tag="reconciled"):
    """A reconciliation break has ended: the missing reports came, or an operator resumed."""

    key: str
    rfo: str | None = None


class PositionsSet(Fact, frozen=True, tag="positions_set"):
    """A positions file has replaced our positions, by a `SetPositions` command."""

    holdings: tuple[Holding, ...]
    as_of: datetime
    partial: bool


class OpeningPricesSet(Fact, frozen=True, tag="valued"):
    """Bonds are valued for the first time today. The day's profit and loss is counted from these prices."""

    day: date
    prices: dict[str, float]


class BenchmarkObserved(Fact, frozen=True, tag="observed"):
    """The market in a benchmark bond has moved."""

    bond: str
    yield_: float | None = field(name="yield")
    """The yield at the mid of that market, or None once the market is not to be trusted."""


class Halted(Fact, frozen=True, tag="halted"):
    """Quoting stops until `resume`, on an operator's command or because the bot found something wrong."""

    reason: str
    by: str
    reduce_only: bool = False


class Resumed(Fact, frozen=True, tag="resumed"):
    """An operator has ended the halt, and has switched any failed strategies on again."""

    reason: str
    by: str


class Adjusted(Fact, frozen=True, tag="adjusted"):
    """A trader's adjustment has come into force."""

    adjustment: Adjustment


class AdjustmentEnded(Fact, frozen=True, tag="adjustment_ended"):
    """An adjustment has reached its end, has been cleared, or has given way to a new override of the same bond."""

    adjustment: Adjustment
    how: Literal["lapsed", "cleared", "replaced"]
    by: str
    reason: str = ""


class StrategySwitchedOff(Fact, frozen=True, tag="switched_off"):
    """A strategy has failed too often in a row. Its RFOs are passed until it is edited, or until `resume`."""

    strategy: str


class RejectCounted(Fact, frozen=True, tag="reject_counted"):
    """The venue rejected a message unexpectedly, which counts towards `max_rejects_per_minute`."""

    note: str
    rfo: str | None = None


class CancellingAll(Fact, frozen=True, tag="cancelling_all"):
    """The core's decision to send a Cancel All (35=Z) under this QuoteID. Only an operator's command leads to this."""

    id: str


class LoggingOut(Fact, frozen=True, tag="logging_out"):
    """The core's decision to log a FIX session out, as it does when the audit trail cannot be written."""

    session: Session
    stay_out: bool = False
    """Whether the session must then stay logged out. Otherwise it logs on again by itself."""


class InboundNumberSet(Fact, frozen=True, tag="renumbered"):
    """A session's inbound sequence number is set, by an operator or by the daily or weekly restart."""

    session: Session
    inbound: int
    """The next sequence number that we expect."""


class Alerted(Fact, frozen=True, tag="alerted"):
    """Something has happened that an operator must be told of."""

    topic: str
    text: str
    rfo: str | None = None


class CommandDone(Fact, frozen=True, tag="done"):
    """An operator's command has been carried out or refused, and this is its receipt."""

    id: str
    receipt: Receipt
