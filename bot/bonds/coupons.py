"""The accrued interest and the future payments of a coupon or zero-coupon bond."""

from datetime import date

from bot.bonds.cash_flows import CouponStream, Flows, SinglePayment
from bot.bonds.schedule import Schedule
from bot.bonds.terms import Bond, Unpriceable


class Coupons:
    """The coupons that a bond has still to pay after a settlement date. One paid on that date goes to the seller."""

    def __init__(self, bond: Bond, settle: date, *, simple_stub: bool) -> None:
        self._schedule = schedule = Schedule(bond)
        self.frequency = schedule.frequency
        self._coupon = bond.coupon / schedule.frequency
        number = schedule.number_of(settle)
        self._start, self._next, self._length = _current_period(bond, schedule, settle, number)
        self._earned = schedule.periods(self._start, settle)
        if self._next <= 0:
            # Without the February rule, 30/360 can count 182 days into a period of 180.
            self._earned = min(self._earned, self._length)
        self.accrued = self._coupon * self._earned
        self._simple_time = 0.0
        if simple_stub:
            self._simple_time = max(0.0, self._length - self._earned - (self._next - number - 1))

    def until(self, workout: date, redemption: float) -> Flows:
        """Returns the payments if the bond is redeemed on the workout date, at that price plus accrued."""
        schedule, coupon = self._schedule, self._coupon
        number = min(schedule.number_of(workout), 0)
        paid = schedule.date_of(number)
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


def _current_period(bond: Bond, schedule: Schedule, settle: date, number: int) -> tuple[date, int, float]:
    """Returns when interest began to accrue, the number of the coupon that pays it, and its length in periods."""
    start, upcoming = schedule.date_of(min(number, 0)), min(number, 0) + 1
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
