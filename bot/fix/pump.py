"""Runs a QuickFIX initiator on its caller's thread.

On a thread of its own it takes the GIL twice for each message, and the engine's calls then wait to get it back.
"""

import selectors
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from threading import RLock

from bot.fix.callbacks import WRONG_LENGTH, Application
from bot.fix.sockets import tcp_sockets

READING_SECONDS = 0.02
"""At a stretch, so that a flood of messages holds up no withdrawal."""
UNFRAMED_SECONDS = 2.0
"""Bytes that make no message for this long follow a BodyLength that is too large, for which QuickFIX would wait."""


class Pump:
    def __init__(self, step: Callable[[], object], application: Application, lock: RLock) -> None:
        """`step` is the initiator's `poll`, and `lock` is held for every call into QuickFIX."""
        self._step, self._application, self._lock = step, application, lock
        self._ports = {channel.link.port for channel in application.channels.values()}
        self._known_changes = 0
        self._selector = selectors.DefaultSelector()
        self._closed = False
        step()

    def fileno(self) -> int:
        """Readable when a session that is logged on has something to read."""
        return self._selector.fileno()

    def turn(self) -> bool:
        """Reads and writes for a moment, and returns whether more is waiting to be read.

        Any thread may call it. Dialling and heartbeats need it several times a second.
        """
        with self._lock:
            if self._closed:
                return False
            unframed_since, started = self._application.unframed_since, time.monotonic()
            readable = self._selector.select(0)
            while True:
                for key, _ in readable:
                    unframed_since.setdefault(key.data, started)
                self._step()
                if not (readable := self._selector.select(0)) or time.monotonic() > started + READING_SECONDS:
                    break
            if self._known_changes != self._application.session_changes:
                self._known_changes = self._application.session_changes
                self._find_sockets()
            for port in [port for port, since in unframed_since.items() if started > since + UNFRAMED_SECONDS]:
                for channel in self._application.channels.values():
                    if channel.link.port == port:
                        channel.hang_up(WRONG_LENGTH)
            return bool(readable)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._selector.close()

    def _find_sockets(self) -> None:
        self._application.unframed_since.clear()
        for descriptor in list(self._selector.get_map()):
            self._selector.unregister(descriptor)
        for connection, (_, port) in tcp_sockets(socket.socket.getpeername):
            if port in self._ports:
                with suppress(OSError):
                    self._selector.register(connection, selectors.EVENT_READ, port)
