"""The arithmetic of profit, which `pnl`, `watch`, `report`, backtests and the loss limit share.

A position's profit is the change in its value, accrued interest included, plus the cash that it brought. It has five
parts, which leave nothing over:

| Part | Is |
|---|---|
| Margin | Fair value less the price that we traded at |
| Carry | What the bond earns at an unchanged yield: interest, the pull to par, and the inflation that a TIPS accrues |
| Rates | The change in price that comes from the move of the bond's curve. For a Treasury it is the whole change |
| Credit | The rest of the change in price |
| Fees | What the trades cost |

Margin, rates and credit are all a `price_gain`. The loss limit needs only their sum, so it takes one `price_gain` for
each bond, from the day's opening price and the prices of the day's trades. A `Lot` takes the same gain step by step.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache

from msgspec import Struct
from msgspec.structs import replace

from bot.bonds.curve import Curve
from bot.bonds.pricing import Analytics, Pricing, Unpriceable
from bot.bonds.schedule import Schedule
from bot.bonds.terms import Bond, Redemption
from bot.model.view import Fair
from bot.valuation.marks import curve_years

_SHORTEST_COUPON_DAYS = 28
_TRADES_FLAT = re.compile("(?i)default|flat")


class Parts(Struct, gc=False):
    """A profit in dollars, split into its five parts. A cost is negative."""

    margin: float = 0.0
    carry: float = 0.0
    rates: float = 0.0
    credit: float = 0.0
    fees: float = 0.0

    @property
    def total(self) -> float:
        return self.margin + self.carry + self.rates + self.credit + self.fees

    def add(self, other: "Parts") -> None:
        self.margin += other.margin
        self.carry += other.carry
        self.rates += other.rates
        self.credit += other.credit
        self.fees += other.fees


def price_gain(face: float, price: float, cost: float, principal: float) -> float:
    """Returns the dollars by which some face, at a clean price, is worth more than its cost.

    The cost is a sum of face times price / 100, so neither it nor the face has the factor or index ratio in it.
    """
    return principal * (face * price / 100 - cost)


def end_of(bond: Bond) -> Redemption:
    """Returns the day on which the bond repays what is left of it, and the price that it pays."""
    return bond.redemption or Redemption(bond.maturity, 100.0)


def trades_flat(bond: Bond) -> bool:
    """Whether the bond has stopped paying, so that it accrues no interest and cannot be counted on to be repaid."""
    return bool(bond.status and _TRADES_FLAT.search(bond.status))


@dataclass(eq=False)
class Valuation:
    """What one bond was worth at one moment, with all that is needed to split the change up to a later one."""

    bond: Bond | None
    """None for a bond whose terms we lack, of which only the prices of its trades are known."""
    settle: date
    price: float
    principal: float = 1.0
    curve: Curve | None = None
    """The newest curve that the bond follows. Its yield moves by `beta` times the move of that curve."""
    beta: float = 1.0
    principal_on: Callable[[date], float] | None = None
    """For a TIPS, this gives the index ratio of any day."""
    fair: Fair | None = None
    """The fair value that `price` is from, which saves solving for its yield again."""
    redeemed: bool = False
    """Whether the bond has been repaid. Then `settle` and `price` are those of the repayment."""

    @cached_property
    def pricing(self) -> Pricing | None:
        if self.bond and not (self.redeemed or trades_flat(self.bond)):
            with suppress(Unpriceable):
                return Pricing(self.bond, self.settle)
        return None

    @property
    def accrued(self) -> float:
        return self.pricing.accrued if self.pricing else 0.0

    @property
    def analytics(self) -> Fair | Analytics | None:
        """The yield at `price` and its workout date, if the bond has one."""
        with suppress(Unpriceable):
            return (self.fair or self.pricing.at_price(self.price)) if self.pricing else None
        return None


class Lot:
    """Some face of one bond whose profit is counted together, such as all that one strategy has traded of it."""

    __slots__ = ("_pieces", "face")

    def __init__(self) -> None:
        self.face = 0
        self._pieces: list[tuple[int, Valuation | None]] = []
        """Each signed face with the valuation up to which its profit has been counted."""

    def add(self, face: int, valuation: Valuation | None) -> None:
        """Takes in face at no profit. With no valuation, its profit counts from the next one."""
        self.face += face
        self._pieces.append((face, valuation))

    def trade(self, face: int, price: float, fair: Valuation, fees: float) -> Parts:
        """Takes in a trade, and returns its margin and fees. A bust is the same trade with the signs reversed."""
        self.add(face, fair)
        return Parts(margin=price_gain(face, fair.price, face * price / 100, fair.principal), fees=-fees)

    def revalue(self, new: Valuation) -> Parts:
        """Returns the carry, rates and credit since the lot was last valued."""
        parts = Parts()
        for face, old in self._pieces:
            if old is not None:
                carry, rates, credit = _change(old, new)
                parts.carry += face * carry
                parts.rates += face * rates
                parts.credit += face * credit
        self._pieces = [(self.face, new)] if self.face else []
        return parts


@lru_cache(maxsize=16)  # The lots of one bond mostly make the same step.
def _change(old: Valuation, new: Valuation) -> tuple[float, float, float]:
    """Returns the carry, rates and credit of a dollar of face."""
    bond, rolled, carry = new.bond, old.price, 0.0
    if bond and (new.settle, new.principal, bond) != (old.settle, old.principal, old.bond):
        rolled = _rolled_price(bond, old, new)
        value = new.principal * (rolled + new.accrued) + _cash(bond, old, new)
        carry = (value - old.principal * (old.price + old.accrued)) / 100
    move = price_gain(1, new.price, rolled / 100, new.principal)
    if bond is None or trades_flat(bond):  # Interest that will not be paid is a loss on the credit.
        return 0.0, 0.0, carry + move
    if bond.product == "treasury":
        return carry, move, 0.0
    rates = price_gain(1, new.price, _price_on_old_curve(bond, old, new) / 100, new.principal)
    return carry, rates, move - rates


def _rolled_price(bond: Bond, old: Valuation, new: Valuation) -> float:
    """Returns the price that the old yield gives for the new settlement date."""
    if new.settle <= old.settle or (before := old.analytics) is None:
        return old.price
    if new.redeemed:
        return new.price if before.workout == new.settle else old.price
    with suppress(Unpriceable):
        if new.pricing:
            rolled = new.pricing.at_yield(before.yield_)
            # Once a bond has been called, or a call has lapsed, a yield to the old date no longer applies.
            if rolled.workout == before.workout or not (bond.redemption or bond.call_style in ("discrete", "once")):
                return rolled.price
    return old.price


def _cash(bond: Bond, old: Valuation, new: Valuation) -> float:
    """Returns the coupons and the principal that the bond paid between two valuations, in percent of face."""
    repaid = 0.0 if bond.kind == "tips" else 100 * (old.principal - new.principal)
    days = (new.settle - old.settle).days
    if days <= 0 or bond.kind == "bill" or not (old.pricing and (new.pricing or new.redeemed)):
        return repaid
    if days < _SHORTEST_COUPON_DAYS and new.accrued > old.accrued:
        return repaid * (1 + new.accrued / 100)  # No coupon fell due, and principal is repaid with its interest.
    try:
        # At a yield of 0, a bond that ends on the new date is above par by the interest that it earns until then.
        ending = replace(bond, kind="fixed", sinks=None, redemption=Redemption(new.settle, 100.0))
        coupons = Pricing(ending, old.settle).at_yield(0).price - 100 + old.accrued - new.accrued
    except Unpriceable:
        return repaid
    if new.principal_on:
        schedule = Schedule(bond)
        return coupons * new.principal_on(schedule.date_of(schedule.number_of(new.settle)))
    return repaid + coupons * old.principal


def _price_on_old_curve(bond: Bond, old: Valuation, new: Valuation) -> float:
    """Returns what the new price would be if the bond's curve had not moved."""
    if old.curve and new.curve and old.curve is not new.curve and new.pricing and (now := new.analytics):
        with suppress(Unpriceable):
            years = curve_years(bond, new.settle, now.workout)
            if move := new.beta * (new.curve.yield_at(years) - old.curve.yield_at(years)):
                return new.pricing.at_yield(now.yield_ - move).price
    return new.price
