"""Keeps work that may be slow, stuck or failing away from the engine's thread."""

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
    """A queue whose own thread passes the waiting items to `handle` on each tick, even when there are none.

    `put` only appends. It never wakes the thread, which would then take the GIL just as a quote is leaving.
    """

    def __init__(self, name: str, handle: Callable[[list[T]], None], max_items: int | None = None) -> None:
        """Beyond `max_items` waiting items, the oldest are dropped."""
        self._waiting: deque[T] = deque(maxlen=max_items)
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
        """Waits for the remaining items to be handled, but gives up on a thread that is stuck."""
        self._closing.set()
        self._thread.join(CLOSING_SECONDS)

    def _run(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(TICK_SECONDS)
            try:
                self._handle([self._waiting.popleft() for _ in range(len(self._waiting))])
            except Exception:
                log.exception("The %s failed", self._thread.name)
