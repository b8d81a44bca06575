"""The bot's side of the book's process: it starts that process, reads its book, and restarts it when it fails."""

import os
from math import inf
from pathlib import Path

from bot.config.settings import Venue
from bot.fix.market_data import MarketUpdate
from bot.marketdata.listener import LOGOUT_SECONDS, BookUpdate, ListenerSetup
from bot.marketdata.shared_book import SharedBook, new_memory
from bot.model.inputs import FEEDS, FeedStatus, Incident, Session
from bot.model.view import NO_BOOK, Book
from bot.system.child_process import ChildProcess
from bot.system.clock import Clock

STALE_SECONDS = 1.0
"""A book that is further behind than this counts as empty."""
STUCK_SECONDS = 5.0
"""A stale process is restarted only after this long, because OB has no snapshot and so a restart loses the book."""
STARTING_SECONDS = 60.0
RESPAWN_SECONDS = 1.0
MAX_RESPAWN_SECONDS = 60.0


class BookListener(ChildProcess[BookUpdate]):
    """The bot's handle on one child process that listens to the order book feeds and writes them to shared memory."""

    def __init__(self, venue: Venue, data_dir: Path) -> None:
        self.last_update: BookUpdate | None = None
        self.clears_requested = 0
        with new_memory() as memory:
            self.shared_book = SharedBook(fd := memory.fileno())
            setup = ListenerSetup(venue.model_dump_json(), os.fsencode(data_dir), fd)
            super().__init__("bot.marketdata.listener", setup, BookUpdate, shared_fds=[fd], same_session=True)


class BookProcess:
    """The live engine's source of order books, which another process keeps. Only `close` waits for that process."""

    def __init__(self, venue: Venue, data_dir: Path, clock: Clock) -> None:
        self.listener: BookListener | None = None
        self._venue, self._data_dir, self._clock = venue, data_dir, clock
        self._logged_on: set[Session] = set()
        self._trusted = False
        self._deadline = inf
        """When to start a listener if there is none, or else when to give up on the present one."""
        self._respawn_seconds = RESPAWN_SECONDS
        self._unreaped: list[BookListener] = []

    def start(self) -> None:
        if self._venue.addresses(*FEEDS) and self.listener is None:
            self._deadline = 0.0

    def pause(self) -> list[FeedStatus]:
        """Lets the process log out and end, without waiting for it, and returns what the core must be told."""
        if self.listener:
            self.listener.socket.close()
            self.listener.shared_book.close()
            self._unreaped.append(self.listener)
        down = [FeedStatus(session, up=False) for session in sorted(self._logged_on)]
        self.listener, self._deadline, self._logged_on = None, inf, set()
        return down

    def close(self) -> None:
        self.pause()
        for listener in self._unreaped:
            listener.close(grace_seconds=2 * LOGOUT_SECONDS)
            listener.process.wait()

    def book(self, security: str) -> Book:
        return self.listener.shared_book.read(security) if self.listener and self._trusted else NO_BOOK

    def clear(self) -> None:
        """Has the book emptied. From the next update, it counts as empty until the process confirms that it is."""
        if self.listener:
            self.listener.clears_requested += 1
            self.listener.send("clear")

    def take_update(self) -> MarketUpdate:
        """Returns what has happened since the last call. It also supervises the process, so call it often."""
        update, now = MarketUpdate(), self._clock().steady
        if self.listener:
            self._receive(self.listener, update)
        trusted = self._supervise(update, now)
        update.emptied |= trusted != self._trusted
        self._trusted = trusted
        return update

    def _receive(self, listener: BookListener, update: MarketUpdate) -> None:
        for received in listener.receive():
            listener.last_update = received
            update.emptied |= received.market.emptied
            update.changed += received.market.changed
            update.prints += received.market.prints
            update.notices += received.market.notices
        for notice in update.notices:
            if isinstance(notice, FeedStatus):
                (self._logged_on.add if notice.up else self._logged_on.discard)(notice.session)

    def _supervise(self, update: MarketUpdate, now: float) -> bool:
        """Starts or ends the process if that is due, and returns whether the shared book can be trusted."""
        listener = self.listener
        if listener is None:
            if now >= self._deadline:
                self._spawn(update, now)
        elif listener.dead:
            self._give_up(update, now, "ended")
        elif listener.last_update and now - listener.last_update.current_at <= STALE_SECONDS:
            self._deadline, self._respawn_seconds = inf, RESPAWN_SECONDS
            return listener.last_update.clears == listener.clears_requested
        elif self._deadline == inf:  # The wait counts from now, since it may be the bot that was held up.
            self._deadline = now + STUCK_SECONDS
            update.notices.append(Incident("feed", "The book's process is behind, so the book counts as empty."))
        elif now >= self._deadline:
            self._give_up(update, now, "is stuck")
        return False

    def _spawn(self, update: MarketUpdate, now: float) -> None:
        self._unreaped = [listener for listener in self._unreaped if listener.process.poll() is None]
        try:
            self.listener, self._deadline = BookListener(self._venue, self._data_dir), now + STARTING_SECONDS
        except OSError as error:
            self._give_up(update, now, f"cannot start ({error.strerror})")

    def _give_up(self, update: MarketUpdate, now: float, how: str) -> None:
        if self.listener:
            self.listener.kill()
        wait, self._respawn_seconds = self._respawn_seconds, min(2 * self._respawn_seconds, MAX_RESPAWN_SECONDS)
        text = f"The book's process {how}. The book is empty, and the process starts again in {wait:g} s."
        update.notices += [*self.pause(), Incident("feed", text)]
        self._deadline = now + wait
