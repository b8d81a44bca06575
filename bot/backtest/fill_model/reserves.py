"""How far requesters will go: the chance that the best price trades, by its margin.

It learns from each auction as that ends, so a draw never rests on anything that came after it.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from math import copysign, sqrt

LEAST_AUCTIONS = 10
LEAST_FOR_A_PRODUCT = 1000
"""With fewer of its own, a product borrows the curve of all."""
_BINS_TO_A_POINT = 25


def bin_of(margin: float) -> int:
    """Narrow near zero and wider further out, so that bills and long municipals both get several."""
    return round(copysign(sqrt(abs(margin)), margin) * _BINS_TO_A_POINT)


class Consensus:
    """What an auction's rivals say about the error in our fair value.

    That error moves their margins and the reserve's together. Left in, it would make the margin seem to matter
    less than it does. This is the usual random-effects estimate, from how rivals vary within and between auctions.
    """

    def __init__(self) -> None:
        self._auctions = self._freedom = 0
        self._means = self._squared_means = self._reciprocals = self._within = 0.0

    def learn(self, rivals: Sequence[float]) -> None:
        if rivals:
            mean = sum(rivals) / len(rivals)
            self._auctions += 1
            self._means += mean
            self._squared_means += mean**2
            self._reciprocals += 1 / len(rivals)
            self._within += sum((margin - mean) ** 2 for margin in rivals)
            self._freedom += len(rivals) - 1

    def error(self, rivals: Sequence[float]) -> float:
        if not (rivals and self._within):
            return 0.0
        usual, within = self._means / self._auctions, self._within / self._freedom
        between = max((self._squared_means - within * self._reciprocals) / self._auctions - usual**2, 0.0)
        return (sum(rivals) / len(rivals) - usual) * between / (between + within / len(rivals))


class ReserveCurve:
    """An isotonic regression: it assumes only that a wider margin is never more likely to trade."""

    def __init__(self) -> None:
        self.auctions = 0
        self._consensus = Consensus()
        self._bins: defaultdict[int, list[float]] = defaultdict(lambda: [0.0, 0.0, 0.0])
        """Auctions, the sum of their best margins, and how many traded."""
        self._widest = -float("inf")
        self._asked = self._traded = 0
        self._fitted_at = 0
        self._margins: list[float] = []
        self._chances: list[float] = []

    def learn(self, margin: float, traded: bool, rivals: Sequence[float]) -> None:
        self._consensus.learn(rivals)
        margin -= self._consensus.error(rivals)
        sums = self._bins[bin_of(margin)]
        sums[:] = sums[0] + 1, sums[1] + margin, sums[2] + traded
        self.auctions += 1
        if traded:
            self._widest = max(self._widest, margin)

    def learn_size(self, asked: int, traded: int) -> None:
        self._asked += asked
        self._traded += min(traded, asked)

    @property
    def share(self) -> float:
        """Of the face asked, what a requester takes when it could have had it all."""
        return self._traded / self._asked if self._asked else 1.0

    def met(self, margin: float) -> float:
        """Zero beyond the widest margin that has ever traded, since a guess there would reward greed."""
        if margin > self._widest:
            return 0.0
        if self.auctions > self._fitted_at * 1.02:
            self._fit()
        margins, chances = self._margins, self._chances
        right = bisect_right(margins, margin)
        if right in (0, len(margins)):
            return chances[min(right, len(margins) - 1)]
        weight = (margin - margins[right - 1]) / (margins[right] - margins[right - 1])
        return chances[right - 1] + weight * (chances[right] - chances[right - 1])

    def chance(self, margin: float, met: float | None, refused: float | None, rivals: Sequence[float]) -> float:
        """That the reserve allows `margin`, given the widest that it was seen to allow and the tightest it refused."""
        if met is not None and margin <= met:
            return 1.0
        if refused is not None and margin >= refused:
            return 0.0
        error = self._consensus.error(rivals)
        most = 1.0 if met is None else self.met(met - error)
        least = 0.0 if refused is None else self.met(refused - error)
        return (self.met(margin - error) - least) / (most - least) if most > least else 0.0

    def _fit(self) -> None:
        blocks: list[list[float]] = []
        least = self.auctions ** (2 / 3) / 2  # Or the few auctions at the tight end would make a spike there.
        for _, sums in sorted(self._bins.items()):
            blocks.append(sums)
            while len(blocks) > 1 and (blocks[-2][0] < least or _rises(*blocks[-2:])):
                blocks[-2:] = [[one + other for one, other in zip(*blocks[-2:], strict=True)]]
        self._margins = [total / count for count, total, _ in blocks]
        self._chances = [traded / count for count, _, traded in blocks]
        self._fitted_at = self.auctions


def _rises(tighter: list[float], wider: list[float]) -> bool:
    return tighter[2] / tighter[0] <= wider[2] / wider[0]


class Reserves:
    def __init__(self) -> None:
        self._all = ReserveCurve()
        self._by_product: defaultdict[str, ReserveCurve] = defaultdict(ReserveCurve)

    def learning(self, product: str) -> tuple[ReserveCurve, ReserveCurve]:
        return self._all, self._by_product[product]

    def curve(self, product: str) -> ReserveCurve | None:
        if self._by_product[product].auctions >= LEAST_FOR_A_PRODUCT:
            return self._by_product[product]
        return self._all if self._all.auctions >= LEAST_AUCTIONS else None
