"""One backtest: the kernel that trades live, with a recording, a virtual clock and a fill model for its parts.

For each recorded event, the backtest first runs whatever falls due before it: the core's timers, delayed answers of
strategies, changes in the reference data, and draws of uncertain fills. Then it gives the event to the engine, or to
the fill model, or to both. The entries that the engine commits go into a `Journal` to be counted, and are not stored.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import count
from math import inf
from typing import cast, get_args

from msgspec.structs import replace

from bot.backtest.fill_model.auction import Auction, FillEstimate
from bot.backtest.fill_model.open_auctions import OpenAuctions
from bot.backtest.fill_model.venue import RecordedVenue
from bot.backtest.recording.events import AnyRequest, ConnectionEvent, PositionFact, Recorded, by_type
from bot.backtest.recording.timeline import ReferenceArchive, Timeline, day_at, start_of
from bot.backtest.results.journal import Counted, CountedEntry, Journal
from bot.backtest.results.portfolio import Portfolio
from bot.bonds.curve import Curve
from bot.bonds.inflation import Cpi
from bot.config.settings import Settings
from bot.engine.kernel import Kernel
from bot.engine.ports import ScratchTrail
from bot.model import facts, inputs
from bot.model.commands import AddTrades, Command, Resume
from bot.model.desk_tables import DeskTables
from bot.model.entry import Entry
from bot.model.estimates import StandInData
from bot.model.moment import Moment
from bot.model.reference import Batch, Listing
from bot.model.view import PricingJob
from bot.plugins.pricer import InProcessPricer
from bot.system.clock import VirtualClock

EPOCH = datetime.fromtimestamp(0, UTC)
RUN_ON_SECONDS = 3600.0
"""A backtest runs on this long after the last event, so that every quote that is still live reaches its end."""
_COUNTED = frozenset(get_args(Counted))


@dataclass(frozen=True)
class RunSpec:
    """All that a backtest needs besides the recording. It holds the strategies' source, so it can go to a worker."""

    configured: inputs.Configured
    delay_seconds: float = 0.0
    """How long each answer of a strategy takes on the virtual clock."""
    seed: int = 1
    """The seed for drawing the fills that the recording leaves uncertain."""

    @property
    def settings(self) -> Settings:
        return Settings.model_validate(self.configured.settings)


