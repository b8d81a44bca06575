"""Runs a QuickFIX initiator on its caller's thread.

On a thread of its own it takes the GIL twice for each message, and the engine's calls then wait to get it back.
"""

import selectors
import socket
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from threading import Lock

from bot.fix.sockets import tcp_sockets

READING_SECONDS = 0.02
"""At a stretch, so that a flood of messages holds up no withdrawal."""


class Pump:
    def __init__(self, step: Callable[[], object], ports: Collection[int], logons: Callable[[], int]) -> None:
        """`step` is the initiator's `poll`, and `logons` counts logons and logouts."""
        self._step, self._ports, self._logons = step, ports, logons
        self._known_logons = 0
        self._selector = selectors.DefaultSelector()
        self._turning = Lock()
        step()

    def fileno(self) -> int:
        """Readable when a session that is logged on has something to read."""
        return self._selector.fileno()

    def turn(self) -> None:
        """From any thread, and it never waits. Dialling and heartbeats need it several times a second."""
        if not self._turning.acquire(blocking=False):
            return
        try:
            until = time.monotonic() + READING_SECONDS
            self._step()
            while self._selector.select(0) and time.monotonic() < until:
                self._step()
            if self._known_logons != self._logons():
                self._known_logons = self._logons()
                self._find_sockets()
        finally:
            self._turning.release()

    def close(self) -> None:
        self._turning.acquire()  # For good.
        self._selector.close()

    def _find_sockets(self) -> None:
        for descriptor in list(self._selector.get_map()):
            self._selector.unregister(descriptor)
        for descriptor, (_, port) in tcp_sockets(socket.socket.getpeername):
            if port in self._ports:
                with suppress(OSError):
                    self._selector.register(descriptor, selectors.EVENT_READ)
