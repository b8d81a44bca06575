"""When a bond pays, and how much of a coupon it has earned by a given day."""

from calendar import isleap
from datetime import date

from bot.bonds.terms import Bond, Unpriceable

_MONTH_LENGTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_MONTH_END = 31


def _month_length(year: int, month: int) -> int:
    return 29 if month == 2 and isleap(year) else _MONTH_LENGTHS[month - 1]


def days_360(start: date, end: date, *, february_rule: bool) -> int:
    """Counts days by 30/360 US, in which February's last day starts a period as the 30th.

    Without the February rule the count is Bond Basis.
    """
    first, last = start.day, end.day
    if first >= 28:
        if february_rule and start.month == 2 and _is_month_end(start):
            first = 30
            if end.month == 2 and _is_month_end(end):
                last = 30
        if first >= 30:
            first, last = 30, min(last, 30)
    return 360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first


class Schedule:
    """The cycle of regular coupon dates, numbered so that 0 is the last of them up to maturity.

    Each date is worked out from its number, so no list is built and a short month shifts no other date.
    The cycle runs on beyond the first and last coupons, where it measures the odd periods.
    """

    __slots__ = ("_actual", "_day", "_february_rule", "_month", "_step", "frequency", "regular_end")

    def __init__(self, bond: Bond) -> None:
        self.frequency = bond.frequency or (0 if bond.coupon else 2)
        if self.frequency not in (1, 2, 3, 4, 6, 12):
            raise Unpriceable(f"a frequency of {bond.frequency} coupons a year is not 1, 2, 3, 4, 6 or 12")
        self._step = 12 // self.frequency
        self._actual = bond.day_count == "act/act" if bond.day_count else bond.product == "treasury"
        self.regular_end = bond.last_coupon or bond.maturity
        """The date of the cycle that has the number 0."""
        self._align(bond, self.regular_end)
        if bond.coupon and bond.first_coupon and not self._is_on_cycle(bond.first_coupon):
            self._follow_first_coupon(bond, bond.first_coupon)
        # For a bond that pays on the 28th, 28 February stands for no later day.
        self._february_rule = bond.product != "municipal" and self._day != 28

    def date_of(self, number: int) -> date:
        year, month = divmod(self._month + number * self._step, 12)
        day = self._day if self._day <= 28 else min(self._day, _month_length(year, month + 1))
        return date(year, month + 1, day)

    def number_of(self, day: date) -> int:
        """Returns the number of the latest date of the cycle that is not after `day`."""
        number, months_over = divmod(12 * day.year + day.month - 1 - self._month, self._step)
        if not months_over and day.day < self._day and not _is_month_end(day):
            return number - 1
        return number

    def next_coupon(self, day: date) -> date:
        """Returns the first date of the cycle that is not before `day`."""
        return day if self._is_on_cycle(day) else self.date_of(self.number_of(day) + 1)

    def _is_on_cycle(self, day: date) -> bool:
        return self.date_of(self.number_of(day)) == day

    def periods(self, start: date, end: date) -> float:
        """Returns the time between two days in coupon periods, by the bond's day count."""
        if not self._actual:
            return days_360(start, end, february_rule=self._february_rule) / (30 * self._step)
        first, last = self.number_of(start), self.number_of(end)
        if first == last:
            return (end - start).days / (self.date_of(first + 1) - self.date_of(first)).days
        return last - first + self._fraction_of_period(last, end) - self._fraction_of_period(first, start)

    def _fraction_of_period(self, number: int, day: date) -> float:
        start = self.date_of(number)
        return (day - start).days / (self.date_of(number + 1) - start).days

    def _align(self, bond: Bond, coupon_date: date) -> None:
        self._month, self._day = 12 * coupon_date.year + coupon_date.month - 1, coupon_date.day
        if self._day >= 28 and _is_month_end(coupon_date) and _pays_at_month_end(bond, coupon_date):
            self._day = _MONTH_END

    def _follow_first_coupon(self, bond: Bond, first_coupon: date) -> None:
        # A bond due on 30 June that first pays on 30 December pays on the 30th, not at month-end.
        last_coupon = self.regular_end
        self._day = max(first_coupon.day, last_coupon.day)
        if _is_month_end(first_coupon) and _is_month_end(last_coupon) and bond.end_of_month is not False:
            self._day = _MONTH_END
        if self._is_on_cycle(first_coupon) and self._is_on_cycle(last_coupon):
            return
        if bond.last_coupon:
            raise Unpriceable(f"the first coupon {first_coupon} and the last {last_coupon} are not whole periods apart")
        # Maturity is off the coupons' cycle, which leaves a short last period.
        self._align(bond, first_coupon)
        self._month += self.number_of(bond.maturity) * self._step
        self.regular_end = self.date_of(0)


def _pays_at_month_end(bond: Bond, coupon_date: date) -> bool:
    """Given a coupon on a month's last day. Most corporates that pay on 28 February pay on 28 August."""
    if bond.end_of_month is not None:
        return bond.end_of_month
    return coupon_date.day != 28 or bond.product != "corporate"


def _is_month_end(day: date) -> bool:
    return day.day >= 28 and day.day == _month_length(day.year, day.month)
