"""All that the core remembers. Only `bot.core.apply` changes it, and a snapshot is this, encoded."""

from datetime import UTC, date, datetime

from msgspec import Struct, field

from bot.bonds.calendar import NEW_YORK
from bot.core.state.ledger import Ledger
from bot.core.state.lifecycle import OpenRfo
from bot.core.state.positions import Positions
from bot.model.adjustments import Adjustment
from bot.model.commands import Receipt
from bot.model.facts import Halted, ReconciliationBreak
from bot.model.inputs import Configured, ExecutionReport, MarketState, QuoteRequest, Session, TradeReport
from bot.model.reasons import Reason, Refusal
from bot.model.reference import Restriction
from bot.model.trades import PastQuote, Side
from bot.valuation.curve_move import BenchmarkMarket


class WorkingFace(Struct, frozen=True, array_like=True, gc=False):
    """The face in one bond that may yet fill, on each side."""

    bids: int = 0
    offers: int = 0

    def plus(self, side: Side, face: int) -> "WorkingFace":
        if side is Side.BID:
            return WorkingFace(self.bids + face, self.offers)
        return WorkingFace(self.bids, self.offers + face)


NOTHING_WORKING = WorkingFace()
ASSUMED_MARK_MOVE = 1.0
"""The points by which every position is assumed to have moved against us, until many new marks are all valued."""


class DayTrading(Struct):
    """One day's trading in one bond."""

    face: int = 0
    """The net face bought, or negative for face sold."""
    paid: float = 0.0
    """The net sum of face times price, in dollars, before any factor or index ratio."""
    fees: float = 0.0
    filled: int = 0
    """The face bought plus the face sold, on the venue alone."""


NO_TRADING = DayTrading()


MAX_PASS_REASONS = 200
"""The most pass reasons that are counted apart. A strategy's reasons are free text, so the rest count as "other"."""


class DayCounts(Struct):
    """The day's quotes, passes and fills. Nothing is decided on them: they spare `watch` from reading the whole day."""

    quoted: int = 0
    passes: dict[str, int] = {}
    fills: int = 0
    bought: int = 0
    """The face bought, after the day's corrections and busts."""
    sold: int = 0


class TradingDay(Struct):
    """The day's counts, and its trading and opening prices by bond. All start again at midnight in New York."""

    day: date
    ends: datetime
    trading: dict[str, DayTrading] = {}
    opening_prices: dict[str, float] = {}
    counts: DayCounts = field(default_factory=DayCounts)


class RunState(Struct):
    """The part of the state that starts afresh with each process. Its times in seconds are on the steady clock.

    Deciding consumes the timers and the notes for `bot.core.risk.portfolio`. That is the only change to the state
    outside `bot.core.apply`.
    """

    id: str = ""
    """The time of the start. It is part of each QuoteID, so that a bot with a new store repeats none."""
    trading: bool = True
    """This is False when a command has only borrowed the trail of a stopped bot."""
    sessions: dict[Session, bool] = {}
    """The sessions that are logged on, and whether each has caught up."""
    market: MarketState = "unknown"
    market_due: float | None = None
    """When to raise an alert if the market's state is still unknown."""
    stopping: bool = False
    closed_until: datetime | None = None
    """The next opening, while we are outside the hours."""
    venue_silent: bool = False
    """Whether the venue has stopped acknowledging our quotes."""
    logout_reasons: dict[Session, str] = {}
    """Why each session that is down last ended or was refused, where that is known."""
    lag_seconds: float = 0.0
    """How old the last message on RQ was when the core took it."""
    request: QuoteRequest | None = None
    """The latest request, which an `RfoOpened` takes its terms from."""
    report: TradeReport | None = None
    """The latest execution report, which the ledger may not have taken."""
    timers: list[tuple[float, str]] = []
    """A heap of the RFOs' `due` and `reprice_deadline` times. One that an RFO no longer holds is void."""
    breaks_due: dict[str, float] = {}
    """When each reconciliation break halts the bot, unless it is resolved first."""
    valuation_due: float | None = None
    """When to value the portfolio again, after a benchmark has moved."""
    lapse_due: float | None = None
    """When the first of the adjustments ends."""
    message_times: list[float] = []
    """When each quote, change and withdrawal of the last second was decided."""
    reject_times: list[float] = []
    """When each unexpected reject of the last minute came."""
    filled_cents: list[tuple[float, int, int]] = []
    """The time of each recent fill, with the cents of DV01 that had been bought and sold up to and including it."""

    # These are the notes for `bot.core.risk.portfolio`. Dictionaries stand for sets, so that a replay has their order.
    quoted_bonds: dict[str, None] = {}
    """The bonds whose working face has changed."""
    traded_bonds: dict[str, None] = {}
    """The bonds whose positions have changed."""
    marked_bonds: dict[str, None] = {}
    """The bonds that have new marks or terms."""
    assumed_move: float | None = None
    """If every bond is to be valued again, this is the least move in points to assume meanwhile."""

    def revalue_all(self, assumed_move: float = 0.0) -> None:
        self.assumed_move = max(assumed_move, self.assumed_move or 0.0)


