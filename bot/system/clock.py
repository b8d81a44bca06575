"""The real clock, and one that moves only when told to."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from bot.model.moment import Moment

Clock = Callable[[], Moment]

_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
"""The clock behind `Moment.steady`. On Linux it goes on counting while the machine sleeps."""


def system_clock() -> Moment:
    return Moment(datetime.now(UTC), time.clock_gettime_ns(_STEADY) // 1000 / 1e6)


class VirtualClock:
    """A clock for backtests and simulations, which stands still until it is advanced."""

    def __init__(self, start: datetime) -> None:
        self._start = start.astimezone(UTC)
        self._now = Moment(self._start, 0.0)

    def __call__(self) -> Moment:
        return self._now

    def advance_to(self, steady: float) -> None:
        """Moves the clock to `steady` seconds after its start, unless it is already later."""
        if steady > self._now.steady:
            self._now = Moment(self._start + timedelta(0, steady), steady)
