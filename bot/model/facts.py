"""All that the core can decide. Each is a row of the trail, under the same rule as the inputs."""

from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum

from msgspec import Struct, field

from bot.model.commands import Receipt
from bot.model.inputs import Record, Security, Session
from bot.model.moment import Moment
from bot.model.trades import Holding, Side, Trade
from bot.model.view import Fair


class Fact(Record, frozen=True):
    pass


class QuoteEvent(StrEnum):
    """What can happen to an RFO or to its quote."""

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
    CROSSED = "crossed"
    GONE = "gone"
    SETTLED = "settled"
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


class RfoOpened(Fact, frozen=True, tag="opened"):
    rfo: str
    bond: str
    answer_by: Moment
    expires: Moment


class PriceRequested(Fact, frozen=True, tag="asked"):
    rfo: str
    ask: int
    strategy: str
    fair: Fair
    dv01: float
    """Of all our positions, in dollars."""
    version: int
    """Of the settings."""
    batch: int
    """Of the reference data."""
    urgent: bool = False
    """The live price no longer fits, and is withdrawn unless it changes in a moment."""


class Passed(Fact, frozen=True, tag="passed"):
    rfo: str
    reason: str
    version: int
    batch: int
    detail: str = ""
    limit: float | None = None
    value: float | None = None
    repeat: bool = False
    """This passes a second request under the same ID, and leaves the first as it is."""


class Quoted(Fact, frozen=True, tag="quoted"):
    rfo: str
    quote_id: str
    bond: str
    side: Side
    price: Decimal
    face: int
    fair: float
    """Fair value as the risk gate saw it."""
    strategy: str
    version: int
    batch: int
    all_or_none: bool = False
    shadow: bool = False


class QuoteChanged(Fact, frozen=True, tag="changed"):
    rfo: str
    price: Decimal
    face: int
    fair: float
    version: int
    batch: int


class PriceKept(Fact, frozen=True, tag="kept"):
    """The old price stands: the strategy left it, or the risk gate refused the change."""

    rfo: str
    reason: str
    detail: str = ""
    limit: float | None = None
    value: float | None = None


class Withdrawn(Fact, frozen=True, tag="withdrawn"):
    rfo: str
    cause: str


class QuoteTransition(Fact, frozen=True, tag="moved"):
    rfo: str
    event: QuoteEvent
    note: str = ""


class Booked(Fact, frozen=True, tag="booked"):
    """A fill has `trade` alone, a bust has `replaces` alone, and a correction has both."""

    exec_id: str
    """Of the report that caused this."""
    order: str
    effective: datetime
    """A positions file of this time or later already counts it."""
    trade: Trade | None = None
    replaces: Trade | None = None
    rfo: str | None = None
    dv01: float = 0.0
    """Dollars of rate risk that it adds, negative for a sale."""

    @property
    def legs(self) -> list[tuple[Trade, int]]:
        """The trade that is taken out, with the sign -1, and then the one that is put in, with the sign +1."""
        return [(trade, sign) for trade, sign in ((self.replaces, -1), (self.trade, 1)) if trade]


class TradeImported(Fact, frozen=True, tag="entered"):
    """A trade that the desk did elsewhere."""

    trade: Trade


class ReconciliationBreak(Fact, frozen=True, tag="doubted"):
    """The venue's reports about one order do not add up yet. `face` is reported and not booked."""

    key: str
    problem: str
    bond: str
    side: Side
    face: int
    rfo: str | None = None
    overdue: bool = False
    """It has halted the bot, and `resume` settles it."""


class BreakResolved(Fact, frozen=True, tag="reconciled"):
    key: str
    rfo: str | None = None


class PositionsSet(Fact, frozen=True, tag="positions_set"):
    holdings: tuple[Holding, ...]
    as_of: datetime
    partial: bool


class OpeningPricesSet(Fact, frozen=True, tag="valued"):
    """The prices from which the day's profit and loss is counted."""

    day: date
    prices: dict[str, float]


class BenchmarkObserved(Fact, frozen=True, tag="observed"):
    """The yield at the mid of a benchmark's market, or None once that market is not to be trusted."""

    bond: str
    yield_: float | None = field(name="yield")


class Halted(Fact, frozen=True, tag="halted"):
    reason: str
    by: str
    reduce_only: bool = False


class Resumed(Fact, frozen=True, tag="resumed"):
    reason: str
    by: str


class StrategySwitchedOff(Fact, frozen=True, tag="switched_off"):
    strategy: str


class RejectCounted(Fact, frozen=True, tag="reject_counted"):
    note: str
    rfo: str | None = None


class CancellingAll(Fact, frozen=True, tag="cancelling_all"):
    id: str


class LoggingOut(Fact, frozen=True, tag="logging_out"):
    session: Session
    stay_out: bool = False


class InboundNumberSet(Fact, frozen=True, tag="renumbered"):
    session: Session
    inbound: int
    """The next that we expect."""


class Alerted(Fact, frozen=True, tag="alerted"):
    topic: str
    text: str
    rfo: str | None = None


class CommandDone(Fact, frozen=True, tag="done"):
    id: str
    receipt: Receipt
