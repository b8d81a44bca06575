"""What `watch` shows. It follows the trail in a process of its own, and asks nothing of the bot."""

from collections import deque
from collections.abc import Iterator
from datetime import date, datetime, time
from decimal import Decimal

from msgspec import Struct

from bot.audit.blotter import Blotter, BlotterLine
from bot.audit.day_summary import a_row_before
from bot.audit.narration import EVENTS_OF_NOTE, narrate, printable
from bot.bonds.calendar import NEW_YORK, day_of
from bot.config.settings import Settings
from bot.control.status import Status, running_status, stopped_status
from bot.core.apply import apply
from bot.core.context import Context
from bot.core.risk.usage import LimitUsage, limit_usage
from bot.core.state.lifecycle import ON_THE_BOOK
from bot.engine.follower import restore
from bot.model.entry import Entry
from bot.model.facts import Alerted, Halted
from bot.model.inputs import TimerFired
from bot.model.reference import Reference
from bot.model.trades import Side
from bot.store.trail.store import TrailStore
from bot.system.clock import Clock

RECENT = 100


class LiveQuoteRow(Struct, frozen=True):
    rfo: str
    id: str
    side: Side
    face: int
    price: Decimal
    phase: str


class Today(Struct, frozen=True):
    """Since midnight in New York."""

    rfos: int
    quoted: int
    fills: int
    bought: int
    sold: int
    passes: dict[str, int]


class Dashboard(Struct, frozen=True):
    """Recent things come newest first."""

    status: Status
    today: Today
    limits: list[LimitUsage]
    quotes: list[LiveQuoteRow]
    rfos: list[BlotterLine]
    fills: list[BlotterLine]
    events: list[str]


class Watcher:
    def __init__(self, settings: Settings, trail: TrailStore, reference: Reference, clock: Clock) -> None:
        self._settings, self._trail, self._clock = settings, trail, clock
        history = _Counted(trail)
        self._context = Context(restore(history), reference)
        self._applied = history.row
        self._day = day_of(clock().wall)
        self._read = min(a_row_before(trail, _midnight(self._day)), self._applied)
        self._blotter = Blotter()
        self._rfos: deque[BlotterLine] = deque(maxlen=RECENT)
        self._fills: deque[BlotterLine] = deque(maxlen=RECENT)
        self._events: deque[Entry] = deque(maxlen=RECENT)

    def look(self) -> Dashboard:
        context, blotter = self._context, self._follow()
        state = context.state
        counts = blotter.rfos, blotter.quoted, blotter.booked["fill"], blotter.bought, blotter.sold
        return Dashboard(
            running_status(self._settings.data_dir) or stopped_status(state, self._settings),
            Today(*counts, dict(blotter.passes.most_common())),
            limit_usage(context) if state.configured else [],
            [
                LiveQuoteRow(rfo.id, rfo.bond, rfo.quote.side, rfo.quote.face, rfo.quote.price, rfo.phase)
                for rfo in reversed(state.rfos.values())
                if rfo.phase in ON_THE_BOOK
            ],
            list(self._rfos),
            list(self._fills),
            [printable(f"{each.at.wall.astimezone():%T}  {narrate(each.record, each.at)}") for each in self._events],
        )

    def _follow(self) -> Blotter:
        now = self._context.now = self._clock()
        if day_of(now.wall) != self._day:
            self._day, self._blotter = day_of(now.wall), Blotter()
        state, midnight = self._context.state, _midnight(self._day)
        for row, entry in self._trail.entries(self._read):
            self._read = row
            if row > self._applied:
                apply(state, entry.record, entry.at)
            if entry.at.wall >= midnight:
                self._note(entry)
        apply(state, TimerFired(), now)  # The day turns even if the bot is down.
        return self._blotter

    def _note(self, entry: Entry) -> None:
        record = entry.record
        if isinstance(record, Halted) and not record.reduce_only:
            return  # Its alert says the same.
        if type(record) in EVENTS_OF_NOTE or isinstance(record, Alerted):
            self._events.appendleft(entry)
        elif line := self._blotter.line(entry):
            (self._rfos if line.what in ("quote", "pass") else self._fills).appendleft(line)


class _Counted:
    """A trail that remembers how far it has been read."""

    def __init__(self, trail: TrailStore) -> None:
        self._trail, self.row = trail, 0
        self.snapshot = trail.snapshot

    def entries(self, after: int = 0) -> Iterator[tuple[int, Entry]]:
        self.row = after
        for row, entry in self._trail.entries(after):
            self.row = row
            yield row, entry


def _midnight(day: date) -> datetime:
    return datetime.combine(day, time(), NEW_YORK)
