"""The simulator's sessions over real sockets, on the real clock."""

import logging
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from functools import partial
from ipaddress import IPv4Address
from pathlib import Path
from queue import Empty, Queue
from threading import Event
from typing import cast

from bot.fix.transport.config import SessionConfig
from bot.fix.transport.sessions import Sessions
from bot.model.errors import UsageError
from bot.simulator.exchange import Exchange
from bot.simulator.fix_text import PERSISTENT_SESSIONS, SOH, Session, comp_id, join_fields

log = logging.getLogger(__name__)

_STOP_POLL_SECONDS = 0.05


class Acceptor:
    """Serves the simulated venue over real FIX sessions on loopback. It listens from the moment that it is made."""

    def __init__(
        self,
        exchange: Exchange,
        dealer: str,
        addresses: Mapping[Session, str],
        folder: Path,
        last_reset: Callable[[], datetime | None] = lambda: None,
    ) -> None:
        """`dealer` is the stem of the dealer's CompIDs, and each address is `host:port`.

        `folder` keeps the sequence numbers and the messages that may be resent.
        `last_reset` returns the latest opening at which sequence numbers restart, or None if they never do.
        """
        configs = [_session_config(session, dealer, address) for session, address in addresses.items()]
        self._exchange, self._folder, self._last_reset = exchange, folder, last_reset
        self._served = list(addresses)
        # In Python 3.11, SimpleQueue.get can block for ever when its timeout is very short, as ours may be.
        self._inbox: Queue[Callable[[], None]] = Queue()
        self._sessions = Sessions(configs, self, folder, accept=True)
        self._restart_old_numbers()
        self._sessions.start()

    def run(self, stop: Event) -> None:
        """Serves until `stop` is set, then logs everybody out."""
        exchange = self._exchange
        try:
            while not stop.is_set():
                wait = min(max(exchange.next_due - time.time(), 0), _STOP_POLL_SECONDS)
                try:
                    self._inbox.get(timeout=wait)()
                except Empty:
                    # Time moves on only once the inbox is empty, so a punctual quote never misses its deadline.
                    self._restart_old_numbers()
                    exchange.advance(time.time())
                self._forward()
            for session in self._served:
                exchange.logout(session, time.time())
            self._forward()
        finally:
            self._sessions.stop()

    # QuickFIX's thread calls the next four methods. They stamp the time and leave the work to the thread in `run`.

    def on_logon(self, name: str) -> None:
        self._inbox.put(self._stamp_file(name).touch)
        self._inbox.put(partial(self._exchange.logon, cast(Session, name), time.time()))

    def on_logout(self, name: str) -> None:
        self._inbox.put(partial(self._exchange.logout, cast(Session, name), time.time()))

    def on_message(self, name: str, text: str) -> None:
        self._inbox.put(partial(self._exchange.receive, cast(Session, name), text, time.time()))

    def on_refusal(self, name: str, text: str) -> None:
        log.warning("The practice venue refused a message on %s: %s", name.upper(), text.replace(SOH, "|"))

    def _restart_old_numbers(self) -> None:
        """Restarts the numbers of each session that is down and has not logged on since the last reset was due."""
        if (reset := self._last_reset()) is None:
            return
        for session in set(self._served) & set(PERSISTENT_SESSIONS):
            stamp = self._stamp_file(session)
            outdated = not stamp.exists() or stamp.stat().st_mtime < reset.timestamp()
            if outdated and self._sessions.restart_numbers(session):
                stamp.touch()

    def _forward(self) -> None:
        for session, msg_type, fields in self._exchange.take():
            self._sessions.send(session, msg_type, join_fields(fields))

    def _stamp_file(self, session: str) -> Path:
        """Returns the file whose modification time says when the session last logged on or restarted its numbers."""
        return self._folder / f"{session}.numbered"


def _session_config(session: Session, dealer: str, address: str) -> SessionConfig:
    host, _, port = address.replace("localhost:", "127.0.0.1:").rpartition(":")
    persistent = session in PERSISTENT_SESSIONS
    with suppress(ValueError):
        if IPv4Address(host).is_loopback and 0 < int(port) < 65536:
            sender, target = comp_id("OPENYIELD", session), comp_id(dealer, session)
            return SessionConfig(session, sender, target, host, int(port), resets=not persistent, resends=persistent)
    raise UsageError(
        f"The practice venue listens on loopback only, but venue.{session} is {address!r}. "
        'Give it an address such as "127.0.0.1:9001".'
    )
