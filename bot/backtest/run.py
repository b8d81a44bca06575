"""A backtest: the live engine and core, handed a recording, a virtual clock and a fill model."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import count
from math import inf

from msgspec.structs import replace

from bot.backtest.fill_model.auction import Auction, Verdict
from bot.backtest.fill_model.open_auctions import Auctions
from bot.backtest.fill_model.venue import RecordedVenue
from bot.backtest.recording.events import Connection, Recorded, Requests, Trades, by_type
from bot.backtest.recording.timeline import ReferenceArchive, Timeline, day_at, start_of
from bot.backtest.results.portfolio import Portfolio
from bot.backtest.results.tally import Outcome, Tally
from bot.bonds.curve import Curve
from bot.config.settings import Settings
from bot.engine.kernel import Kernel
from bot.engine.ports import ScratchTrail
from bot.model import facts, inputs
from bot.model.commands import AddTrades, Command, Resume
from bot.model.moment import Moment
from bot.model.reference import Batch, Listing
from bot.model.view import PricingJob
from bot.plugins.pricer import InProcessPricer
from bot.system.clock import VirtualClock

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
    """The driver of the kernel for a backtest. It also serves as the kernel's pricer and reference data."""

    def __init__(self, trial: Trial, archive: ReferenceArchive) -> None:
        self._trial, self._settings = trial, trial.settings
        self._clock = VirtualClock(EPOCH)
        self.tally = Tally(self._settings, archive, backtest=True)
        self._auctions = Auctions(self._settings.venue, self._on_verdict)
        self._venue = RecordedVenue(self._auctions, self._clock, self._settings.fees, trial.seed, self._expiry)
        self._timelines = {imported: Timeline(archive, as_adopted=not imported) for imported in (False, True)}
        self._timeline = self._timelines[False]
        self._strategies = InProcessPricer(trial.configured.plugins, trial.configured.params)
        self._jobs: deque[tuple[float, PricingJob]] = deque()
        self._latest_batch = 0
        self._kernel = Kernel(clock=self._clock, trail=ScratchTrail(), reference=self, pricer=self, wire=self._venue)
        self._kernel.engine.on_commit.append(self.tally.read)
        self._core, self._engine = self._kernel.core, self._kernel.engine
        self._recorded_book = Portfolio()
        self._serial = count(1)
        self._midnight = -inf
        self._was_halted = False
        self._logged_market: inputs.MarketState = "open"
        self._hearers = by_type(
            {
                Requests: self._request,
                Connection | inputs.MarketStatus: self._connection,
                Trades: self._trades,
                facts.Halted | facts.Resumed: self._halt,
                inputs.TradePrinted: self._print,
            }
        )
        """What else is recorded is only evidence about its auction."""
        if any(plugin.reprices for plugin in trial.configured.plugins) or self._settings.fair_value.benchmarks:
            self._hearers[inputs.BookChanged] = self._book
        self._due = -inf
        """The engine has nothing to do until then, unless it hears something."""
        self._kernel.start(trial.configured)

    def run(self, events: Iterable[Recorded]) -> Iterator[Outcome]:
        """Gives each RFO's outcome, in the order that they came."""
        yield from self.play(events)
        yield from self.finish()

    def play(self, events: Iterable[Recorded]) -> Iterator[Outcome]:
        """The next part of the recording. Gives the outcomes that can no longer change."""
        for event in events:
            if event.at >= self._due:
                self._run_until(event.at)
            if hear := self._hearers.get(type(event.record)):
                self._advance_to(event.at)
                hear(event, event.record)
                yield from self.tally.settled()
            else:
                self._auctions.close_due(event.at)
                self._auctions.hear(event)

    def finish(self) -> Iterator[Outcome]:
        self._run_until(end := self._clock().steady + AFTERMATH, data_too=False)
        self._advance_to(end)
        self.tally.caveats.blind = not self._auctions.has_market_data
        return self.tally.finish()

    def _run_until(self, end: float, data_too: bool = True) -> None:
        while True:
            wake, look = self._core.next_wake() or inf, self._venue.next_look()
            data_due = self._timeline.next_change if data_too or self._core.state.rfos else inf
            due = self._due = min(wake, look, self._jobs[0][0] if self._jobs else inf, data_due)
            if due > end:
                return
            if data_due <= self._advance_to(due):
                self._adopt_next_batch()
            self._venue.look()
            if self._venue.replies or due != look:
                self._turn()

    def _advance_to(self, moment: float) -> float:
        self._clock.advance_to(moment)
        now = self._timeline.now = self._clock().steady
        self._auctions.close_due(now)
        return now

    def _turn(self, *events: inputs.Input) -> None:
        self._engine.turn(events)
        while self._venue.replies or (self._jobs and self._jobs[0][0] <= self._clock().steady):
            replies, self._venue.replies = self._venue.replies, []
            self._engine.turn(replies)
        self._engine.commit()
        self._due = -inf

    def _halt(self, _: Recorded, fact: facts.Halted | facts.Resumed) -> None:
        self._was_halted = isinstance(fact, facts.Halted)

    def _print(self, event: Recorded, _: inputs.TradePrinted) -> None:
        if auction := self._auctions.hear(event):
            self._venue.on_trade(auction, None)
            if self._venue.replies:
                self._turn()

    def _book(self, event: Recorded, change: inputs.BookChanged) -> None:
        self._auctions.hear(event)
        self._turn(replace(change, book=self._auctions.others(change.security, change.book, event.imported)))

    def _request(self, event: Recorded, request: Requests) -> None:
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
            self._connect()
        self.tally.caveats.while_halted += self._was_halted and not event.imported
        received = request.fix.received.wall
        fix = replace(request.fix, received=Moment(received, received.timestamp()))
        if isinstance(request, inputs.QuoteRequest):
            request = replace(request, book=self._auctions.others(request.security.id, request.book, event.imported))
            self._auctions.start(event, request)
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
            self._kernel.start(self._trial.configured)
        run = self._core.state.run
        if not (run.sessions.get("rq") and run.sessions.get("tr")):
            self._turn(*(inputs.CaughtUp(self._venue.envelope(session)) for session in ("rq", "tr")))
        if run.market != self._logged_market:
            self._turn(inputs.MarketStatus(self._venue.envelope("tr"), self._logged_market))

    def _trades(self, event: Recorded, fact: Trades) -> None:
        if isinstance(fact, facts.PositionsSet):
            self._command(self._recorded_book.restating(fact, self._core.state.positions))
        elif isinstance(fact, facts.TradeImported):
            self._command(AddTrades((fact.trade,), "recorded"))
        else:
            if auction := self._auctions.hear(event):
                self._venue.on_trade(auction, fact)
            self._venue.on_amendment(fact)
            self._turn()
        if not event.imported:
            self._recorded_book.apply(fact)

    def _command(self, command: Command) -> None:
        self._kernel.command(str(next(self._serial)), "backtest", command)
        self._turn()

    def _adopt_next_batch(self) -> None:
        """Each change in the timeline counts as a new batch of reference data."""
        self._timeline.renew()
        self._latest_batch += 1
        self._kernel.adopt()
        self._turn()

    def _expiry(self, rfo: str) -> float:
        return self._core.state.rfos[rfo].expires.steady

    def _on_verdict(self, auction: Auction, verdict: Verdict) -> None:
        self._venue.forget(auction)
        self.tally.judge(auction.rfo, verdict)

    # What the kernel is handed

    @property
    def waiting(self) -> int:
        return len(self._jobs)

    def submit(self, job: PricingJob) -> None:
        self._jobs.append((self._clock().steady + self._trial.delay, job))
        bond = job.view.bond
        if auction := self._auctions.open.get(job.rfo.id):
            auction.fair, auction.product = job.view.fair.price, bond.product
        if self._timeline.is_late(bond, getattr(self._settings.fair_value, bond.product).curve):
            self.tally.late.add(job.rfo.id)

    def collect(self, wanted: Callable[[str, int], bool]) -> list[inputs.StrategyAnswered]:
        while self._jobs and self._jobs[0][0] <= self._clock().steady:
            self._strategies.submit(self._jobs.popleft()[1])
        return self._strategies.collect(wanted) if self._strategies.waiting else []

    def latest(self) -> int:
        return self._latest_batch

    def batches(self, after: int = 0) -> list[Batch]:
        return [Batch(self._latest_batch, "timeline", self._clock().wall, "", "", 0)]

    def find_all(self, identifiers: Sequence[str], batch: int) -> None:
        """The timeline has no quicker way to look up many bonds."""

    def find(self, identifier: str, batch: int) -> Listing | None:
        return self._timeline.find(identifier, batch)

    def curves(self, name: str, batch: int) -> Sequence[Curve]:
        return self._timeline.curves(name, batch)
