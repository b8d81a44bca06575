"""What the recording of one auction says about a quote that was never sent.

The comments speak of bids, and offers mirror them. A margin is a price's distance from our fair value, in points, and
is positive in the quoter's favour.
"""

from math import inf

from msgspec import Struct, field

from bot.backtest.fill_model.reserves import ReserveCurves, RivalMargins
from bot.model.view import Level

TOLERANCE_SECONDS = 0.25
"""Two reports of the same moment may differ in time by this much."""


class RestingQuote(Struct, gc=False):
    """A quote in an auction, either simulated or recorded."""

    prices: list[float]
    """The price at the end of collection, followed by each later price."""
    face: int
    all_or_none: bool
    ended_at: float = inf


class ObservedTrades(Struct, gc=False):
    """The face of some trades seen in a recorded auction, which is evidence of whether our quote would have filled."""

    face: int = 0
    below_our_bid: int = 0
    """The part that traded below the simulated quote while that was live."""
    at_our_bid: int = 0


class FillEstimate(Struct, frozen=True, array_like=True, gc=False):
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


class Auction(Struct, gc=False):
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
    prints: ObservedTrades = field(default_factory=ObservedTrades)
    fills: ObservedTrades = field(default_factory=ObservedTrades)
    """The fills of the recorded quote. They are among the prints too."""
    lowest_traded: float | None = None
    """The lowest price of any trade."""
    collecting: bool = True

    def place(self, quote: RestingQuote | None, price: float, face: int, all_or_none: bool, now: float) -> RestingQuote:
        """Returns a new quote if `quote` is None, and otherwise changes that one."""
        if quote is None:
            return RestingQuote([price], face, all_or_none)
        quote.prices = [price] if now < self.collection_ends else [*quote.prices, price]
        quote.face = face
        return quote

    def observe_trade(self, trades: ObservedTrades, price: float, face: int, now: float) -> None:
        """Adds a trade to `prints` or to `fills`. A trade at the end of collection also freezes `rivals`."""
        self.collecting &= now < self.collection_ends - TOLERANCE_SECONDS
        trades.face += face
        if self.lowest_traded is None or self.sign * price < self.sign * self.lowest_traded:
            self.lowest_traded = price
        if (quote := self.simulated) and now <= quote.ended_at + TOLERANCE_SECONDS:
            if price == quote.prices[-1]:
                trades.at_our_bid += face
            elif self.sign * price < self.sign * quote.prices[-1]:
                trades.below_our_bid += face

    def certain_face(self, quote: RestingQuote) -> int:
        """Returns the face that the recorded bot traded at this bid or lower, or that printed below this bid."""
        below = self.fills.below_our_bid
        if self.prints.below_our_bid > below and not self._recorded_left_unfilled(quote):
            below = self.prints.below_our_bid
        return _fillable(quote, self.fills.at_our_bid + below)

    def estimate_fill(self, quote: RestingQuote, reserves: ReserveCurves) -> FillEstimate:
        """Returns the certain and the possible face, and the chance of what lies between them."""
        certain, best, ahead = self.certain_face(quote), self._best_signed_price(quote), 0
        for rival in self.rivals:
            if self.sign * rival.price > best and not rival.all_or_none:
                ahead += rival.face
        room = 0 if quote.ended_at < self.collection_ends - TOLERANCE_SECONDS else self.face - ahead
        if room > certain and room > self.fills.face and self._recorded_left_unfilled(quote):
            room = self.fills.face
        if (possible := _fillable(quote, room)) <= certain:
            return FillEstimate(certain, certain)
        curve = reserves.curve(self.product)
        if curve is None or self.fair is None or not (self.sees_book or self.sees_prints):
            return FillEstimate(certain, possible, chance=None)
        responses, rivals = self._responses(self.fair)
        met, refused, satisfied = self._reserve_bounds(self.fair, responses)
        chance = curve.chance(self.sign * self.fair - best, met, refused, rivals)
        if satisfied:
            return FillEstimate(certain, possible, _fillable(quote, min(possible, self._traded_face() - ahead)), chance)
        return FillEstimate(certain, possible, possible, chance * min(curve.size_share * self.face / possible, 1.0))

    def train(self, reserves: ReserveCurves) -> None:
        """Tells the curves whether the best price traded, provided that the recording would have shown it."""
        if self.fair is None:
            return
        responses, rivals = self._responses(self.fair)
        if responses:
            (margin, face), traded = min(responses), self._traded_face()
            for curve in (reserves.overall, reserves.by_product[self.product]):
                curve.learn(margin, traded > 0, rivals)
                if traded and face >= self.face:
                    curve.learn_size(self.face, traded)

    def _recorded_left_unfilled(self, quote: RestingQuote) -> bool:
        """Returns whether the recorded bid was at least as high as `quote`, stood as long, and had face to spare."""
        recorded = self.recorded
        if recorded is None or self.fills.face >= recorded.face:
            return False
        if recorded.ended_at < min(quote.ended_at, self.expires) - TOLERANCE_SECONDS:
            return False
        if recorded.all_or_none and not (quote.all_or_none and quote.face >= recorded.face):
            return False
        if recorded.prices == quote.prices:
            return True
        return min(self.sign * price for price in recorded.prices) >= self._best_signed_price(quote)

    def _responses(self, fair: float) -> tuple[list[tuple[float, int]], RivalMargins]:
        """Returns the margin and face of each quote for which we know whether it traded, and all the rivals' margins.

        Without prints, we know that only of the recorded quote, and only if it was the best.
        """
        margins, known, quote = [], [], self.recorded
        for rival in self.rivals:
            margins.append(margin := self.sign * (fair - rival.price))
            if not rival.all_or_none:
                known.append((margin, rival.face))
        recorded = []
        if quote and not quote.all_or_none and (self.fills.face or quote.ended_at >= self.expires - TOLERANCE_SECONDS):
            recorded = [(self.sign * fair - self._best_signed_price(quote), quote.face)]
        if self.sees_prints and self.sees_book:
            known += recorded
        else:
            known = recorded if self.sees_book and recorded and recorded[0] < min(known, default=(inf, 0)) else []
        return known, RivalMargins.of(margins)

    def _reserve_bounds(
        self, fair: float, responses: list[tuple[float, int]]
    ) -> tuple[float | None, float | None, bool]:
        """Returns what the auction showed of the requester's reserve.

        That is the widest margin that it met, the tightest that it refused, and whether it had all the face it wanted.
        """
        if self.lowest_traded is None:
            return None, min(responses)[0] if responses else None, False
        met, traded = self.sign * (fair - self.lowest_traded), self._traded_face()
        satisfied = traded >= self.face or sum(face for margin, face in responses if margin <= met) > traded
        refused = None if satisfied else min((margin for margin, _ in responses if margin > met), default=None)
        return met, refused, satisfied

    def _traded_face(self) -> int:
        return max(self.prints.face, self.fills.face)

    def _best_signed_price(self, quote: RestingQuote) -> float:
        """Returns the quote's best price, signed so that higher is better on either side."""
        return max(quote.prices) if self.sign > 0 else -min(quote.prices)


def _fillable(quote: RestingQuote, face: int) -> int:
    """Returns how much of the quote fills when `face` is available to it."""
    return quote.face if face >= quote.face else 0 if quote.all_or_none or face < 0 else face
