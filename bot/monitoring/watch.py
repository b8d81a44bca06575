"""The content of `rfobot watch`, which follows the trail in a process of its own and asks nothing of the bot."""

from collections import Counter, deque
from contextlib import suppress
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from bot.accounts.history import PositionFact
from bot.accounts.statement import Statement
from bot.audit.blotter import Blotter, BlotterLine
from bot.audit.narration import OPERATOR_EVENTS, narrate
from bot.bonds.calendar import day_of, midnight_of
from bot.config.settings import Settings
from bot.control.status import Status, running_status, status_without_bot
from bot.core.context import Context
from bot.core.risk.usage import LimitUsage, limit_usage
from bot.core.state.lifecycle import ON_THE_BOOK
from bot.engine.follower import TrailFollower
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.facts import Alerted, Halted
from bot.model.trades import Side
from bot.monitoring.todays_profit import TodaysProfit
from bot.store.reference.store import ReferenceStore
from bot.store.trail.search import about_all, latest, row_before
from bot.store.trail.store import TrailStore
from bot.system.clock import Clock
from bot.system.text import printable

RECENT = 100
EVENT_KINDS = [str(kind.__struct_config__.tag) for kind in (*OPERATOR_EVENTS, Alerted)]


class LiveQuoteRow(Struct, frozen=True):
    """One of our quotes that is on the book."""

    rfo: str
    id: str
    side: Side
    face: int
    price: Decimal
    phase: str


class Today(Struct, frozen=True):
    """The counts of RFOs, quotes and fills since midnight in New York, as `watch` shows them."""

    rfos: int
    quoted: int
    fills: int
    bought: int
    sold: int
    passes: dict[str, int]


class Dashboard(Struct, frozen=True):
    """All that `watch` shows at one moment. In each list, the newest comes first."""

    status: Status
    today: Today
    limits: list[LimitUsage]
    quotes: list[LiveQuoteRow]
    rfos: list[BlotterLine]
    fills: list[BlotterLine]
    events: list[str]
    profit: Statement | None
    """What `rfobot pnl --from today` gives. It is None while the reference store is out of reach."""
    names: dict[str, str]
    """The issuer, coupon and maturity of each bond on the screen, by its ID."""


class Watcher:
    """Follows the audit trail, and makes the dashboard of `rfobot watch` from it on request."""

    def __init__(self, settings: Settings, trail: TrailStore, reference: ReferenceStore, clock: Clock) -> None:
        self._settings, self._clock, self._reference = settings, clock, reference
        self._profit, self._position_rows = TodaysProfit(settings, trail, clock), 0
        self._follower = TrailFollower(trail)
        self._context = Context(self._follower.state, reference)
        self._blotter = Blotter()
        self._rfos: deque[BlotterLine] = deque(maxlen=RECENT)
        self._fills: deque[BlotterLine] = deque(maxlen=RECENT)
        self._events: deque[Entry] = deque(maxlen=RECENT)
        self._follower.catch_up()
        self._recall(trail, range(row_before(trail, midnight_of(day_of(clock().wall))) + 1, self._follower.row + 1))

    def look(self) -> Dashboard:
        self._follow()
        state = self._context.state
        day, passes = state.today.counts, Counter(state.today.counts.passes)
        dashboard = Dashboard(
            running_status(self._settings.data_dir) or status_without_bot(state, self._settings),
            Today(day.quoted + passes.total(), day.quoted, day.fills, day.bought, day.sold, dict(passes.most_common())),
            limit_usage(self._context) if state.configured else [],
            [
                LiveQuoteRow(rfo.id, rfo.bond, rfo.quote.side, rfo.quote.face, rfo.quote.price, rfo.phase)
                for rfo in reversed(state.rfos.values())
                if rfo.phase in ON_THE_BOOK
            ],
            list(self._rfos),
            list(self._fills),
            [printable(f"{each.at.wall.astimezone():%T}  {narrate(each.record, each.at)}") for each in self._events],
            None,
            {},
        )
        lines: list[LiveQuoteRow | BlotterLine] = [*dashboard.quotes, *dashboard.rfos, *dashboard.fills]
        bonds = {*(line.id or "" for line in lines), *(use.where for use in dashboard.limits if "position" in use.rule)}
        with suppress(Failure):  # The status says when the reference store is out of reach.
            profit = self._profit.latest((self._position_rows, self._reference.latest()))
            return replace(dashboard, profit=profit, names=self._reference.names(bonds))
        return dashboard

    def _recall(self, trail: TrailStore, today: range) -> None:
        """Fills the lists from the day's latest rows alone. The counts are in the state, so no more need be read."""
        requests = latest(trail, today, ("request", "bad_request"), RECENT)
        rows = about_all(trail, today, {row.rfo for row in requests if row.rfo})
        rows += latest(trail, today, ("booked",), RECENT) + latest(trail, today, EVENT_KINDS, 2 * RECENT)
        for row in sorted(set(rows)):
            self._note(row.entry())

    def _follow(self) -> None:
        now = self._clock()
        for entry in self._follower.read():
            self._position_rows += isinstance(entry.record, PositionFact)
            self._note(entry)
        self._follower.advance_to(now)
        self._context.advance(now)

    def _note(self, entry: Entry) -> None:
        record = entry.record
        if isinstance(record, Halted) and not record.reduce_only:
            return  # A full halt also raises an alert, which is listed instead.
        if type(record) in OPERATOR_EVENTS or isinstance(record, Alerted):
            self._events.appendleft(entry)
        elif line := self._blotter.line(entry):
            (self._rfos if line.what in ("quote", "pass") else self._fills).appendleft(line)
