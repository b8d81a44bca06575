"""All that the core remembers. Only `bot.core.apply` changes it, and a snapshot is this, encoded."""

from datetime import UTC, date, datetime

from msgspec import Struct, field

from bot.bonds.calendar import NEW_YORK
from bot.core.state.ledger import Ledger
from bot.core.state.lifecycle import OpenRfo, PastQuote
from bot.core.state.positions import Positions
from bot.model.commands import Receipt
from bot.model.facts import Halted, ReconciliationBreak
from bot.model.inputs import Configured, MarketState, QuoteRequest, Session
from bot.model.reasons import Reason, Refusal
from bot.model.trades import Side
from bot.valuation.curve_move import BenchmarkMarket


class WorkingFace(Struct, frozen=True, array_like=True, gc=False):
    bids: int = 0
    offers: int = 0

    def plus(self, side: Side, face: int) -> "WorkingFace":
        if side is Side.BID:
            return WorkingFace(self.bids + face, self.offers)
        return WorkingFace(self.bids, self.offers + face)


NOTHING_WORKING = WorkingFace()


class DayTrading(Struct):
    """One day's trading in one bond."""

    face: int = 0
    """Signed."""
    paid: float = 0.0
    """In dollars, fees included."""
    filled: int = 0
    """Face bought plus face sold, on the venue."""


class TradingDay(Struct):
    """Counts that start again at midnight in New York."""

    day: date
    ends: datetime
    trading: dict[str, DayTrading] = field(default_factory=dict)
    opening_prices: dict[str, float] = field(default_factory=dict)


class RunState(Struct):
    """What does not outlast the process. Times are on the steady clock.

    Deciding consumes alarms and `changed_bonds`. It changes nothing else.
    """

    id: str = ""
    """Makes this run's QuoteIDs unlike those from any other store."""
    sessions: dict[Session, bool] = field(default_factory=dict)
    """Those that are logged on, and whether each has caught up."""
    market: MarketState = "unknown"
    market_due: float | None = None
    """When to raise an alert if the market's state is still unknown."""
    stopping: bool = False
    closed_until: datetime | None = None
    """The next opening, while we are outside the hours."""
    venue_silent: bool = False
    logout_reasons: dict[Session, str] = field(default_factory=dict)
    """Why each session that is down last ended or was refused, where that is known."""
    lag_seconds: float = 0.0
    """How old the last message on RQ was when its turn came."""
    request: QuoteRequest | None = None
    """The one being taken up."""
    timers: list[tuple[float, str]] = field(default_factory=list)
    """A heap of the RFOs' `due` and `reprice_deadline` times. One that an RFO no longer holds is void."""
    breaks_due: dict[str, float] = field(default_factory=dict)
    valuation_due: float | None = None
    message_times: list[float] = field(default_factory=list)
    reject_times: list[float] = field(default_factory=list)
    filled_dv01: list[tuple[float, float]] = field(default_factory=list)
    changed_bonds: set[str] = field(default_factory=set)
    """Bonds whose exposure has changed since the risk gate last looked."""


class State(Struct):
    configured: Configured | None = None
    version: int = 0
    """Of the settings: the first is 1."""
    batch: int = 0

    numbers: dict[Session, int] = field(default_factory=dict)
    """The sequence number of each session's last message."""
    numbered_at: dict[Session, datetime] = field(default_factory=dict)
    """When each session last logged on or had its numbers set. A daily or weekly restart is due if that is older."""
    run: RunState = field(default_factory=RunState)
    halt: Halted | None = None
    halted_at: datetime | None = None

    rfos: dict[str, OpenRfo] = field(default_factory=dict)
    past_rfos: dict[str, None] = field(default_factory=dict)
    quotes: dict[str, PastQuote] = field(default_factory=dict)
    """Recent quotes by QuoteID, the open ones too."""
    by_security: dict[str, dict[str, None]] = field(default_factory=dict)
    """The IDs of the open RFOs in each bond, as the venue names it."""
    working: dict[str, WorkingFace] = field(default_factory=dict)
    """By bond, the face that may fill yet."""
    working_quotes: int = 0
    """How many quotes make up that face."""
    on_the_book: int = 0
    """How many quotes the venue has, as far as we know."""
    quote_count: int = 0
    ask_count: int = 0
    failures: dict[str, int] = field(default_factory=dict)
    switched_off: list[str] = field(default_factory=list)

    ledger: Ledger = field(default_factory=Ledger)
    breaks: dict[str, ReconciliationBreak] = field(default_factory=dict)
    positions: Positions = field(default_factory=Positions)
    has_fills: bool = False
    imported_trades: dict[str, datetime] = field(default_factory=dict)
    """The times of the desk's trades elsewhere, by their IDs."""
    today: TradingDay = field(default_factory=lambda: TradingDay(date.min, datetime.min.replace(tzinfo=UTC)))
    day_ended: date | None = None
    benchmarks: dict[str, BenchmarkMarket] = field(default_factory=dict)
    receipts: dict[str, Receipt] = field(default_factory=dict)

    @property
    def size_model(self) -> str:
        """The setting `venue.change_size`."""
        venue = self.configured.settings["venue"] if self.configured else {}
        return str(venue.get("change_size", "remainder"))

    @property
    def changes_may_refill(self) -> bool:
        """Whether a change that crosses a fill puts its whole size back on the book."""
        return self.size_model != "total"

    def obstacles(self) -> list[Refusal]:
        """What stops all quoting just now."""
        found = []
        if self.halt and not self.halt.reduce_only:
            found.append(Refusal(Reason.HALTED, self.halt.reason))
        if self.run.stopping:
            found.append(Refusal(Reason.STOPPING))
        if opening := self.run.closed_until:
            when = f"they open {opening.astimezone(NEW_YORK):%a %T} in New York"
            return [*found, Refusal(Reason.OUTSIDE_HOURS, when)]
        if self.run.venue_silent:
            found.append(Refusal(Reason.VENUE_SILENT, "it has stopped acknowledging our quotes"))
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
        return [self.rfos[rfo] for rfo in self.by_security.get(security, ())]
