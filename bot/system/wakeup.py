"""Lets other threads wake the engine's thread, and give it calls to make."""

import os
from collections import deque
from collections.abc import Callable
from contextlib import suppress


class Wakeup:
    """A pipe that other threads write to in order to wake the engine's thread, which waits on it with `select`."""

    def __init__(self) -> None:
        self._read_fd, self._write_fd = os.pipe()
        os.set_blocking(self._read_fd, False)
        self._pending = False
        self._calls: deque[Callable[[], None]] = deque()

    def fileno(self) -> int:
        return self._read_fd

    def wake(self) -> None:
        if not self._pending:  # A system call gives up the GIL, so a burst makes only one.
            self._pending = True
            os.write(self._write_fd, b"!")

    def post(self, call: Callable[[], None]) -> None:
        """Has the engine's thread make the call, between two decisions."""
        self._calls.append(call)
        self.wake()

    def clear(self) -> None:
        """Empties the pipe. Call it before looking for work, so that no wake-up is lost."""
        with suppress(BlockingIOError):
            os.read(self._read_fd, 64)
        self._pending = False

    def run_posted(self) -> None:
        while self._calls:
            self._calls.popleft()()

    def close(self) -> None:
        os.close(self._read_fd)
        os.close(self._write_fd)
