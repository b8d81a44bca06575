"""Noticing that the engine's thread is stuck, as in a commit that never returns."""

from collections.abc import Callable

TICK_SECONDS = 0.5
STUCK_TICKS = 8


class Watchdog:
    """It counts its own ticks and not the time, so a whole process that was frozen does not set it off."""

    def __init__(self, stand_in: Callable[[], None], bark: Callable[[], None]) -> None:
        self._stand_in = stand_in
        self._bark = bark
        self._hungry_ticks = 0

    def feed(self) -> None:
        self._hungry_ticks = 0

    def retire(self) -> None:
        self._hungry_ticks = STUCK_TICKS

    def tick(self) -> None:
        self._hungry_ticks += 1
        if self._hungry_ticks == STUCK_TICKS:
            self._bark()
        if self._hungry_ticks > 1:
            self._stand_in()
