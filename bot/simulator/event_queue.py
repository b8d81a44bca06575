"""What is to happen, in order of time."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Any


class Agenda:
    def __init__(self, start: float) -> None:
        self.now = start
        self._events: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()

    @property
    def next_at(self) -> float:
        return self._events[0][0] if self._events else inf

    def at(self, moment: float, action: Callable[..., None], *arguments: Any) -> None:
        heappush(self._events, (max(moment, self.now), next(self._order), action, arguments))

    def advance(self, moment: float) -> None:
        """Time never runs back."""
        events = self._events
        while events and events[0][0] <= moment:
            self.now, _, action, arguments = heappop(events)
            action(*arguments)
        self.now = max(self.now, moment)
