"""The book's process: it alone receives OB and MD, writes the shared book, and tells the bot what has changed.

`supervisor.py` is the bot's side of this. The only message that the bot sends is a request to empty the book.
"""

import os
import signal
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from math import inf
from operator import methodcaller
from pathlib import Path

import msgspec

from bot.config.settings import Venue
from bot.fix.fields import BadField, Fields
from bot.fix.market_data import MarketData, MarketUpdate
from bot.fix.transport.callbacks import Listener
from bot.fix.transport.links import sessions_for
from bot.marketdata.dialler import FeedDialler
from bot.marketdata.shared_book import SharedBook
from bot.model.errors import Failure
from bot.model.inputs import FEEDS
from bot.system.child_process import Channel, connect_to_parent
from bot.system.clock import system_clock

TICK_SECONDS = 0.01
"""The bot gets one update a tick at most, however busy the market is."""
HEARTBEAT_SECONDS = 0.2
"""The bot gets an update at least this often, however quiet the market is."""
BACKLOG_SECONDS = 1.0
SEND_TIMEOUT_SECONDS = 60.0
"""A bot that reads nothing for this long is frozen. This process then ends, rather than pile up messages for it."""
LOGOUT_SECONDS = 1.0
NICENESS = 5


class ListenerSetup(msgspec.Struct):
    """The settings with which the order book's child process is started."""

    venue_json: str
    data_dir: bytes
    shared_book_fd: int


class BookUpdate(msgspec.Struct):
    """The message in which the order book's child process tells the bot what has changed.

    The shared book already shows the changes that it names.
    """

    market: MarketUpdate
    current_at: float
    """The last time at which the process had no backlog, on the steady clock."""
    clears: int
    """How many of the bot's requests to empty the book have been carried out."""


class MessageQueue:
    """Queues the callbacks of QuickFIX's thread, so that the main thread can make them on each of `listeners`."""

    def __init__(self) -> None:
        self.listeners: list[Listener] = []
        self._calls: deque[Callable[[Listener], None]] = deque()
        self._last_text = ""
        self._least_delay = inf

    def on_logon(self, name: str) -> None:
        self._calls.append(methodcaller("on_logon", name))

    def on_logout(self, name: str) -> None:
        self._calls.append(methodcaller("on_logout", name))

    def on_message(self, name: str, text: str) -> None:
        self._calls.append(methodcaller("on_message", name, text))
        self._last_text = text

    def on_refusal(self, name: str, text: str) -> None:
        self._calls.append(methodcaller("on_refusal", name, text))

    def deliver(self) -> None:
        for _ in range(len(self._calls)):
            call = self._calls.popleft()
            for listener in self.listeners:
                call(listener)

    def has_backlog(self, now: float) -> bool:
        """A backlog in the socket cannot be seen, but it makes messages arrive later than they do at best."""
        text, self._last_text = self._last_text, ""
        with suppress(BadField):
            if sent := Fields(text).time("52"):
                self._least_delay = min(delay := now - sent.timestamp(), self._least_delay)
                return delay > self._least_delay + BACKLOG_SECONDS
        return False


def publish(market: MarketData, dialler: FeedDialler, queue: MessageQueue, book: SharedBook, bot: Channel[str]) -> None:
    """Keeps the shared book current until the bot's end of the channel closes, as it does however the bot ends."""
    clears, current_at, heartbeat_due = 0, 0.0, 0.0
    bot.socket.settimeout(SEND_TIMEOUT_SECONDS)
    while not bot.dead:
        clear_requests, now = bot.receive_within(TICK_SECONDS), system_clock().steady
        current_at = current_at if queue.has_backlog(now) else now
        queue.deliver()
        if clear_requests:
            clears += len(clear_requests)
            market.clear()
        update = market.take_update()
        update.notices += dialler.poll(now)
        if update.emptied:
            book.clear()
        update.changed += book.write({security: market.book(security) for security in update.changed})
        if update != MarketUpdate() or now >= heartbeat_due:
            bot.send(BookUpdate(update, current_at, clears))
            heartbeat_due = now + HEARTBEAT_SECONDS


def main(setup: ListenerSetup, bot: Channel[str]) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # A service manager signals every process, but the bot goes first.
    venue, queue = Venue.model_validate_json(setup.venue_json), MessageQueue()
    sessions = sessions_for(venue, FEEDS, queue, Path(os.fsdecode(setup.data_dir)))
    market, dialler = MarketData(venue), FeedDialler(sessions, venue.reconnect_seconds)
    queue.listeners = [market, dialler]
    os.nice(NICENESS)
    sessions.start()
    publish(market, dialler, queue, SharedBook(setup.shared_book_fd), bot)
    for name in venue.addresses(*FEEDS):
        sessions.log_out(name)
    deadline = time.monotonic() + LOGOUT_SECONDS
    while market.logged_on and time.monotonic() < deadline:
        time.sleep(TICK_SECONDS)
        queue.deliver()
    os._exit(0)  # There is nothing to save, and QuickFIX takes seconds to stop.


if __name__ == "__main__":
    try:
        main(*connect_to_parent(ListenerSetup, str))
    except Failure as failure:
        sys.exit(str(failure))
