"""Time as the core sees it."""

from datetime import datetime

from msgspec import Struct


class Moment(Struct, frozen=True, array_like=True, gc=False):
    """One instant, read on both the wall clock and the monotonic clock."""

    wall: datetime
    steady: float
    """Seconds on the monotonic clock, which is never set forward or back and means nothing after a restart."""

    def until(self, deadline: "Moment") -> float:
        """Returns the seconds left until a deadline, by whichever clock leaves fewer."""
        by_wall, by_steady = (deadline.wall - self.wall).total_seconds(), deadline.steady - self.steady
        return by_wall if by_wall < by_steady else by_steady
