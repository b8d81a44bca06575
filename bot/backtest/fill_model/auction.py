"""What the record of one auction says about a quote that was never sent.

`ours` is that quote, and `own` is the one that the recorded bot really had there. The comments speak of
bids, and offers mirror them.
"""

from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from bot.backtest.fill_model.reserves import ReserveCurve, Reserves
from bot.model.view import Level

SLACK = 0.25
"""Seconds by which two reports of the same moment may differ."""


@dataclass(slots=True)
class Resting:
    prices: list[float]
    """The one at the end of collection, and those since."""
    face: int
    all_or_none: bool
    ended: float = inf


class Trade(NamedTuple):
    price: float
    face: int
    beaten_by: float
    """How much better our quote was at that moment. Negative if it was worse, or not there."""


class Verdict(NamedTuple):
    """In face."""

    certain: int
    possible: int
    likely: int = 0
    """What fills in all if the reserve is met."""
    chance: float | None = 0.0
    """Of that. None if the record gives nothing to go on."""

    @property
    def fills(self) -> float:
        """The chance that any of it fills."""
        return 1.0 if self.certain else (self.chance or 0.0) * (self.likely > 0)

    @property
    def expected(self) -> float:
        return self.certain + (self.chance or 0.0) * max(self.likely - self.certain, 0)


class Evidence(NamedTuple):
    """What the requester showed of its reserve, in margins from our fair value."""

    met: float | None
    refused: float | None
    traded: int
    sated: bool
    """It wanted no more than it traded."""


@dataclass(slots=True)
class Auction:
    rfo: str
    security: str
    sign: int
    face: int
    collected: float
    expires: float
    rivals: tuple[Level, ...]
    """As they stood at the end of collection."""
    sees_book: bool
    sees_prints: bool
    fair: float | None = None
    product: str = ""
    own: Resting | None = None
    ours: Resting | None = None
    prints: list[Trade] = field(default_factory=list)
    fills: list[Trade] = field(default_factory=list)
    """Of `own`. They are among the prints too."""
    collecting: bool = True

    def place(self, resting: Resting | None, price: float, face: int, all_or_none: bool, now: float) -> Resting:
        """A new quote, or a change of one."""
        if resting is None:
            return Resting([price], face, all_or_none)
        resting.prices = [price] if now < self.collected else [*resting.prices, price]
        resting.face = face
        return resting

    def trade(self, price: float, face: int, now: float) -> Trade:
        self.collecting &= now < self.collected - SLACK
        stands = self.ours is not None and now <= self.ours.ended + SLACK
        return Trade(price, face, self.sign * (self.ours.prices[-1] - price) if self.ours and stands else -inf)

    def certain(self, ours: Resting) -> int:
        """We were filled at a price no higher than this bid, or a trade printed below it."""
        if not (self.fills or self.prints):
            return 0
        level = sum(fill.face for fill in self.fills if fill.beaten_by == 0)
        below = sum(fill.face for fill in self.fills if fill.beaten_by > 0)
        if self.prints and not self._left_unfilled(ours):
            below = max(below, sum(each.face for each in self.prints if each.beaten_by > 0))
        return _fitted(ours, level + below)

    def verdict(self, ours: Resting, reserves: Reserves) -> Verdict:
        certain, best = self.certain(ours), self._best(ours)
        ahead = sum(rival.face for rival in self.rivals if self.sign * rival.price > best and not rival.all_or_none)
        room = 0 if ours.ended < self.collected - SLACK else self.face - ahead
        if room > certain and self._left_unfilled(ours):
            room = min(room, _face(self.fills))
        if (possible := _fitted(ours, room)) <= certain:
            return Verdict(certain, certain)
        curve = reserves.curve(self.product)
        if curve is None or self.fair is None or not (self.sees_book or self.sees_prints):
            return Verdict(certain, possible, chance=None)
        seen = self._evidence()
        chance = curve.chance(self._margin(self.sign * best), seen.met, seen.refused, self._rival_margins())
        if seen.sated:
            return Verdict(certain, possible, _fitted(ours, min(possible, seen.traded - ahead)), chance)
        return Verdict(certain, possible, possible, chance * min(curve.share * self.face / possible, 1.0))

    def teach(self, curves: tuple[ReserveCurve, ...]) -> None:
        """Whether the best price traded, if we would have seen it trade."""
        if self.fair is None or not (responses := self._responses()):
            return
        (margin, face), rivals, traded = min(responses), self._rival_margins(), self._traded()
        for curve in curves:
            curve.learn(margin, traded > 0, rivals)
            if traded and face >= self.face:
                curve.learn_size(self.face, traded)

    def _left_unfilled(self, ours: Resting) -> bool:
        """Our own bid at this price or higher stood as long as this one, and had face to spare."""
        own = self.own
        if own is None or own.ended < min(ours.ended, self.expires) - SLACK:
            return False
        if own.all_or_none and not (ours.all_or_none and ours.face >= own.face):
            return False
        as_good = own.prices == ours.prices or min(self.sign * price for price in own.prices) >= self._best(ours)
        return as_good and _face(self.fills) < own.face

    def _responses(self) -> list[tuple[float, int]]:
        """The margin and face of each whose fate we know. Without prints that is our own, if it led."""
        rivals = [(self._margin(rival.price), rival.face) for rival in self.rivals if not rival.all_or_none]
        own = []
        if self.own and not self.own.all_or_none and (self.fills or self.own.ended >= self.expires - SLACK):
            own = [(self._margin(self.sign * self._best(self.own)), self.own.face)]
        if self.sees_prints and self.sees_book:
            return rivals + own
        return own if self.sees_book and own and own[0] < min(rivals, default=(inf, 0)) else []

    def _evidence(self) -> Evidence:
        responses, traded = self._responses(), self._traded()
        met = max((self._margin(each.price) for each in (*self.prints, *self.fills)), default=None)
        reached = -inf if met is None else met
        sated = traded >= self.face or sum(face for margin, face in responses if margin <= reached) > traded
        refused = None if sated else min((margin for margin, _ in responses if margin > reached), default=None)
        return Evidence(met, refused, traded, sated)

    def _traded(self) -> int:
        return max(_face(self.prints), _face(self.fills))

    def _rival_margins(self) -> list[float]:
        return [self._margin(rival.price) for rival in self.rivals]

    def _best(self, resting: Resting) -> float:
        """Signed, so that higher is better on either side."""
        return max(resting.prices) if self.sign > 0 else -min(resting.prices)

    def _margin(self, price: float) -> float:
        return self.sign * ((self.fair or 0.0) - price)


def _face(trades: list[Trade]) -> int:
    return sum(trade.face for trade in trades) if trades else 0


def _fitted(ours: Resting, face: int) -> int:
    return ours.face if face >= ours.face else 0 if ours.all_or_none else max(face, 0)
