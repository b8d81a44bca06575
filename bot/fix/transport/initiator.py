"""Runs a QuickFIX initiator on its caller's thread.

On a thread of its own it takes the GIL twice for each message, and the engine's calls then wait to get it back.
"""

import selectors
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from threading import RLock

from bot.fix.transport.callbacks import SOH, WRONG_LENGTH, Application
from bot.fix.transport.sockets import bytes_received, tcp_sockets

READING_SECONDS = 0.02
"""The longest that one poll reads, so that a flood of messages holds up no withdrawal."""
FRAMING_CHECK_SECONDS = 0.7


class PolledInitiator:
    """A QuickFIX initiator that does its reading, writing and dialling only when it is polled."""

    def __init__(self, step: Callable[[], object], application: Application, lock: RLock) -> None:
        """`step` is the initiator's `poll`, and `lock` is held for every call into QuickFIX."""
        self._step, self._application, self._lock = step, application, lock
        self._ports = {channel.config.port for channel in application.channels.values()}
        self._known_changes = 0
        self._selector = selectors.DefaultSelector()
        self._closed = False
        self._framing_check_due = 0.0
        self._stuck_checks: dict[int, tuple[int, int]] = {}
        """For each port with bytes that make no message: the bytes framed so far, and the checks that saw that."""
        step()

    def fileno(self) -> int:
        """Returns a descriptor that is readable when a session that is logged on has something to read."""
        return self._selector.fileno()

    def poll(self) -> bool:
        """Reads and writes for a moment, and returns whether more is waiting to be read.

        Any thread may call it. Dialling and heartbeats need it several times a second.
        """
        with self._lock:
            if self._closed:
                return False
            started = time.monotonic()
            self._step()
            while (readable := self._selector.select(0)) and time.monotonic() < started + READING_SECONDS:
                self._step()
            if self._known_changes != self._application.session_changes:
                self._known_changes = self._application.session_changes
                self._find_sockets()
            if started > self._framing_check_due:
                self._framing_check_due = started + FRAMING_CHECK_SECONDS
                for port in self._ports:
                    self._check_framing(port)
            return bool(readable)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._selector.close()

    def _check_framing(self, port: int) -> None:
        """After a BodyLength that is too large, QuickFIX waits for the rest and swallows all that follows.

        If received bytes make no message for two checks we send a TestRequest, and after two more we hang up.
        """
        channels = [each for each in self._application.channels.values() if each.config.port == port]
        channels = [each for each in channels if each.session.isLoggedOn()]
        framed = sum(channel.framed_bytes for channel in channels)
        received = sum(bytes_received(key.fd) for key in self._selector.get_map().values() if key.data == port)
        framed_before, checks = self._stuck_checks.pop(port, (framed, 0))
        if received > framed:
            checks = checks + 1 if framed == framed_before else 1
            self._stuck_checks[port] = framed, checks
            for channel in channels:
                if checks == 2:
                    channel.send("1", f"112=FRAMING{SOH}")
                elif checks == 4:
                    channel.hang_up(WRONG_LENGTH)

    def _find_sockets(self) -> None:
        for descriptor in list(self._selector.get_map()):
            self._selector.unregister(descriptor)
        for connection, (_, port) in tcp_sockets(socket.socket.getpeername):
            if port in self._ports:
                with suppress(OSError):
                    self._selector.register(connection, selectors.EVENT_READ, port)
