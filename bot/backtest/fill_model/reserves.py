"""The chance that a requester's reserve allows a price, as a function of the price's margin.

The curves learn from each auction as it ends, so no estimate rests on anything that came later.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from math import copysign, inf, sqrt

from msgspec import Struct

MIN_AUCTIONS = 10
MIN_AUCTIONS_PER_PRODUCT = 1000
"""A product with fewer auctions of its own uses the curve of all products."""
_BINS_IN_FIRST_POINT = 25


def margin_bin(margin: float) -> int:
    """Returns a margin's bin. Bins widen away from zero, so that bills and long municipals both get several."""
    return round(copysign(sqrt(abs(margin)), margin) * _BINS_IN_FIRST_POINT)


class RivalMargins(Struct, frozen=True, gc=False):
    """The margins of an auction's rivals: their number, their mean, and the sum of their squared distances from it."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0

    @classmethod
    def of(cls, margins: Sequence[float]) -> "RivalMargins":
        mean, squares = sum(margins) / (len(margins) or 1), 0.0
        for margin in margins:
            squares += (margin - mean) ** 2
        return cls(len(margins), mean, squares)


class FairValueErrorModel:
    """An estimate of the error in our fair value, from the margins of an auction's rivals.

    That error moves the rivals' margins and the reserve's together. If it were left in, the margin would seem to matter
    less than it does. This is the usual random-effects estimate, from how rivals vary within and between auctions.
    """

    def __init__(self) -> None:
        self._auctions = self._degrees_of_freedom = 0
        self._means = self._squared_means = self._reciprocals = self._within = 0.0

    def learn(self, rivals: RivalMargins) -> None:
        if rivals.count:
            self._auctions += 1
            self._means += rivals.mean
            self._squared_means += rivals.mean**2
            self._reciprocals += 1 / rivals.count
            self._within += rivals.squares
            self._degrees_of_freedom += rivals.count - 1

    def estimate(self, rivals: RivalMargins) -> float:
        if not (rivals.count and self._within):
            return 0.0
        usual, within = self._means / self._auctions, self._within / self._degrees_of_freedom
        between = (self._squared_means - within * self._reciprocals) / self._auctions - usual**2
        return (rivals.mean - usual) * between / (between + within / rivals.count) if between > 0 else 0.0


class ReserveCurve:
    """The chance that a requester accepts an auction's best price, by that price's margin from fair value.

    It is an isotonic regression, which assumes only that a wider margin is never more likely to trade.
    """

    def __init__(self) -> None:
        self.auctions = 0
        self._fair_value_error = FairValueErrorModel()
        self._bins: defaultdict[int, list[float]] = defaultdict(lambda: [0.0, 0.0, 0.0])
        """For each bin: the number of auctions, the sum of their best margins, and the number that traded."""
        self._widest_traded = -inf
        self._face_requested = self._face_traded = 0
        self._auctions_at_last_fit = 0
        self._margins, self._chances = list[float](), list[float]()

    def learn(self, margin: float, traded: bool, rivals: RivalMargins) -> None:
        self._fair_value_error.learn(rivals)
        margin -= self._fair_value_error.estimate(rivals)
        sums = self._bins[margin_bin(margin)]
        sums[0] += 1
        sums[1] += margin
        self.auctions += 1
        if traded:
            sums[2] += 1
            self._widest_traded = max(self._widest_traded, margin)

    def learn_size(self, requested: int, traded: int) -> None:
        self._face_requested += requested
        self._face_traded += min(traded, requested)

    @property
    def size_share(self) -> float:
        """The share of the requested face that a requester trades when it could have traded it all."""
        return self._face_traded / self._face_requested if self._face_requested else 1.0

    def chance_met(self, margin: float) -> float:
        """Returns the chance that a reserve allows `margin`, with nothing known about the auction.

        It is zero beyond the widest margin that has ever traded, since a guess there would reward ever wider quotes.
        """
        if margin > self._widest_traded:
            return 0.0
        if self.auctions > self._auctions_at_last_fit * 1.02:
            self._fit()
        # This is `numpy.interp`, which is slow for a single value.
        margins, chances = self._margins, self._chances
        if (right := bisect_right(margins, margin)) in (0, len(margins)):
            return chances[-1 if right else 0]
        slope = (chances[right] - chances[right - 1]) / (margins[right] - margins[right - 1])
        return slope * (margin - margins[right - 1]) + chances[right - 1]

    def chance(self, margin: float, met: float | None, refused: float | None, rivals: RivalMargins) -> float:
        """Returns the chance that a reserve allows `margin`, given the margins that it has `met` and `refused`."""
        if met is not None and margin <= met:
            return 1.0
        if refused is not None and margin >= refused:
            return 0.0
        error = self._fair_value_error.estimate(rivals)
        most = 1.0 if met is None else self.chance_met(met - error)
        least = 0.0 if refused is None else self.chance_met(refused - error)
        return (self.chance_met(margin - error) - least) / (most - least) if most > least else 0.0

    def _fit(self) -> None:
        """Pools adjacent bins until the chance falls from each block to the next.

        scipy's `isotonic_regression` has no least size for a block, and importing it would slow every backtest.
        """
        blocks: list[list[float]] = []
        # Without a least size for a block, the few auctions at the tight end would make a spike there.
        min_block = self.auctions ** (2 / 3) / 2
        for _, sums in sorted(self._bins.items()):
            blocks.append(sums)
            while len(blocks) > 1 and (blocks[-2][0] < min_block or _rises(*blocks[-2:])):
                blocks[-2:] = [[one + other for one, other in zip(*blocks[-2:], strict=True)]]
        self._margins = [margin_sum / auctions for auctions, margin_sum, _ in blocks]
        self._chances = [traded / auctions for auctions, _, traded in blocks]
        self._auctions_at_last_fit = self.auctions


def _rises(tighter: list[float], wider: list[float]) -> bool:
    return tighter[2] / tighter[0] <= wider[2] / wider[0]


class ReserveCurves:
    """A reserve curve for each product, and one for all products together."""

    def __init__(self) -> None:
        self.overall = ReserveCurve()
        self.by_product: defaultdict[str, ReserveCurve] = defaultdict(ReserveCurve)

    def curve(self, product: str) -> ReserveCurve | None:
        """Returns the curve to use for a product, or None if too few auctions have ended."""
        if self.by_product[product].auctions >= MIN_AUCTIONS_PER_PRODUCT:
            return self.by_product[product]
        return self.overall if self.overall.auctions >= MIN_AUCTIONS else None
