"""What the recording of one auction says about a quote that was never sent.

The comments speak of bids, and offers mirror them. A margin is a price's distance from our fair value, in points, and
is positive in the quoter's favour.
"""

from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from bot.backtest.fill_model.reserves import ReserveCurves
from bot.model.view import Level

TOLERANCE_SECONDS = 0.25
"""Two reports of the same moment may differ in time by this much."""


@dataclass(slots=True)
class RestingQuote:
    """A quote in an auction, either simulated or recorded."""

    prices: list[float]
    """The price at the end of collection, followed by each later price."""
    face: int
    all_or_none: bool
    ended_at: float = inf


class ObservedTrade(NamedTuple):
    """A trade seen in a recorded auction, which is evidence of whether the backtest's quote would have filled."""

    price: float
    face: int
    our_advantage: float
    """How much better the simulated quote was at that moment. It is negative if the quote was worse or not live."""


class FillEstimate(NamedTuple):
    """How much of a simulated quote would have filled, in dollars of face."""

    certain: int
    possible: int
    if_reserve_met: int = 0
    """The total face that fills if the requester's reserve is met."""
    chance: float | None = 0.0
    """The chance that the requester's reserve is met, or None if the recording gives no evidence."""

    @property
    def fill_chance(self) -> float:
        """The chance that any of the quote fills."""
        return 1.0 if self.certain else (self.chance or 0.0) * (self.if_reserve_met > 0)

    @property
    def expected(self) -> float:
        return self.certain + (self.chance or 0.0) * max(self.if_reserve_met - self.certain, 0)


