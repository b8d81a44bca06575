"""The kernel and the simulator joined in memory, on a virtual clock, so that a day takes seconds."""

from itertools import count
from math import inf
from pathlib import Path
from typing import cast

from bot.config.settings import Settings
from bot.engine.kernel import Kernel
from bot.engine.ports import ScratchTrail
from bot.fix.market_data import MarketData
from bot.fix.wire import FixWire
from bot.marketdata.feed import MarketFeed
from bot.model.commands import Command
from bot.model.inputs import FEEDS, TRADING, Session
from bot.plugins.pricer import InProcessPricer
from bot.plugins.sources import load_in_process
from bot.simulator.exchange import Exchange
from bot.simulator.link import MemoryLink
from bot.store.reference.store import ReferenceStore
from bot.store.trail.store import TrailStore
from bot.system.clock import VirtualClock


class MemorySessions:
    """Stands in for QuickFIX: it dials, redials, and hands the simulator's messages to their listeners."""

    def __init__(
        self, link: MemoryLink, wire: FixWire, market: MarketData, expected: dict[Session, int], redial_seconds: float
    ) -> None:
        self.now = 0.0
        """The time in seconds since the epoch, which is how the exchange counts it."""
        self._link = link
        self._listeners = {session: market if session in FEEDS else wire for session in expected}
        self._expected = expected
        """The sequence number that each session expects next from the venue."""
        self._redial_seconds = redial_seconds
        self._dialling: dict[Session, float] = dict.fromkeys(expected, 0.0)
        """When each session that is down will next log on."""
        self._up: set[Session] = set()

    @property
    def next_due(self) -> float:
        return min(self._link.next_due, *self._dialling.values(), inf)

    def send(self, name: str, msg_type: str, body: str) -> int:
        return self._link.send(cast(Session, name), msg_type, body, self.now)

    def log_out(self, name: str) -> None:
        self.abort(name, "logout")
        self._dialling.pop(cast(Session, name), None)

    def log_on(self, name: str) -> None:
        if name not in self._up:
            self._dialling[cast(Session, name)] = self.now + self._redial_seconds

    def expect(self, name: str, number: int) -> None:
        self._expected[cast(Session, name)] = number

    def abort(self, name: str, reason: str) -> None:
        self._link.log_out(cast(Session, name), self.now)
        self._deliver()

    def restart_numbers(self, name: str) -> bool:
        self._expected[cast(Session, name)] = 1
        return True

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
    """The bot trading with the simulator in one process on a virtual clock, with no sockets.

    It starts as soon as it is made.
    """

    def __init__(
        self,
        exchange: Exchange,
        clock: VirtualClock,
        settings: Settings,
        trail: TrailStore,
        reference: ReferenceStore,
        folder: Path = Path(),
    ) -> None:
        """The exchange and the clock must start at the same moment. The paths of strategies count from `folder`."""
        self.exchange, self.clock, self.reference = exchange, clock, reference
        self._epoch = clock().wall.timestamp() - clock().steady
        self._command_numbers = count(1)
        venue, pricer = settings.venue, InProcessPricer()
        self.wire, market = FixWire(venue, clock), MarketData(venue)
        # The store only gets the committed rows, so it may save them up and write many commits at once.
        self.kernel = Kernel(
            clock=clock,
            trail=ScratchTrail(trail),
            reference=reference,
            pricer=pricer,
            wire=self.wire,
            feed=MarketFeed(market, clock),
        )
        self.kernel.engine.on_commit.append(trail.append)
        expected = {name: self.kernel.state.numbers.get(name, 0) + 1 for name in venue.addresses(*FEEDS, *TRADING)}
        link = MemoryLink(exchange, venue.comp_id)
        self.sessions = MemorySessions(link, self.wire, market, expected, venue.reconnect_seconds)
        self.sessions.now = self._epoch + clock().steady
        self.wire.attach(self.sessions, self.kernel.state)
        self.kernel.start(load_in_process(settings, folder, pricer), owner="simulation")

    def command(self, command: Command) -> None:
        self.kernel.command(f"{self._epoch:.0f}-{next(self._command_numbers)}", "simulation", command)

    def run(self, seconds: float) -> None:
        end = self.clock().steady + seconds
        while True:
            self.sessions.advance(self._epoch + self.clock().steady)
            self.kernel.turn()
            self.sessions.advance(self._epoch + self.clock().steady)
            if self.wire.waiting or self.kernel.engine.pricer.waiting:
                continue
            if self.clock().steady >= end:
                return
            self.clock.advance_to(min(end, self.kernel.next_turn(), self.sessions.next_due - self._epoch))

    def stop(self) -> None:
        self.kernel.stop(lambda: self.run(0.01), log_out=lambda: None)
