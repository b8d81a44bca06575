"""Notices that the engine's thread is stuck, as in a commit that never returns."""

from collections.abc import Callable

TICK_SECONDS = 0.5
STUCK_TICKS = 8


class Watchdog:
    """Notices that the engine's thread is stuck, by counting the ticks of another thread since the engine last fed it.

    It calls `on_late` on each tick while the engine is late, and `on_stuck` once when the engine counts as stuck. It
    counts its own ticks and not the time, so freezing the whole process does not set it off.
    """

    def __init__(self, on_late: Callable[[], None], on_stuck: Callable[[], None]) -> None:
        self._on_late, self._on_stuck = on_late, on_stuck
        self._ticks_unfed = 0

    def feed(self) -> None:
        self._ticks_unfed = 0

    def disarm(self) -> None:
        """Stops it from reporting a stuck engine, for a shutdown in which nothing feeds it."""
        self._ticks_unfed = STUCK_TICKS

    def tick(self) -> None:
        self._ticks_unfed += 1
        if self._ticks_unfed == STUCK_TICKS:
            self._on_stuck()
        if self._ticks_unfed > 1:
            self._on_late()