class Backtest:
    """One run of the bot over recorded RFOs, with a virtual clock and a model of which quotes would have filled.

    It also serves as the kernel's pricer and reference data.
    """

    def __init__(self, spec: RunSpec, archive: ReferenceArchive) -> None:
        self._spec, self._settings = spec, spec.settings
        self._clock = VirtualClock(EPOCH)
        self._journal, self._committed = Journal(), list[Entry]()
        self._auctions = OpenAuctions(self._settings.venue, self._on_estimate)
        self._venue = RecordedVenue(self._auctions, self._clock, self._settings.fees, spec.seed, self._expiry)
        self._timelines = {imported: Timeline(archive, as_adopted=not imported) for imported in (False, True)}
        """The reference data for the RFOs of our own trail, under False, and for imported ones, under True."""
        self._timeline = self._timelines[False]
        self._strategies = InProcessPricer(spec.configured.plugins, spec.configured.params)
        self._jobs: deque[tuple[float, PricingJob]] = deque()
        self._latest_batch = 0
        self._kernel = Kernel(clock=self._clock, trail=ScratchTrail(), reference=self, pricer=self, wire=self._venue)
        self._kernel.engine.on_commit.append(self._committed.extend)
        self._core, self._engine = self._kernel.core, self._kernel.engine
        self._recorded_portfolio = Portfolio()
        self._command_ids = count(1)
        self._midnight = -inf
        self._recorded_halt = False
        self._market_in_log: inputs.MarketState = "open"
        self._handlers = by_type(
            {
                AnyRequest: self._on_request,
                ConnectionEvent | inputs.MarketStatus: self._on_connection,
                PositionFact: self._on_position,
                facts.Halted | facts.Resumed: self._on_halt,
                inputs.TradePrinted: self._on_print,
            }
        )
        """A recorded event of any other type goes only to the fill model."""
        if any(plugin.reprices for plugin in spec.configured.plugins) or self._settings.fair_value.benchmarks:
            self._handlers[inputs.BookChanged] = self._on_book
        self._idle_until = -inf
        """The engine has nothing to do until this time, unless it is given an input."""
        self._kernel.start(spec.configured)

    def play(self, events: Iterable[Recorded]) -> Journal:
        """Plays the next part of the recording."""
        for event in events:
            if event.at >= self._idle_until:
                self._run_until(event.at)
            if handler := self._handlers.get(type(event.record)):
                self._advance_to(event.at)
                handler(event, event.record)
            else:
                self._auctions.close_due(event.at)
                self._auctions.handle(event)
        return self._take_journal()

    def finish(self) -> Journal:
        """Lets the last quotes end."""
        self._run_until(end := self._clock().steady + RUN_ON_SECONDS, with_data=False)
        self._advance_to(end)
        return self._take_journal()

    def _take_journal(self) -> Journal:
        self._engine.commit()
        journal, self._journal = self._journal, Journal()
        journal.entries = cast(list[CountedEntry], [each for each in self._committed if type(each.record) in _COUNTED])
        journal.has_market_data = self._auctions.has_market_data
        self._committed.clear()
        return journal

    def _run_until(self, end: float, with_data: bool = True) -> None:
        """Runs all that is due by `end`. Without `with_data`, reference data is adopted only while an RFO is open."""
        while True:
            wake, draw = self._core.next_due(), self._venue.next_draw()
            data_due = self._timeline.next_change if with_data or self._core.state.rfos else inf
            due = self._idle_until = min(wake, draw, self._jobs[0][0] if self._jobs else inf, data_due)
            if due > end:
                return
            if data_due <= self._advance_to(due):
                self._adopt_next_batch()
            self._venue.draw_due_fills()
            if self._venue.replies or due != draw:
                self._turn()

    def _advance_to(self, moment: float) -> float:
        self._clock.advance_to(moment)
        now = self._timeline.now = self._clock().steady
        self._auctions.close_due(now)
        return now

    def _turn(self, *events: inputs.Input) -> None:
        """Gives the engine these inputs, and then the venue's replies, until nothing more is due at this moment."""
        self._engine.turn(events)
        self._engine.finish_revaluing()
        while self._venue.replies or (self._jobs and self._jobs[0][0] <= self._clock().steady):
            replies, self._venue.replies = self._venue.replies, []
            self._engine.turn(replies)
        self._idle_until = -inf

    def _on_halt(self, _: Recorded, fact: facts.Halted | facts.Resumed) -> None:
        self._recorded_halt = isinstance(fact, facts.Halted)

    def _on_print(self, event: Recorded, printed: inputs.TradePrinted) -> None:
        if auction := self._auctions.handle(event):
            self._venue.fill_if_certain(auction, printed)
            if self._venue.replies:
                self._turn()

    def _on_book(self, event: Recorded, change: inputs.BookChanged) -> None:
        self._auctions.handle(event)
        self._turn(replace(change, book=self._auctions.rivals_book(change.security, change.book, event.imported)))

    def _on_request(self, event: Recorded, request: AnyRequest) -> None:
        state = self._core.state
        if request.rfo in self._auctions.open or request.rfo in state.rfos or request.rfo in state.past_rfos:
            return
        if event.at >= self._midnight:
            self._midnight = start_of(day_at(event.at) + timedelta(days=1))
            if state.halt or state.switched_off:
                self._command(Resume("a new day"))
        if self._timeline is not self._timelines[event.imported] or not state.batch:
            self._timeline = self._timelines[event.imported]
            self._timeline.now = self._clock().steady
            self._adopt_next_batch()
        if event.imported:
            self._connect_for_log()
        self._journal.while_halted += self._recorded_halt and not event.imported
        received = request.fix.received.wall
        fix = replace(request.fix, received=Moment(received, received.timestamp()))
        if isinstance(request, inputs.QuoteRequest):
            book = self._auctions.rivals_book(request.security.id, request.book, event.imported)
            request = replace(request, book=book)
            self._auctions.start(event, request)
        self._turn(replace(request, fix=fix))

    def _on_connection(self, event: Recorded, record: ConnectionEvent | inputs.MarketStatus) -> None:
        match record:
            case inputs.Started(trading=False):
                return
            case inputs.Started() | inputs.LoggedOut(session="rq" | "tr"):
                self._venue.disconnect()
            case inputs.MarketStatus() if event.imported:
                self._market_in_log = record.state
        self._turn(record)
        self._auctions.handle(event)

    def _connect_for_log(self) -> None:
        """Logs the sessions on, since a request in a log shows that its engine was connected.

        The market is taken to be open unless the log says otherwise.
        """
        if self._core.state.run.stopping:
            self._kernel.start(self._spec.configured)
        run = self._core.state.run
        if not (run.sessions.get("rq") and run.sessions.get("tr")):
            self._turn(*(inputs.CaughtUp(self._venue.envelope(session)) for session in ("rq", "tr")))
        if run.market != self._market_in_log:
            self._turn(inputs.MarketStatus(self._venue.envelope("tr"), self._market_in_log))

    def _on_position(self, event: Recorded, fact: PositionFact) -> None:
        if isinstance(fact, facts.PositionsSet):
            self._command(self._recorded_portfolio.restated_file(fact, self._core.state.positions))
        elif isinstance(fact, facts.TradeImported):
            self._command(AddTrades((fact.trade,), "recorded"))
        else:
            if auction := self._auctions.handle(event):
                self._venue.fill_if_certain(auction, fact)
            self._venue.mirror_amendment(fact)
            if self._venue.replies:
                self._turn()
        if not event.imported:
            self._recorded_portfolio.apply(fact)

    def _command(self, command: Command) -> None:
        self._kernel.command(str(next(self._command_ids)), "backtest", command)
        self._turn()

    def _adopt_next_batch(self) -> None:
        """Has the kernel adopt a change in the timeline as if it were a new batch of reference data."""
        self._timeline.renew()
        self._latest_batch += 1
        self._kernel.adopt()
        self._turn()

    def _expiry(self, rfo: str) -> float:
        return self._core.state.rfos[rfo].expires.steady

    def _on_estimate(self, auction: Auction, estimate: FillEstimate) -> None:
        self._venue.forget(auction)
        self._journal.estimates.append((auction.rfo, estimate))

    # The kernel calls the methods below, as its pricer and its reference data.

    @property
    def waiting(self) -> int:
        return len(self._jobs)

    def submit(self, job: PricingJob) -> None:
        self._jobs.append((self._clock().steady + self._spec.delay_seconds, job))
        bond = job.view.bond
        if auction := self._auctions.open.get(job.rfo.id):
            auction.fair, auction.product = job.view.fair.price, bond.product
        if self._timeline.is_late(bond, self._settings.fair_value.link_of(bond).curve):
            self._journal.late.append(job.rfo.id)

    def collect(self, wanted: Callable[[str, int], bool]) -> list[inputs.StrategyAnswered]:
        while self._jobs and self._jobs[0][0] <= self._clock().steady:
            self._strategies.submit(self._jobs.popleft()[1])
        return self._strategies.collect(wanted) if self._strategies.waiting else []

    def latest(self) -> int:
        return self._latest_batch

    def batches(self, after: int = 0) -> list[Batch]:
        return [Batch(self._latest_batch, "timeline", self._clock().wall, "", "", 0)]

    def find_all(self, identifiers: Sequence[str], batch: int) -> None:
        """Does nothing, since the timeline has no quicker way to look up many bonds."""

    def find(self, identifier: str, batch: int) -> Listing | None:
        return self._timeline.find(identifier, batch)

    @property
    def stand_ins(self) -> StandInData:
        return self._timeline.stand_ins

    @property
    def desk_tables(self) -> DeskTables:
        return self._timeline.desk_tables

    def curves(self, name: str, batch: int) -> Sequence[Curve]:
        return self._timeline.curves(name, batch)

    def cpi(self, batch: int) -> Cpi:
        return self._timeline.cpi(batch)


def play_in_turns(runs: Sequence[Backtest], turns: Iterable[Sequence[Recorded]]) -> Iterator[list[Journal]]:
    """Yields every run's journal of each turn of events, and then of its end. So progress covers all the runs."""
    for events in turns:
        yield [run.play(events) for run in runs]
    yield [run.finish() for run in runs]
