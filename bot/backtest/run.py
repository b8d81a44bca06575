"""A backtest: the live engine and core, handed a recording, a virtual clock and a fill model."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import count
from math import inf

from msgspec.structs import replace

from bot.backtest.auction import Auction, Verdict
from bot.backtest.auctions import Auctions
from bot.backtest.events import Connection, Recorded, Requests
from bot.backtest.holdings import Holdings
from bot.backtest.tally import Outcome, Tally
from bot.backtest.timeline import Archive, Timeline, day_at, start_of
from bot.backtest.venue import RecordedVenue
from bot.bonds.curve import Curve
from bot.core.core import Core
from bot.core.state import State
from bot.engine.clock import VirtualClock
from bot.engine.engine import Engine
from bot.engine.pricer import InProcessPricer
from bot.model import facts, inputs
from bot.model.commands import AddTrades, Command, Resume
from bot.model.entry import Entry
from bot.model.moment import Moment
from bot.model.reference import Batch, Listing
from bot.model.settings import Settings
from bot.model.view import Job

EPOCH = datetime.fromtimestamp(0, UTC)
AFTERMATH = 3600.0
"""Long enough for any quote that is live as the recording stops to reach its end."""


@dataclass(frozen=True)
class Trial:
    """All that a backtest needs besides the recording. It holds the strategies' source, so it can travel."""

    configured: inputs.Configured
    delay: float = 0.0
    seed: int = 1

    @property
    def settings(self) -> Settings:
        return Settings.model_validate(self.configured.settings)


