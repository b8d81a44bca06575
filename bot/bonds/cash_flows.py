"""Payments up to one workout date, and their value at a rate.

Times are in coupon periods from settlement, and a rate is a fraction for one period. A value comes with
its duration in periods: the share of it that is lost as the rate rises.
"""

from datetime import date
from math import exp, expm1, inf, log, log1p

from msgspec import Struct

_MAX_STEPS = 60
_TOLERANCE = 1e-9
"""The search ends after a step this small, because Newton's error is then about the step squared."""
_MIN_GROWTH = -12
"""Below this log growth the rate is so near to -100% that a float no longer tells one price from another."""


class SinglePayment(Struct, frozen=True, gc=False):
    """A bond's last remaining cash flow, with its present value at a yield and the yield at a value.

    It earns simple interest, then compounds once if it is a bill of over half a year.
    """

    workout: date
    amount: float
    time: float
    compounds: bool = False

    def value(self, rate: float) -> tuple[float, float]:
        whole = 1.0 if self.compounds else 0.0
        simple, compound = 1 + (self.time - whole) * rate, 1 + whole * rate
        if simple <= 0 or compound <= 0:
            return inf, inf
        return self.amount / (simple * compound), (self.time - whole) / simple + whole / compound

    def solve(self, value: float) -> tuple[float, float]:
        """Returns the rate that gives this value, and the duration at that rate."""
        gain = self.amount / value - 1
        if self.compounds:
            # This solves the quadratic of 31 CFR 356, in a form that stays exact as its leading term nears zero.
            rate = 2 * gain / (self.time + (self.time**2 + 4 * (self.time - 1) * gain) ** 0.5)
        else:
            rate = gain / self.time
        return rate, self.value(rate)[1]


class _Compounded(Struct, frozen=True):
    """Several payments, discounted at compound interest. A subclass says what they are."""

    def value(self, rate: float) -> tuple[float, float]:
        if rate <= -1:
            return inf, inf
        try:
            return self._value(rate, log1p(rate))
        except OverflowError:
            return inf, inf
        except ZeroDivisionError:  # The payments are discounted to nothing.
            return 0.0, inf

    def solve(self, value: float) -> tuple[float, float]:
        """Returns the rate that gives this value, and the duration at that rate."""
        # Log value against log growth is convex and nearly straight, so Newton's method needs no bracket.
        # This runs for every RFO, and scipy's root finders take over ten times as long.
        growth = self._guess(value)
        for _ in range(_MAX_STEPS):
            rate = expm1(growth)
            found, duration = self._value(rate, growth)
            step = log(found / value) / (duration * (1 + rate))
            growth += step
            if abs(step) < _TOLERANCE and growth > _MIN_GROWTH:
                return expm1(growth), duration
        raise ArithmeticError(f"no rate gives {value}")

    def _guess(self, value: float) -> float:
        """Returns the log growth from which the search starts."""
        raise NotImplementedError

    def _value(self, rate: float, growth: float) -> tuple[float, float]:
        raise NotImplementedError


class CouponStream(_Compounded, frozen=True, gc=False):
    """A bond's remaining cash flows: the next coupon, `count` regular ones after it, and a last payment."""

    workout: date
    first: float
    first_time: float
    coupon: float
    count: int
    last: float
    last_time: float
    simple_time: float
    """The opening part of a period that earns simple interest: 0 under the street convention."""

    def _guess(self, value: float) -> float:
        if not self.coupon:
            return log(self.last / value) / self.last_time
        income = self.first + self.coupon * self.count + self.last - value
        return income / self.last_time / (0.6 * value + 0.4 * self.last)

    def _value(self, rate: float, growth: float) -> tuple[float, float]:
        count, first_time = self.count, self.first_time
        shrink = expm1(-count * growth)
        annuity = -shrink / rate if rate else count
        if abs(rate) > 1e-9:
            timed_annuity = (annuity * (1 + rate) - count * (1 + shrink)) / rate
        else:
            timed_annuity = count * (count + 1) / 2
        discount = exp(-first_time * growth)
        coupons = (self.first + self.coupon * annuity) * discount
        last = self.last * exp(-self.last_time * growth)
        value = coupons + last
        time = (first_time * coupons + self.coupon * timed_annuity * discount + self.last_time * last) / value
        if self.simple_time:
            return _with_simple_start(value, time, rate, growth, self.simple_time)
        return value, time / (1 + rate)


class PaymentList(_Compounded, frozen=True):
    """A bond's remaining cash flows, one by one, for a bond whose coupon or principal changes."""

    workout: date
    payments: list[tuple[float, float]]
    """The time and the amount of each payment."""
    simple_time: float

    def _guess(self, value: float) -> float:
        total = sum(amount for _, amount in self.payments)
        return log(total / value) * total / sum(time * amount for time, amount in self.payments)

    def _value(self, rate: float, growth: float) -> tuple[float, float]:
        value = timed = 0.0
        for time, amount in self.payments:
            present = amount * exp(-time * growth)
            value += present
            timed += time * present
        return _with_simple_start(value, timed / value, rate, growth, self.simple_time)


def _with_simple_start(value: float, time: float, rate: float, growth: float, stub: float) -> tuple[float, float]:
    """Returns the value and the duration if the opening `stub` earns simple interest, given those at compound."""
    simple = 1 + stub * rate
    return value * exp(stub * growth) / simple, (time - stub) / (1 + rate) + stub / simple


Flows = SinglePayment | CouponStream | PaymentList
