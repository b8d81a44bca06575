"""The day's profit, kept up to date one bond at a time."""

from bot.core.state.state import NO_TRADING, State
from bot.valuation.profit import price_gain

MICROS_PER_DOLLAR = 1_000_000


class DayProfit:
    """Today's profit: on today's trades from their prices, and on the rest of each position from its opening price.

    That is the margin, rates, credit and fees of `bot.valuation.profit`. It has no carry, since an opening price is
    already for today's settlement.

    Each bond's part is a whole number of millionths of a dollar, so the total never drifts from the sum of the parts.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self.prices: dict[str, float] = {}
        """The price at which each bond was last valued."""
        self.new_openings: dict[str, float] = {}
        """The prices of the bonds that have no opening price on record yet."""
        self._parts: dict[str, int] = {}
        self._total = 0

    @property
    def dollars(self) -> float:
        return round(self._total / MICROS_PER_DOLLAR, 2)

    def value(self, bond: str, price: float, principal: float) -> None:
        today, face = self._state.today, self._state.positions.face(bond)
        trading = today.trading.get(bond, NO_TRADING)
        if (opening := today.opening_prices.get(bond)) is None:
            opening = self.new_openings.setdefault(bond, price)
        cost = (face - trading.face) * opening / 100 + trading.paid
        gain = price_gain(face, price, cost, principal) - trading.fees
        part = round(gain * MICROS_PER_DOLLAR)
        self._total += part - self._parts.get(bond, 0)
        self._parts[bond], self.prices[bond] = part, price

    def drop(self, bond: str) -> None:
        """Leaves out a bond that we no longer hold, or that has no fair value."""
        self._total -= self._parts.pop(bond, 0)
        self.prices.pop(bond, None)
        self.new_openings.pop(bond, None)