def recall_key(execution: ExecutionReport) -> str:
    """Returns the key of the break under which a report waits for its order to be recalled. Each copy has its own."""
    return f"{execution.report.exec_id} in message {execution.fix.number} on {execution.fix.session}"


class State(Struct):
    """All that the core remembers: settings, sessions, open RFOs, trades and positions. The trail can rebuild it."""

    configured: Configured | None = None
    version: int = 0
    """The version of the settings in force. The first is 1."""
    batch: int = 0
    """The number of the newest batch of reference data in use."""
    waiting_restrictions: tuple[Restriction, ...] = ()
    """The entries of restricted lists that are still in the inbox. They count on top of the list in the store."""

    numbers: dict[Session, int] = {}
    """The sequence number of each session's last message."""
    numbered_at: dict[Session, datetime] = {}
    """When each session last logged on or had its numbers set. A daily or weekly restart is due if that is older."""
    run: RunState = field(default_factory=RunState)
    halt: Halted | None = None
    halted_at: datetime | None = None
    adjustments: dict[int, Adjustment] = {}
    """The trader's adjustments that are in force, by number."""
    adjustment_count: int = 0

    rfos: dict[str, OpenRfo] = {}
    """The open RFOs by their IDs, oldest first."""
    past_rfos: dict[str, None] = {}
    """The IDs of the RFOs that have recently ended, oldest first."""
    quotes: dict[str, PastQuote] = {}
    """Our recent quotes by QuoteID, the open ones included."""
    by_security: dict[str, dict[str, None]] = {}
    """The IDs of the open RFOs in each bond, as the venue names it."""
    working: dict[str, WorkingFace] = {}
    """The face that may yet fill, by bond. It includes the unbooked face of reconciliation breaks."""
    working_quotes: int = 0
    """How many quotes have face that may yet fill."""
    on_the_book: int = 0
    """How many quotes the venue has, as far as we know."""
    quote_count: int = 0
    ask_count: int = 0
    """The serial number of the latest price request."""
    failures: dict[str, int] = {}
    """How many times in a row each strategy has failed."""
    switched_off: list[str] = []

    ledger: Ledger = field(default_factory=Ledger)
    breaks: dict[str, ReconciliationBreak] = {}
    positions: Positions = field(default_factory=Positions)
    has_fills: bool = False
    imported_trades: dict[str, datetime] = {}
    """The times of the trades that the desk did elsewhere, by their IDs."""
    today: TradingDay = field(default_factory=lambda: TradingDay(date.min, datetime.min.replace(tzinfo=UTC)))
    day_ended: date | None = None
    """The last day for which the end-of-day job has run."""
    benchmarks: dict[str, BenchmarkMarket] = {}
    receipts: dict[str, Receipt] = {}
    """The receipts of the latest commands, by the ID of the command."""

    @property
    def size_model(self) -> str:
        """The setting `venue.change_size`."""
        venue = self.configured.settings["venue"] if self.configured else {}
        return str(venue.get("change_size", "remainder"))

    @property
    def changes_may_refill(self) -> bool:
        """Whether a change that crosses a fill puts its whole size back on the order book."""
        return self.size_model != "total"

    def obstacles(self) -> list[Refusal]:
        """Returns all that stops the bot from quoting just now. It is empty while the bot may quote."""
        found = []
        if self.halt and not self.halt.reduce_only:
            found.append(Refusal(Reason.HALTED, self.halt.reason))
        if self.run.stopping:
            found.append(Refusal(Reason.STOPPING))
        if opening := self.run.closed_until:
            when = f"they open {opening.astimezone(NEW_YORK):%a %T} in New York"
            return [*found, Refusal(Reason.OUTSIDE_HOURS, when)]
        if self.run.venue_silent:
            found.append(Refusal(Reason.VENUE_SILENT, "it is not acknowledging our quotes in time"))
        for session in ("rq", "tr"):
            if not self.run.sessions.get(session):
                how = "still catching up" if session in self.run.sessions else "not logged on"
                why = f" ({reason})" if (reason := self.run.logout_reasons.get(session)) else ""
                found.append(Refusal(Reason.DISCONNECTED, f"{session.upper()} is {how}{why}"))
        if self.run.market != "open":
            found.append(Refusal(Reason.MARKET_NOT_OPEN, f"its state is {self.run.market}"))
        return found

    def rfo_id_of(self, quote_id: str | None) -> str | None:
        """Returns the ID of the RFO that a recent quote of ours answered. The RFO may have ended."""
        return past.rfo if (past := self.quotes.get(quote_id or "")) else None

    def rfos_in(self, security: str) -> list[OpenRfo]:
        """Returns the open RFOs in one bond, as the venue names it."""
        return [self.rfos[rfo] for rfo in self.by_security.get(security, ())]
