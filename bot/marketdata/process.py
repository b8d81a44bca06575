"""The market as the live engine has it: kept by another process, which it never waits for."""

import os
import socket
import subprocess
import sys
from contextlib import suppress
from math import inf
from pathlib import Path

import msgspec

from bot.config.settings import Venue
from bot.fix.market_data import MarketUpdate
from bot.marketdata.listener import LOGOUT_SECONDS, BookUpdate
from bot.marketdata.shared_book import SharedBook, new_memory
from bot.model.inputs import FEEDS, FeedStatus, Incident, Session
from bot.model.view import NO_BOOK, Book
from bot.system.clock import Clock

STALE_SECONDS = 1.0
"""A book that is further behind than this counts as empty."""
STUCK_SECONDS = 5.0
"""OB has no snapshot, so a restart loses the book, and a short stall is better waited out."""
STARTING_SECONDS = 60.0
RESPAWN_SECONDS = 1.0
LONGEST_RESPAWN_SECONDS = 60.0

_decode = msgspec.json.Decoder(BookUpdate).decode_lines


class BookListener:
    """One life of the book's process."""

    def __init__(self, venue: Venue, data_dir: Path) -> None:
        self.last: BookUpdate | None = None
        self.dead = False
        self.clears = 0
        self._received = b""
        self.socket, theirs = socket.socketpair()
        self.socket.setblocking(False)
        with theirs, os.fdopen(new_memory()) as memory:
            self.shared_book = SharedBook(memory.fileno())
            shared = [memory.fileno(), theirs.fileno()]
            arguments = [venue.model_dump_json(), str(data_dir), *map(str, shared)]
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "bot.marketdata.listener", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=2,
                pass_fds=shared,
                # Ctrl-C is for the bot. And a group that is orphaned while stopped is hung up on by the system.
                process_group=0,
            )

    def fileno(self) -> int:
        return self.socket.fileno()

    def read(self) -> list[BookUpdate]:
        try:
            more = self.socket.recv(1 << 16)
        except BlockingIOError:
            return []
        except OSError:
            more = b""
        self.dead = not more
        lines, _, self._received = (self._received + more).rpartition(b"\n")
        if updates := _decode(lines):
            self.last = updates[-1]
        return updates

    def clear(self) -> None:
        self.clears += 1
        with suppress(OSError):  # It is then dead or stuck, which we are about to notice.
            self.socket.send(b"!")

    def ask_to_end(self) -> None:
        self.socket.close()
        self.shared_book.close()

    def end(self, patience: float = 0.0) -> None:
        self.ask_to_end()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(patience)
        self.process.kill()


class BookProcess:
    def __init__(self, venue: Venue, data_dir: Path, clock: Clock) -> None:
        self.listener: BookListener | None = None
        self._venue = venue
        self._data_dir = data_dir
        self._clock = clock
        self._up: set[Session] = set()
        self._trusted = False
        self._due = inf
        """When to start a keeper if there is none, or else when to give up on this one."""
        self._respawn_seconds = RESPAWN_SECONDS
        self._ended: list[BookListener] = []

    def start(self) -> None:
        if self._venue.addresses(*FEEDS) and self.listener is None:
            self._due = 0.0

    def pause(self) -> list[FeedStatus]:
        """Lets the process log out and end, without waiting for it, and returns what the core must be told."""
        if self.listener:
            self.listener.ask_to_end()
            self._ended.append(self.listener)
        down = [FeedStatus(session, up=False) for session in sorted(self._up)]
        self.listener, self._due, self._up = None, inf, set()
        return down

    def close(self) -> None:
        self.pause()
        while self._ended:
            listener = self._ended.pop()
            listener.end(patience=2 * LOGOUT_SECONDS)
            listener.process.wait()

    def book(self, security: str) -> Book:
        return self.listener.shared_book.read(security) if self.listener and self._trusted else NO_BOOK

    def clear(self) -> None:
        """The book counts as empty from the next news until the process says that it has done so."""
        if self.listener:
            self.listener.clear()

    def news(self) -> MarketUpdate:
        """This is also what looks after the process, so call it several times a second."""
        news, now = MarketUpdate(), self._clock().steady
        if self.listener:
            self._gather(self.listener, news)
        trusted = self._supervise(news, now)
        news.emptied |= trusted != self._trusted
        self._trusted = trusted
        return news

    def _gather(self, listener: BookListener, news: MarketUpdate) -> None:
        for update in listener.read():
            news.emptied |= update.news.emptied
            news.changed += update.news.changed
            news.prints += update.news.prints
            news.notices += update.news.notices
        for notice in news.notices:
            if isinstance(notice, FeedStatus):
                (self._up.add if notice.up else self._up.discard)(notice.session)

    def _supervise(self, news: MarketUpdate, now: float) -> bool:
        """Whether the board can be believed."""
        listener = self.listener
        if listener is None:
            if now >= self._due:
                self._spawn(news, now)
        elif listener.dead:
            self._give_up(news, now, "ended")
        elif listener.last and now - listener.last.current_at <= STALE_SECONDS:
            self._due, self._respawn_seconds = inf, RESPAWN_SECONDS
            return listener.last.clears == listener.clears
        elif self._due == inf:  # From when we notice, since it may be we who were held up.
            self._due = now + STUCK_SECONDS
            news.notices.append(Incident("feed", "The book's process is behind, so the book counts as empty."))
        elif now >= self._due:
            self._give_up(news, now, "is stuck")
        return False

    def _spawn(self, news: MarketUpdate, now: float) -> None:
        self._ended = [listener for listener in self._ended if listener.process.poll() is None]
        try:
            self.listener, self._due = BookListener(self._venue, self._data_dir), now + STARTING_SECONDS
        except OSError as error:
            self._give_up(news, now, f"cannot start ({error.strerror})")

    def _give_up(self, news: MarketUpdate, now: float, how: str) -> None:
        if self.listener:
            self.listener.end()
            self._ended.append(self.listener)
        wait, self._respawn_seconds = self._respawn_seconds, min(2 * self._respawn_seconds, LONGEST_RESPAWN_SECONDS)
        news.notices += [FeedStatus(session, up=False) for session in sorted(self._up)]
        text = f"The book's process {how}. The book is empty, and the process starts again in {wait:g} s."
        news.notices.append(Incident("feed", text))
        self.listener, self._due, self._up = None, now + wait, set()
