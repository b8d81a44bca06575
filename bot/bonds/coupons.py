"""The accrued interest and the future payments of a coupon or zero-coupon bond."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from operator import attrgetter

from bot.bonds.cash_flows import CouponStream, Flows, PaymentList, SinglePayment
from bot.bonds.schedule import Schedule
from bot.bonds.sinking import Repayments
from bot.bonds.terms import Bond, Unpriceable


class Coupons:
    """The coupons that a bond has still to pay after a settlement date. One paid on that date goes to the seller."""

    __slots__ = ("_coupon", "_earned", "_length", "_next", "_simple_time", "_start", "accrued", "schedule")

    def __init__(self, bond: Bond, settle: date, simple_stub: bool) -> None:
        self.schedule = schedule = Schedule(bond)
        self._coupon = bond.coupon / schedule.frequency
        number = schedule.number_of(settle)
        self._start, self._next, self._length = _current_period(bond, schedule, settle, number)
        self._earned = schedule.periods(self._start, settle)
        if self._earned > self._length and self._next <= 0:
            # Without the February rule, 30/360 can count 182 days into a period of 180.
            self._earned = self._length
        self.accrued = self._coupon * self._earned
        self._simple_time = 0.0
        if simple_stub:
            self._simple_time = max(0.0, self._length - self._earned - (self._next - number - 1))

    def until(self, workout: date, redemption: float) -> Flows:
        """Returns the payments if the bond is redeemed on the workout date, at that price plus accrued."""
        schedule, coupon = self.schedule, self._coupon
        number, paid = 0, schedule.regular_end
        if workout < paid:
            paid = schedule.date_of(number := schedule.number_of(workout))
        if number < self._next or (number == self._next and paid == workout):
            length = self._length if number == self._next else schedule.periods(self._start, workout)
            return SinglePayment(workout, redemption + coupon * length, length - self._earned)
        stub = 0.0 if paid == workout else schedule.periods(paid, workout)
        # Under 30/360, counting from settlement can differ by a day from the period less what has accrued.
        first_time = self._length - self._earned
        count = number - self._next
        last, last_time = redemption + coupon * stub, first_time + count + stub
        return CouponStream(
            workout, coupon * self._length, first_time, coupon, count, last, last_time, self._simple_time
        )


class ChangingCoupons(Coupons):
    """The coupons of a bond whose rate steps or whose principal sinks, per 100 of the principal at settlement."""

    __slots__ = ("_bond", "_repayments")

    def __init__(self, bond: Bond, settle: date, simple_stub: bool, repayments: Repayments) -> None:
        super().__init__(bond, settle, simple_stub)
        self._bond, self._repayments = bond, repayments
        self.accrued = self._interest(self._start, settle, self._earned)

    def until(self, workout: date, redemption: float) -> Flows:
        """Returns the payments if all that has not sunk by the workout date is redeemed then, at that price."""
        payments: defaultdict[float, float] = defaultdict(float)
        time, left, coming = -self._earned, 1.0, self._repayments[::-1]
        for start, end, length in self._periods(workout):
            while coming and coming[-1][0] <= end:
                day, share = coming.pop()
                part = length if day == end else self.schedule.periods(start, day)
                payments[time + part] += share * (100 + self._interest(start, day, part))
                left -= share
            time += length
            payments[time] += left * self._interest(start, end, length)
        payments[time] += left * redemption
        if len(payments) == 1:
            return SinglePayment(workout, payments[time], time)
        return PaymentList(workout, list(payments.items()), self._simple_time)

    def _periods(self, workout: date) -> Iterator[tuple[date, date, float]]:
        """Yields the start, the end and the length of each coupon period, of which the workout cuts the last short."""
        start, length = self._start, self._length
        for number in range(self._next, min(self.schedule.number_of(workout), 0) + 1):
            end = self.schedule.date_of(number)
            yield start, end, length
            start, length = end, 1.0
        if start < workout:
            yield start, workout, self.schedule.periods(start, workout)

    def _interest(self, start: date, end: date, length: float) -> float:
        """Returns the interest over `length` periods. A step within them changes the rate from its own day."""
        rate = _coupon_on(self._bond, start)
        interest = rate * length
        for step in self._bond.steps or ():
            if start < step.start < end:
                interest += (step.coupon - rate) * (length - self.schedule.periods(start, step.start))
                rate = step.coupon
        return interest / self.schedule.frequency


def _coupon_on(bond: Bond, day: date) -> float:
    """Returns the yearly rate at which the bond accrues interest on a day."""
    steps = bond.steps or ()
    passed = bisect_right(steps, day, key=attrgetter("start"))
    return steps[passed - 1].coupon if passed else bond.coupon


def _current_period(bond: Bond, schedule: Schedule, settle: date, number: int) -> tuple[date, int, float]:
    """Returns when interest began to accrue, the number of the coupon that pays it, and its length in periods."""
    start, upcoming = (schedule.date_of(number), number + 1) if number < 0 else (schedule.regular_end, 1)
    if not bond.coupon:
        return start, upcoming, 1.0
    dated = bond.dated
    if bond.first_coupon and settle < bond.first_coupon:
        upcoming = schedule.number_of(bond.first_coupon)
        start = schedule.date_of(upcoming - 1)
        if not dated and settle < start:
            raise Unpriceable(f"the first coupon {bond.first_coupon} is a long one, and needs a dated date")
    elif bond.first_coupon or not dated or dated < start:
        dated = None
    if not dated or dated == start:
        return start, upcoming, 1.0
    return dated, upcoming, schedule.periods(dated, schedule.date_of(upcoming))
