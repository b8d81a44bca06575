"""The simulator's future events, in order of time."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Any


class EventQueue:
    """A queue of timed calls, which also keeps the simulator's present time. Ties run in order of entry."""

    def __init__(self, start: float) -> None:
        self.now = start
        self._heap: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()

    @property
    def next_at(self) -> float:
        return self._heap[0][0] if self._heap else inf

    def at(self, moment: float, action: Callable[..., None], *arguments: Any) -> None:
        heappush(self._heap, (max(moment, self.now), next(self._order), action, arguments))

    def advance(self, moment: float) -> None:
        """Runs every call that is due by `moment`. An earlier moment does not turn the time back."""
        heap = self._heap
        while heap and heap[0][0] <= moment:
            self.now, _, action, arguments = heappop(heap)
            action(*arguments)
        self.now = max(self.now, moment)
