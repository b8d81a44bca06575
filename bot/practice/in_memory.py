"""The bot's engine and the practice venue joined in memory, on a virtual clock. A day takes seconds."""

from collections.abc import Callable, Sequence
from importlib.metadata import version
from itertools import count
from math import inf
from pathlib import Path
from typing import cast

from bot.config.settings import Settings
from bot.core.core import Core
from bot.engine.engine import Engine
from bot.engine.follower import restore
from bot.fix.market_data import MarketData
from bot.fix.wire import FixWire
from bot.marketdata.feed import MarketFeed
from bot.model.commands import Command
from bot.model.entry import Entry
from bot.model.inputs import BatchesAdopted, CommandReceived, Input, Session, Started, Stopping
from bot.plugins.pricer import InProcessPricer
from bot.plugins.versions import load_in_process, with_changes
from bot.simulator.exchange import Exchange
from bot.simulator.link import MemoryLink
from bot.store.reference.store import ReferenceStore
from bot.store.trail.store import TrailStore
from bot.system.clock import VirtualClock


class MemorySessions:
    """Plays QuickFIX's part: it dials, redials, and hands on what the link delivers."""

    def __init__(
        self, link: MemoryLink, wire: FixWire, market: MarketData, expected: dict[Session, int], redial_seconds: float
    ) -> None:
        self.now = 0.0
        """In seconds since the epoch, as the exchange counts."""
        self._link = link
        self._listeners: dict[Session, FixWire | MarketData] = {
            session: market if session in ("ob", "md") else wire for session in expected
        }
        self._expected = expected
        self._redial_seconds = redial_seconds
        self._dialling: dict[Session, float] = dict.fromkeys(expected, 0.0)
        self._up: set[Session] = set()

    @property
    def next_wake(self) -> float:
        return min(self._link.next_wake, *self._dialling.values(), inf)

    def send(self, name: str, msg_type: str, body: str) -> int:
        return self._link.send(cast(Session, name), msg_type, body, self.now)

    def log_out(self, name: str) -> None:
        self.drop(cast(Session, name))
        self._dialling.pop(cast(Session, name), None)

    def log_on(self, name: str) -> None:
        if name not in self._up:
            self._dialling[cast(Session, name)] = self.now + self._redial_seconds

    def expect(self, name: str, number: int) -> None:
        self._expected[cast(Session, name)] = number

    def abort(self, name: str, reason: str) -> None:
        self.drop(cast(Session, name))

    def restart_numbers(self, name: str) -> bool:
        self._expected[cast(Session, name)] = 1
        return True

    def drop(self, session: Session) -> None:
        self._link.log_out(session, self.now)
        self._deliver()

    def advance(self, now: float) -> None:
        self.now = now
        self._link.advance(now)
        self._deliver()
        for session in [session for session, due in self._dialling.items() if due <= now]:
            del self._dialling[session]
            self._up.add(session)
            self._listeners[session].on_logon(session)
            self._link.log_on(session, now, self._expected[session])
            self._deliver()

    def _deliver(self) -> None:
        for _, session, text in self._link.take():
            self._expected[session] = int(text.partition("\x0134=")[2].partition("\x01")[0]) + 1
            self._listeners[session].on_message(session, text)
        for session in sorted(self._up - self._link.logged_on):
            self._up.remove(session)
            self._dialling[session] = self.now + self._redial_seconds
            self._listeners[session].on_logout(session)


class InMemoryBot:
    def __init__(
        self,
        exchange: Exchange,
        clock: VirtualClock,
        settings: Settings,
        trail: TrailStore,
        reference: ReferenceStore,
        folder: Path = Path(),
    ) -> None:
        """The exchange and the clock start at the same moment. Strategies' files count from `folder`."""
        self.exchange, self.clock, self.settings = exchange, clock, settings
        self.trail, self.reference = trail, reference
        self._folder = folder
        self._epoch = clock().wall.timestamp() - clock().steady
        self._link = MemoryLink(exchange, settings.venue.comp_id)
        self._commands = count(1)
        self.on_commit: list[Callable[[Sequence[Entry]], None]] = []
        self.before_messages: list[Callable[[Sequence[Input]], None]] = []
        self.start()

    def start(self) -> None:
        """As a new process would. Whatever the last one had not committed is lost, and its sessions drop."""
        now, venue = self._epoch + self.clock().steady, self.settings.venue
        for session in sorted(self._link.logged_on):
            self._link.log_out(session, now)
        self._link.take()
        self.core = Core(restore(self.trail), self.reference)
        self.wire, self._pricer = FixWire(venue, self.clock), InProcessPricer()
        market, numbers = MarketData(venue), self.core.state.numbers
        expected = {name: numbers.get(name, 0) + 1 for name in venue.addresses("ob", "md", "rq", "tr", "dc")}
        self.sessions = MemorySessions(self._link, self.wire, market, expected, venue.reconnect_seconds)
        self.sessions.now = now
        self.wire.attach(self.sessions, numbers, self.core.state.numbered_at)
        self._feed = MarketFeed(market, self.clock)
        self.engine = Engine(
            self.core,
            clock=self.clock,
            trail=self.trail,
            pricer=self._pricer,
            wire=self.wire,
            feed=self._feed,
            on_commit=self._committed,
        )
        self.tell(Started(version("rfobot")))
        self.configure(self.settings)
        self.adopt()

    def stop(self) -> None:
        self.tell(Stopping())
        self.run(0)
        self.engine.commit()

    def configure(self, settings: Settings) -> None:
        self.settings = settings
        new = load_in_process(settings, self._folder, self._pricer)
        if configured := with_changes(new, self.core.state.configured, owner="simulation"):
            self.tell(configured)

    def adopt(self) -> None:
        if batches := self.reference.batches(after=self.core.state.batch):
            self.tell(BatchesAdopted(tuple(batches)))

    def command(self, command: Command) -> None:
        self.tell(CommandReceived(f"{self._epoch:.0f}-{next(self._commands)}", "simulation", command))

    def tell(self, event: Input) -> None:
        self.engine.turn([event])

    def run(self, seconds: float) -> None:
        end = self.clock().steady + seconds
        while True:
            messages = self.wire.take(self.wire.waiting)
            for listener in self.before_messages:
                listener(messages)
            self.engine.turn(self._feed.observe(messages))
            self.sessions.advance(self._epoch + self.clock().steady)
            self._feed.follow_benchmarks(self.settings, self.core.state, self.reference)
            if news := self._feed.take():
                self.engine.turn(news)
            if news or self.wire.waiting or self._pricer.waiting:
                continue
            if self.clock().steady >= end:
                return
            venue_wakes = self.sessions.next_wake - self._epoch
            dues = (end, self.engine.next_turn(), self.wire.next_take(), self._feed.next_take(), venue_wakes)
            self.clock.advance_to(min(due for due in dues if due is not None))

    def _committed(self, entries: Sequence[Entry]) -> None:
        for listener in self.on_commit:
            listener(entries)
