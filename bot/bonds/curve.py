"""Par yield curves."""

from bisect import bisect_left
from datetime import datetime

from msgspec import Struct

TREASURY = "treasury"


class Curve(Struct, frozen=True, omit_defaults=True):
    """A named yield curve at one moment, with a yield in percent for each tenor."""

    name: str
    as_of: datetime
    years: tuple[float, ...]
    """The tenors, in ascending order."""
    yields: tuple[float, ...]
    closing: bool = False
    """Whether the curve came with a date and no time, so that it goes with that day's closing marks."""

    def yield_at(self, years: float) -> float:
        """Returns the yield, interpolated linearly between tenors and flat beyond the ends."""
        right = bisect_left(self.years, years)
        if right == 0:
            return self.yields[0]
        if right == len(self.years):
            return self.yields[-1]
        weight = (years - self.years[right - 1]) / (self.years[right] - self.years[right - 1])
        return self.yields[right - 1] + weight * (self.yields[right] - self.yields[right - 1])
