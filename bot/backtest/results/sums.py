"""The sums that every figure is made from, kept for each day and each group of like RFOs."""

from bisect import bisect_right
from typing import NamedTuple

from msgspec import Struct

HORIZONS = ("5m", "1h", "close", "next_close")
SIZES = ("under 25M", "25M to 100M", "100M to 1MM", "1MM and over")
MATURITIES = ("under 2 years", "2 to 5 years", "5 to 10 years", "10 years and over")
UNKNOWN = "unknown"
NO_VALUE = "no fair value"
NO_STRATEGY = "(passed before any)"


class Group(NamedTuple):
    """The labels of an RFO, such as its product and size, by which a backtest's results are broken down.

    RFOs with the same labels are summed together.
    """

    product: str = UNKNOWN
    side: str = UNKNOWN
    size: str = UNKNOWN
    maturity: str = UNKNOWN
    basis: str = NO_VALUE
    """What the RFO's first fair value rested on."""
    strategy: str = NO_STRATEGY


def size_bucket(face: int) -> str:
    return SIZES[bisect_right((25_000, 100_000, 1_000_000), face)]


def maturity_bucket(years: float) -> str:
    return MATURITIES[bisect_right((2, 5, 10), years)]


class Sums(Struct, gc=False):
    """The running totals over a set of RFOs, from which a backtest's statistics are worked out."""

    rfos: float = 0
    quoted: float = 0
    quoted_face: float = 0
    quoted_margin: float = 0
    """The sum of the quotes' margins, in points."""
    fills: float = 0
    """The number of RFOs that traded."""
    filled_face: float = 0
    filled_principal: float = 0
    """The filled face times its factor or index ratio, by which dollars are turned into points."""
    certain_fills: float = 0
    certain_face: float = 0
    expected_fills: float = 0
    expected_face: float = 0
    possible_fills: float = 0
    possible_face: float = 0
    # The parts of the profit are in dollars.
    margin: float = 0
    market_move: float = 0
    carry: float = 0
    fees: float = 0
    # Each markout is in dollars, and is followed by the principal that had a later mark by that horizon.
    markout_5m: float = 0
    marked_5m: float = 0
    markout_1h: float = 0
    marked_1h: float = 0
    markout_close: float = 0
    marked_close: float = 0
    markout_next_close: float = 0
    marked_next_close: float = 0

    def add(self, name: str, amount: float) -> None:
        setattr(self, name, getattr(self, name) + amount)