class Backtest:
    """It is the engine's trail, pricer and reference reader too."""

    def __init__(self, trial: Trial, archive: Archive) -> None:
        self._trial, self._settings = trial, trial.settings
        self._clock = VirtualClock(EPOCH)
        self.tally = Tally(self._settings, archive, backtest=True)
        self._auctions = Auctions(self._settings.venue, self._on_verdict)
        self._venue = RecordedVenue(self._auctions, self._clock, self._settings.fees, trial.seed, self._expiry)
        self._timelines = {imported: Timeline(archive, as_adopted=not imported) for imported in (False, True)}
        self._timeline = self._timelines[False]
        self._strategies = InProcessPricer(trial.configured.plugins, trial.configured.params)
        self._jobs: deque[tuple[float, Job]] = deque()
        self._core = Core(State(), self)
        self._engine = Engine(self._core, clock=self._clock, trail=self, pricer=self, wire=self._venue)
        self._recorded_book = Holdings()
        self._serial = count(1)
        self._midnight = -inf
        self._was_halted = False
        self._logged_market: inputs.MarketState = "open"
        repricing = any(plugin.reprices for plugin in trial.configured.plugins)
        self._heeds_books = repricing or bool(self._settings.fair_value.benchmarks)

    def run(self, events: Iterable[Recorded]) -> Iterator[Outcome]:
        """Gives each RFO's outcome, in the order that they came."""
        self._turn(inputs.Started("backtest"), self._trial.configured)
        for event in events:
            self._run_until(event.at)
            self._hear(event)
            if isinstance(event.record, Requests):
                yield from self.tally.settled()
        self._run_until(self._clock().steady + AFTERMATH, data_too=False)
        self.tally.caveats.blind = not self._auctions.has_market_data
        yield from self.tally.finish()

    def _run_until(self, end: float, data_too: bool = True) -> None:
        while True:
            wake, look = self._core.next_wake() or inf, self._venue.next_look()
            data_due = self._timeline.next_change if data_too or self._core.state.rfos else inf
            due = min(wake, look, self._jobs[0][0] if self._jobs else inf, data_due)
            self._clock.advance_to(min(due, end))
            now = self._timeline.now = self._clock().steady
            self._auctions.close_due(now)
            if due > end:
                return
            if data_due <= now:
                self._turn(self._renewal())
            self._venue.look()
            if self._venue.replies or due != look:
                self._turn()

    def _turn(self, *events: inputs.Input) -> None:
        self._engine.turn(events)
        while self._venue.replies or (self._jobs and self._jobs[0][0] <= self._clock().steady):
            replies, self._venue.replies = self._venue.replies, []
            self._engine.turn(replies)
        self._engine.commit()

    def _hear(self, event: Recorded) -> None:
        record = event.record
        if isinstance(record, Requests):
            self._request(event, record)
        elif isinstance(record, Connection | inputs.MarketStatus):
            self._connection(event, record)
        elif isinstance(record, facts.Booked | facts.Entered | facts.PositionsSet):
            self._trades(event, record)
        elif isinstance(record, facts.Halted | facts.Resumed):
            self._was_halted = isinstance(record, facts.Halted)
        elif auction := self._auctions.hear(event):
            self._venue.on_trade(auction, None)
            if self._venue.replies:
                self._turn()
        elif self._heeds_books and isinstance(record, inputs.BookChanged):
            self._turn(replace(record, book=self._auctions.others(record.security, record.book, event.imported)))

    def _request(self, event: Recorded, request: inputs.Request | inputs.BadRequest) -> None:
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
            self._turn(self._renewal())
        if event.imported:
            self._connect()
        self.tally.caveats.while_halted += self._was_halted and not event.imported
        received = request.fix.received.wall
        fix = replace(request.fix, received=Moment(received, received.timestamp()))
        if isinstance(request, inputs.Request):
            book = self._auctions.others(request.security.id, request.book, event.imported)
            self._auctions.start(event, request)
            request = replace(request, book=book)
        self._turn(replace(request, fix=fix))

    def _connection(self, event: Recorded, record: Connection | inputs.MarketStatus) -> None:
        match record:
            case inputs.Started(trading=False):
                return
            case inputs.Started() | inputs.LoggedOut(session="rq" | "tr"):
                self._venue.disconnect()
            case inputs.MarketStatus() if event.imported:
                self._logged_market = record.state
        self._turn(record)
        self._auctions.hear(event)

    def _connect(self) -> None:
        """A request in a log shows that its engine was connected. The market is open unless the log says not."""
        if self._core.state.run.stopping:
            self._turn(inputs.Started("backtest"))
        run = self._core.state.run
        if not (run.sessions.get("rq") and run.sessions.get("tr")):
            self._turn(*(inputs.CaughtUp(self._venue.envelope(session)) for session in ("rq", "tr")))
        if run.market != self._logged_market:
            self._turn(inputs.MarketStatus(self._venue.envelope("tr"), self._logged_market))

    def _trades(self, event: Recorded, fact: facts.Booked | facts.Entered | facts.PositionsSet) -> None:
        if isinstance(fact, facts.PositionsSet):
            self._command(self._recorded_book.restating(fact, self._core.state.positions))
        elif isinstance(fact, facts.Entered):
            self._command(AddTrades((fact.trade,), "recorded"))
        else:
            if auction := self._auctions.hear(event):
                self._venue.on_trade(auction, fact)
            self._venue.on_amendment(fact)
            self._turn()
        if not event.imported:
            self._recorded_book.apply(fact)

    def _command(self, command: Command) -> None:
        self._turn(inputs.Commanded(str(next(self._serial)), "backtest", command))

    def _renewal(self) -> inputs.Adopted:
        self._timeline.renew()
        return inputs.Adopted((Batch(next(self._serial), "timeline", self._clock().wall, "", "", 0),))

    def _expiry(self, rfo: str) -> float:
        return self._core.state.rfos[rfo].expires.steady

    def _on_verdict(self, auction: Auction, verdict: Verdict) -> None:
        self._venue.forget(auction)
        self.tally.judge(auction.rfo, verdict)

    # What the engine and the core are handed

    def append(self, entries: Sequence[Entry]) -> None:
        self.tally.read(entries)

    def submit(self, job: Job) -> None:
        self._jobs.append((self._clock().steady + self._trial.delay, job))
        bond = job.view.bond
        if auction := self._auctions.open.get(job.rfo.id):
            auction.fair, auction.product = job.view.fair.price, bond.product
        if self._timeline.is_late(bond, getattr(self._settings.fair_value, bond.product).curve):
            self.tally.late.add(job.rfo.id)

    def collect(self, wanted: Callable[[str, int], bool]) -> list[inputs.Answer]:
        while self._jobs and self._jobs[0][0] <= self._clock().steady:
            self._strategies.submit(self._jobs.popleft()[1])
        return self._strategies.collect(wanted) if self._strategies.waiting else []

    def find(self, identifier: str, batch: int) -> Listing | None:
        return self._timeline.find(identifier, batch)

    def curves(self, name: str, batch: int) -> Sequence[Curve]:
        return self._timeline.curves(name, batch)