@dataclass(slots=True)
class Auction:
    """One RFO's auction, with all that the recording has shown of it so far. Times are in seconds since 1970."""

    rfo: str
    security: str
    sign: int
    """It is 1 if we bid and -1 if we offer."""
    face: int
    collection_ends: float
    expires: float
    rivals: tuple[Level, ...]
    """The other dealers' quotes as they stood at the end of collection."""
    sees_book: bool
    """Whether the recording has the order book for the whole auction."""
    sees_prints: bool
    """Whether the recording has the trade prints for the whole auction."""
    fair: float | None = None
    product: str = ""
    recorded: RestingQuote | None = None
    """The quote that the recorded bot really sent."""
    simulated: RestingQuote | None = None
    """The quote whose fill is to be estimated."""
    prints: list[ObservedTrade] = field(default_factory=list)
    fills: list[ObservedTrade] = field(default_factory=list)
    """The fills of the recorded quote. They are among the prints too."""
    collecting: bool = True

    def place(self, quote: RestingQuote | None, price: float, face: int, all_or_none: bool, now: float) -> RestingQuote:
        """Returns a new quote if `quote` is None, and otherwise changes that one."""
        if quote is None:
            return RestingQuote([price], face, all_or_none)
        quote.prices = [price] if now < self.collection_ends else [*quote.prices, price]
        quote.face = face
        return quote

    def observe_trade(self, price: float, face: int, now: float) -> ObservedTrade:
        """Compares a trade with the simulated quote. A trade at the end of collection also freezes `rivals`."""
        self.collecting &= now < self.collection_ends - TOLERANCE_SECONDS
        quote = self.simulated
        if quote is None or now > quote.ended_at + TOLERANCE_SECONDS:
            return ObservedTrade(price, face, -inf)
        return ObservedTrade(price, face, self.sign * (quote.prices[-1] - price))

    def certain_face(self, quote: RestingQuote) -> int:
        """Returns the face that the recorded bot traded at this bid or lower, or that printed below this bid."""
        if not (self.fills or self.prints):
            return 0
        at_our_price = sum(fill.face for fill in self.fills if fill.our_advantage == 0)
        below = sum(fill.face for fill in self.fills if fill.our_advantage > 0)
        if self.prints and not self._recorded_left_unfilled(quote):
            below = max(below, sum(each.face for each in self.prints if each.our_advantage > 0))
        return _fillable(quote, at_our_price + below)

    def estimate_fill(self, quote: RestingQuote, reserves: ReserveCurves) -> FillEstimate:
        """Returns the certain and the possible face, and the chance of what lies between them."""
        certain, best = self.certain_face(quote), self._best_signed_price(quote)
        ahead = sum(rival.face for rival in self.rivals if self.sign * rival.price > best and not rival.all_or_none)
        room = 0 if quote.ended_at < self.collection_ends - TOLERANCE_SECONDS else self.face - ahead
        if room > certain and self._recorded_left_unfilled(quote):
            room = min(room, _total_face(self.fills))
        if (possible := _fillable(quote, room)) <= certain:
            return FillEstimate(certain, certain)
        curve = reserves.curve(self.product)
        if curve is None or self.fair is None or not (self.sees_book or self.sees_prints):
            return FillEstimate(certain, possible, chance=None)
        met, refused, satisfied = self._reserve_bounds()
        chance = curve.chance(self._margin(self.sign * best), met, refused, self._rival_margins())
        if satisfied:
            return FillEstimate(certain, possible, _fillable(quote, min(possible, self._traded_face() - ahead)), chance)
        return FillEstimate(certain, possible, possible, chance * min(curve.size_share * self.face / possible, 1.0))

    def train(self, reserves: ReserveCurves) -> None:
        """Tells the curves whether the best price traded, provided that the recording would have shown it."""
        if self.fair is None or not (responses := self._responses()):
            return
        (margin, face), rivals, traded = min(responses), self._rival_margins(), self._traded_face()
        for curve in (reserves.overall, reserves.by_product[self.product]):
            curve.learn(margin, traded > 0, rivals)
            if traded and face >= self.face:
                curve.learn_size(self.face, traded)

    def _recorded_left_unfilled(self, quote: RestingQuote) -> bool:
        """Returns whether the recorded bid was at least as high as `quote`, stood as long, and had face to spare."""
        recorded = self.recorded
        if recorded is None or recorded.ended_at < min(quote.ended_at, self.expires) - TOLERANCE_SECONDS:
            return False
        if recorded.all_or_none and not (quote.all_or_none and quote.face >= recorded.face):
            return False
        worst = min(self.sign * price for price in recorded.prices)
        as_good = recorded.prices == quote.prices or worst >= self._best_signed_price(quote)
        return as_good and _total_face(self.fills) < recorded.face

    def _responses(self) -> list[tuple[float, int]]:
        """Returns the margin and face of each quote for which we know whether it traded.

        Without prints, that is only the recorded quote, and only if it was the best.
        """
        rivals = [(self._margin(rival.price), rival.face) for rival in self.rivals if not rival.all_or_none]
        quote, recorded = self.recorded, []
        if quote and not quote.all_or_none and (self.fills or quote.ended_at >= self.expires - TOLERANCE_SECONDS):
            recorded = [(self._margin(self.sign * self._best_signed_price(quote)), quote.face)]
        if self.sees_prints and self.sees_book:
            return rivals + recorded
        return recorded if self.sees_book and recorded and recorded[0] < min(rivals, default=(inf, 0)) else []

    def _reserve_bounds(self) -> tuple[float | None, float | None, bool]:
        """Returns what the auction showed of the requester's reserve.

        That is the widest margin that it met, the tightest that it refused, and whether it had all the face it wanted.
        """
        responses, traded = self._responses(), self._traded_face()
        met = max((self._margin(each.price) for each in (*self.prints, *self.fills)), default=None)
        reached = -inf if met is None else met
        satisfied = traded >= self.face or sum(face for margin, face in responses if margin <= reached) > traded
        refused = None if satisfied else min((margin for margin, _ in responses if margin > reached), default=None)
        return met, refused, satisfied

    def _traded_face(self) -> int:
        return max(_total_face(self.prints), _total_face(self.fills))

    def _rival_margins(self) -> list[float]:
        return [self._margin(rival.price) for rival in self.rivals]

    def _best_signed_price(self, quote: RestingQuote) -> float:
        """Returns the quote's best price, signed so that higher is better on either side."""
        return max(quote.prices) if self.sign > 0 else -min(quote.prices)

    def _margin(self, price: float) -> float:
        return self.sign * ((self.fair or 0.0) - price)


def _total_face(trades: list[ObservedTrade]) -> int:
    return sum(trade.face for trade in trades) if trades else 0


def _fillable(quote: RestingQuote, face: int) -> int:
    """Returns how much of the quote fills when `face` is available to it."""
    return quote.face if face >= quote.face else 0 if quote.all_or_none else max(face, 0)
