"""The book's own process. It alone hears OB and MD, keeps the board, and tells the bot what has changed."""

import os
import signal
import socket
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import inf
from pathlib import Path

import msgspec

from bot.config.settings import Venue
from bot.fix.fields import BadField, Fields
from bot.fix.market_data import MarketData, MarketUpdate
from bot.fix.transport.links import sessions_for
from bot.marketdata.shared_book import SharedBook
from bot.model.errors import Failure
from bot.model.inputs import FEEDS
from bot.system.clock import system_clock

TICK_SECONDS = 0.01
"""The bot hears from us once a tick at most, however busy the market is."""
PULSE_SECONDS = 0.2
LATE_SECONDS = 1.0
UNHEARD_SECONDS = 60.0
"""A bot that reads nothing for so long is frozen, and we must not hoard the market for it."""
LOGOUT_SECONDS = 1.0
NICENESS = 5


class BookUpdate(msgspec.Struct):
    """One line of JSON. By the time that it is sent, the board shows what it tells of."""

    news: MarketUpdate
    current_at: float
    """When we last had no backlog, on the steady clock."""
    clears: int
    """How many times the bot has had us empty the book. It asks with one byte each."""


class MessageQueue:
    """Keeps what QuickFIX's thread hears for the main one."""

    def __init__(self, market: MarketData) -> None:
        self._market = market
        self._heard: deque[Callable[[], None]] = deque()
        self._last_text = ""
        self._least_gap = inf

    def on_logon(self, name: str) -> None:
        self._heard.append(partial(self._market.on_logon, name))

    def on_logout(self, name: str) -> None:
        self._heard.append(partial(self._market.on_logout, name))

    def on_message(self, name: str, text: str) -> None:
        self._heard.append(partial(self._market.on_message, name, text))
        self._last_text = text

    def on_refusal(self, name: str, text: str) -> None:
        self._heard.append(partial(self._market.on_refusal, name, text))

    def deliver(self) -> None:
        for _ in range(len(self._heard)):
            self._heard.popleft()()

    def behind(self, now: float) -> bool:
        """A backlog stands in the socket, unseen, but it makes messages older than they are at best."""
        text, self._last_text = self._last_text, ""
        with suppress(BadField):
            if sent := Fields(text).time("52"):
                self._least_gap = min(gap := now - sent.timestamp(), self._least_gap)
                return gap > self._least_gap + LATE_SECONDS
        return False


def keep(market: MarketData, inbox: MessageQueue, shared_book: SharedBook, bot: socket.socket) -> None:
    """Until the bot's end of the socket closes, as it does however the bot ends."""
    clears, current_at, pulse_due = 0, 0.0, 0.0
    while (asked := _asked(bot)) is not None:
        now = system_clock().steady
        current_at = current_at if inbox.behind(now) else now
        inbox.deliver()
        if asked:
            clears += asked
            market.clear()
        news = market.news()
        if news.emptied:
            shared_book.wipe()
        news.changed += shared_book.write({security: market.book(security) for security in news.changed})
        if news != MarketUpdate() or now >= pulse_due:
            bot.settimeout(UNHEARD_SECONDS)
            bot.sendall(msgspec.json.encode(BookUpdate(news, current_at, clears)) + b"\n")
            pulse_due = now + PULSE_SECONDS


def _asked(bot: socket.socket) -> int | None:
    bot.settimeout(TICK_SECONDS)
    try:
        return len(bot.recv(1024)) or None
    except TimeoutError:
        return 0


def main(venue: Venue, data_dir: Path, shared_book: SharedBook, bot: socket.socket) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # A service manager signals us too, but the bot goes first.
    market = MarketData(venue)
    inbox = MessageQueue(market)
    sessions = sessions_for(venue, FEEDS, inbox, data_dir)
    os.nice(NICENESS)
    sessions.start()
    with suppress(OSError):
        keep(market, inbox, shared_book, bot)
    for name in venue.addresses(*FEEDS):
        sessions.log_out(name)
    deadline = time.monotonic() + LOGOUT_SECONDS
    while market.logged_on and time.monotonic() < deadline:
        time.sleep(TICK_SECONDS)
        inbox.deliver()
    os._exit(0)  # We have nothing to save, and QuickFIX takes seconds to stop.


if __name__ == "__main__":
    settings, folder, memory, line = sys.argv[1:]
    try:
        main(
            Venue.model_validate_json(settings), Path(folder), SharedBook(int(memory)), socket.socket(fileno=int(line))
        )
    except Failure as failure:
        sys.exit(str(failure))
