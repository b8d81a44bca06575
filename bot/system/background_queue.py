"""Work that may be slow, stuck or failing, kept away from the engine's thread."""

import logging
from collections import deque
from collections.abc import Callable
from threading import Event, Thread
from typing import Generic, Self, TypeVar

log = logging.getLogger(__name__)

T = TypeVar("T")

TICK_SECONDS = 0.2
CLOSING_SECONDS = 2.0


class BackgroundQueue(Generic[T]):
    """`put` only appends. On each tick a thread of its own hands `handle` what has gathered, if only nothing.

    It is never woken, since it would then take the GIL just as a quote is leaving.
    """

    def __init__(self, name: str, handle: Callable[[list[T]], None], most: int | None = None) -> None:
        """Beyond `most` waiting items, the oldest are dropped."""
        self._waiting: deque[T] = deque(maxlen=most)
        self.put = self._waiting.append
        self._handle = handle
        self._closing = Event()
        self._thread = Thread(target=self._run, name=name, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Handles what is left. A thread that is stuck is left behind."""
        self._closing.set()
        self._thread.join(CLOSING_SECONDS)

    def _run(self) -> None:
        last = False
        while not last:
            last = self._closing.wait(TICK_SECONDS)
            try:
                self._handle([self._waiting.popleft() for _ in range(len(self._waiting))])
            except Exception:
                log.exception("The %s failed", self._thread.name)
