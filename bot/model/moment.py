"""Time as the core sees it."""

from datetime import datetime

from msgspec import Struct


class Moment(Struct, frozen=True, array_like=True, gc=False):
    """One instant on two clocks. The steady one never steps, and means nothing after a restart."""

    wall: datetime
    steady: float

    def until(self, deadline: "Moment") -> float:
        """Seconds left, by whichever clock leaves fewer."""
        return min((deadline.wall - self.wall).total_seconds(), deadline.steady - self.steady)
