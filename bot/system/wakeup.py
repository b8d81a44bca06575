"""How other threads wake the engine's."""

import os
from collections import deque
from collections.abc import Callable
from contextlib import suppress


class Wakeup:
    """The engine's thread waits on its descriptor, beside those of the other processes."""

    def __init__(self) -> None:
        self._reading, self._writing = os.pipe()
        os.set_blocking(self._reading, False)
        self._rung = False
        self._calls: deque[Callable[[], None]] = deque()

    def fileno(self) -> int:
        return self._reading

    def ring(self) -> None:
        if not self._rung:  # A system call gives up the GIL, so a burst makes only one.
            self._rung = True
            os.write(self._writing, b"!")

    def post(self, call: Callable[[], None]) -> None:
        """Has the engine's thread make the call, between two decisions."""
        self._calls.append(call)
        self.ring()

    def silence(self) -> None:
        """Call it before looking for work, so that no ring is lost."""
        with suppress(BlockingIOError):
            os.read(self._reading, 64)
        self._rung = False

    def run_posted(self) -> None:
        while self._calls:
            self._calls.popleft()()

    def close(self) -> None:
        os.close(self._reading)
        os.close(self._writing)
