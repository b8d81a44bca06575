"""Our own trail and the imported logs, as one stream of events in order of time."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from functools import lru_cache, partial
from heapq import merge
from itertools import chain, islice, takewhile
from operator import attrgetter
from typing import Self, cast, get_args

from msgspec.structs import replace

from bot.audit.portfolio import EARLIEST_BOOKING
from bot.backtest.recording.desk_tables import StoredTables
from bot.backtest.recording.events import AnyRecord, AnyRequest, Recorded
from bot.backtest.recording.imported_log import LogReader
from bot.backtest.recording.stand_ins import StoredStandIns
from bot.backtest.recording.timeline import ReferenceArchive
from bot.config.settings import Settings
from bot.model import facts, inputs
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.trades import Side
from bot.store.opening import open_history, open_reference, read_trail
from bot.store.reference.versions import ReferenceVersions
from bot.store.trail.search import count_requests, first_row_from, known_rfos, scan

Progress = Callable[[int, int], None]
"""A callback that is given the number of items done and the total."""

EVENTS_PER_TURN = 1000
"""Each stage of a backtest takes this many events at a time, which is quicker than taking them one by one."""
READ_PAST_END = timedelta(minutes=30)
"""Reading goes on this long after the period, so that its last RFOs are followed to their end."""
CACHED_BONDS = 1000
"""A bond that is read to be priced is read again to be valued, and again for the settings being compared."""
_LOADED_KINDS = ("positions_set", "entered")
POSITION_KINDS = (*_LOADED_KINDS, "booked")
_STATE_KINDS = (
    *POSITION_KINDS,
    *("started", "stopping", "logged_on", "caught_up", "logged_out", "market_status", "feed", "halted", "resumed"),
)
"""The kinds of row that still bear on a period though they came before it."""


class Recording:
    """The RFOs, market data and trades of a period, read from our trail and imported FIX logs as a backtest's input.

    It sees nothing that is added after it is opened.
    """

    def __init__(
        self,
        settings: Settings,
        since: datetime | None = None,
        until: datetime | None = None,
        now: datetime | None = None,
        head: int | None = None,
        batch: int | None = None,
    ) -> None:
        """`head` is the last row of the trail to read, and `batch` the last import. Each is by default the latest."""
        self.settings, self.since, self.until = settings, since, until
        self._end = until and until + READ_PAST_END
        with ExitStack() as stores:
            self._trail = stores.enter_context(read_trail(settings))
            self._history = stores.enter_context(open_history(settings))
            self._head = self._trail.head()[0] if head is None else head
            with open_reference(settings) as reference:
                self.files = {batch.file for batch in reference.batches()}
            stored = stores.enter_context(ReferenceVersions(settings.data_dir, settings.database_url, batch))
            self.archive = read_archive(stored, now or datetime.now(UTC), self._adoption_times(), batch)
            self._period = range(self._row_at(since) if since else 1, self._row_at(until))
            self.own_requests = count_requests(self._trail, self._period)
            self.requests = self.own_requests + self._history.requests(since, until)
            self._stores = stores.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stores.close()

    def opener(self) -> Callable[[], "Recording"]:
        """Returns a call that can be pickled, with which another process opens the same recording."""
        now, batch = datetime.fromtimestamp(self.archive.read_at, UTC), max(self.archive.learned, default=0)
        return partial(Recording, self.settings, self.since, self.until, now, self._head, batch)

    def events(self, progress: Progress = lambda done, total: None) -> Iterator[Recorded]:
        """Returns the events in order of time, and reports progress in RFOs as they are read."""
        return chain.from_iterable(self.shown(self.turns(), progress))

    def turns(self) -> Iterator[list[Recorded]]:
        """Returns the events in order of time, `EVENTS_PER_TURN` at a time."""
        if not self.requests:
            raise Failure(
                f"No RFOs are recorded{' in that period' if self.since or self.until else ''}. Run the bot, in shadow "
                "mode if you like; or `rfobot import fix-log`; or `rfobot simulate --days 10 --record DIR`."
            )
        first = next(self._trail.rows(kinds=("request",)), None)
        row = first.number if first else self._head + 1
        events = merge(self._opening_positions(row), self._trail_events(row), self._log_events(), key=attrgetter("at"))
        return iter(lambda: list(islice(events, EVENTS_PER_TURN)), [])

    def shown(self, turns: Iterable[list[Recorded]], progress: Progress) -> Iterator[list[Recorded]]:
        """Yields the turns, and reports progress in RFOs after each."""
        done, kinds = 0, get_args(AnyRequest)
        for turn in turns:
            yield turn
            done += len([event for event in turn if type(event.record) in kinds])
            progress(done, self.requests)

    def entries(self, kinds: tuple[str, ...], earlier: tuple[str, ...], after: int = 0) -> Iterator[tuple[int, Entry]]:
        """Yields the numbered entries of the `earlier` kinds from before the period, then those of `kinds` in it."""
        before = takewhile(lambda row: row.number < self._period.start, self._trail.rows(after, kinds=earlier))
        for row in chain(before, scan(self._trail, range(self._period.start, self._row_at(self._end)), kinds)):
            if row.number < self._period.stop or row.kind not in ("request", "bad_request"):
                yield row.number, row.entry()

    def positions_start(self) -> int:
        """Returns the row after which the period's opening positions can be worked out.

        That is shortly before the last positions file to list the whole book, since it overrules all earlier trades.
        """
        number = self._period.start
        while row := self._trail.last("positions_set", number):
            file, number = cast(facts.PositionsSet, row.entry().record), row.number
            if not file.partial:
                return min(self._row_at(file.as_of - EARLIEST_BOOKING), number) - 1
        return 0

    def _row_at(self, moment: datetime | None) -> int:
        """Returns the number of the first row from that moment. None stands for the end of the trail."""
        return first_row_from(self._trail, moment, self._head) if moment else self._head + 1

    def _opening_positions(self, first_rfo_row: int) -> list[Recorded]:
        """Returns the positions and trades that were loaded before the bot's first RFO.

        Each is dated by its own time and not by its loading, so that it applies to older imported logs too.
        """
        found = []
        for row in takewhile(lambda row: row.number < first_rfo_row, self._trail.rows(kinds=_LOADED_KINDS)):
            record = cast(facts.PositionsSet | facts.TradeImported, row.entry().record)
            time = record.as_of if isinstance(record, facts.PositionsSet) else record.trade.time
            found.append(Recorded(time.timestamp(), record))
        return sorted(found, key=attrgetter("at"))

    def _trail_events(self, first_rfo_row: int) -> Iterator[Recorded]:
        kinds = tuple(kind.__struct_config__.tag for kind in get_args(AnyRecord))
        for number, entry in self.entries(kinds, _STATE_KINDS):
            at, record = entry.at.wall.timestamp(), cast(AnyRecord, entry.record)
            if type(record) is facts.Booked and (not record.rfo or number < self._period.start):
                yield from (Recorded(at, each) for each in _as_outside_trades(record))
            elif type(record) is facts.QuoteTransition and record.event is facts.QuoteEvent.ACCEPTED:
                continue  # A recorded quote counts from when it was decided.
            elif number > first_rfo_row or not isinstance(record, facts.PositionsSet | facts.TradeImported):
                yield Recorded(at, record)

    def _log_events(self) -> Iterator[Recorded]:
        reader = LogReader(self.settings, self.until, lambda rfos: known_rfos(self._trail, rfos))
        for page in self._history.pages(self.since, self._end):
            yield from reader.read(page)

    def _adoption_times(self) -> dict[int, float]:
        """Returns when the trading bot first had each batch. A command that only borrows the trail does not count."""
        adopted, waiting, trading = {}, list[int](), False
        for row in self._trail.rows(kinds=("started", "adopted")):
            entry = row.entry()
            if isinstance(entry.record, inputs.Started):
                trading = entry.record.trading
            elif isinstance(entry.record, inputs.BatchesAdopted):
                waiting += [batch.number for batch in entry.record.batches]
            if trading:
                adopted.update(dict.fromkeys(waiting, entry.at.wall.timestamp()))
                waiting = []
        return adopted


def read_archive(
    stored: ReferenceVersions, now: datetime, adopted: dict[int, float], last_batch: int | None = None
) -> ReferenceArchive:
    """Returns the store's reference data up to `last_batch`. `adopted` says when the trading bot had each batch."""
    learned = {batch: at for batch, at in stored.learned.items() if last_batch is None or batch <= last_batch}
    bond, curves, restrictions = lru_cache(CACHED_BONDS)(stored.bond), stored.curves(), stored.restrictions()
    stand_ins = StoredStandIns.read(stored.stand_ins, latest := max(learned, default=0))
    cpi, tables = stored.cpi(), StoredTables(stored.desk_tables.every_version(latest), stored.desk_tables.row)
    read_at = max(now.timestamp(), *learned.values(), 0)
    return ReferenceArchive(read_at, bond, curves, restrictions, learned, adopted, cpi, stand_ins, tables)


def _as_outside_trades(booked: facts.Booked) -> Iterator[facts.TradeImported]:
    """Restates a fill that a backtest cannot win or lose, because it was made by hand or before the period."""
    if old := booked.replaces:
        side, name = Side.OFFER if old.side is Side.BID else Side.BID, f"{booked.exec_id} undoes {old.trade_id}"
        yield facts.TradeImported(replace(old, trade_id=name, side=side, time=booked.effective, fees=None))
    if new := booked.trade:
        name = f"{booked.exec_id} books {new.trade_id}"
        yield facts.TradeImported(replace(new, trade_id=name, time=booked.effective))
