"""Turns a price into a yield and a yield into a price, to the worst of maturity and the calls."""

from datetime import date
from itertools import pairwise
from math import floor, inf, isfinite
from typing import Literal

from msgspec import Struct

from bot.bonds.bills import bill_flows
from bot.bonds.calls import CALL_NOTICE, call_workouts
from bot.bonds.cash_flows import Flows
from bot.bonds.coupons import ChangingCoupons, Coupons
from bot.bonds.quotable import is_priced_kind
from bot.bonds.sinking import repayments, sinks_set_yield
from bot.bonds.terms import PRICED_KINDS, Bond
from bot.bonds.terms import Unpriceable as Unpriceable

Convention = Literal["street", "treasury"]

_MIN_PRICE, _MAX_PRICE = 1e-6, 10_000
_MAX_COUPON = 100
_NEEDS = {
    "tips": "a coupon, and to be a Treasury",
    "step-up": "`steps`, and a coupon above 0 before them",
    "sinking": "`sinks`, and a coupon",
}
_TIE_POINTS = 1e-10
"""A call must be worse by this much, so that rounding error never picks the workout date."""


class Analytics(Struct, frozen=True, gc=False):
    """A bond's price, yield and risk for one settlement date."""

    price: float
    """The clean price."""
    yield_: float
    """The yield to worst, in percent."""
    accrued: float
    """The accrued interest per 100 face."""
    duration: float
    """The modified duration, to the workout date."""
    dv01: float
    """The change in price, in points, for one basis point of yield."""
    workout: date
    """The date of the call or the maturity that gives the worst yield, or that of a called bond's redemption."""


class Pricing:
    """The price and yield calculator of one bond for one settlement date.

    Unknown calls count as none, and the caller decides whether that will do. Prices are in percent of the principal
    that is outstanding, and a TIPS has real prices and real yields, so neither a factor nor an index ratio is applied.
    """

    __slots__ = ("_rounds", "_scale", "_workouts", "accrued")

    def __init__(self, bond: Bond, settle: date, convention: Convention = "street") -> None:
        _check_terms(bond, settle)
        self._rounds = convention == "treasury"
        self._workouts: list[Flows]
        if bond.kind == "bill":
            self.accrued, self._scale, self._workouts = 0.0, 200, [bill_flows(settle, bond.maturity)]
            return
        coupons = (_scheduled_coupons if bond.steps or bond.sinks else Coupons)(bond, settle, self._rounds)
        self.accrued = _round_6dp(coupons.accrued) if self._rounds else coupons.accrued
        self._scale = 100 * coupons.schedule.frequency
        if bond.redemption:
            self._workouts = [coupons.until(bond.redemption.day, bond.redemption.price)]
            return
        self._workouts = [coupons.until(bond.maturity, 100.0)]
        if bond.calls:
            for day, price in call_workouts(bond, coupons.schedule, settle + CALL_NOTICE):
                self._workouts.append(coupons.until(day, price))

    def at_price(self, price: float) -> Analytics:
        if not _MIN_PRICE <= price <= _MAX_PRICE:
            raise Unpriceable(f"a price of {price} is not between {_MIN_PRICE:f} and {_MAX_PRICE}")
        dirty = price + self.accrued
        worst, *calls = self._workouts
        try:
            rate, duration = worst.solve(dirty)
            for call in calls:
                # Only a call that is worth less at the worst yield so far can have a lower one.
                if call.value(rate)[0] < dirty - _TIE_POINTS:
                    worst = call
                    rate, duration = call.solve(dirty)
        except (ArithmeticError, ValueError):
            duration = inf
        if not isfinite(duration):
            raise Unpriceable(f"no yield to {worst.workout} gives a price of {price}")
        return self._analytics(price, rate * self._scale, duration, worst.workout)

    def at_yield(self, yield_: float) -> Analytics:
        dirty, duration, workout = inf, inf, date.max
        for flows in self._workouts:
            value, periods = flows.value(yield_ / self._scale)
            if value < dirty - _TIE_POINTS:
                dirty, duration, workout = value, periods, flows.workout
        price = dirty - self.accrued
        if not (_MIN_PRICE <= price <= _MAX_PRICE and isfinite(duration)):
            raise Unpriceable(f"a yield of {yield_} gives no price between {_MIN_PRICE:f} and {_MAX_PRICE}")
        return self._analytics(_round_6dp(price) if self._rounds else price, yield_, duration, workout)

    def _analytics(self, price: float, yield_: float, periods: float, workout: date) -> Analytics:
        duration = periods * 100 / self._scale
        dv01 = (price + self.accrued) * duration / 10_000
        return Analytics(price, yield_, self.accrued, duration, dv01, workout)


def years_between(start: date, end: date) -> float:
    """Returns the approximate years between two days. It is for reading a curve, where a day does not matter."""
    return (end - start).days / 365.25


def _scheduled_coupons(bond: Bond, settle: date, simple_stub: bool) -> Coupons:
    coming = repayments(bond, settle)  # This checks the sinks even if the yield leaves them out.
    if sinks_set_yield(bond):
        return ChangingCoupons(bond, settle, simple_stub, coming)
    return ChangingCoupons(bond, settle, simple_stub, []) if bond.steps else Coupons(bond, settle, simple_stub)


def _check_terms(bond: Bond, settle: date) -> None:
    if bond.kind not in PRICED_KINDS and not is_priced_kind(bond):
        needs = _NEEDS.get(bond.kind, "a kind of fixed, zero, bill, tips, step-up or sinking")
        raise Unpriceable(f"a bond of kind {bond.kind!r} is not priced: it would need {needs}")
    if bond.maturity <= settle:
        raise Unpriceable(f"the bond matured on {bond.maturity}, and settlement is {settle}")
    if settle.year < 1800 or bond.maturity.year > 9000:
        raise Unpriceable(f"settlement {settle} or maturity {bond.maturity} is not a real date")
    if not 0 <= bond.coupon <= _MAX_COUPON:
        raise Unpriceable(f"a coupon of {bond.coupon} is not between 0 and {_MAX_COUPON}")
    if bond.kind == "zero" and bond.coupon:
        raise Unpriceable(f"a zero cannot have a coupon of {bond.coupon}")
    if bond.dated and settle < bond.dated:
        raise Unpriceable(f"settlement {settle} is before the dated date {bond.dated}")
    if bond.first_coupon or bond.last_coupon:
        _check_date_order(bond)
    if bond.calls or bond.redemption or bond.sinks or bond.steps:
        _check_schedules(bond, settle)


def _check_date_order(bond: Bond) -> None:
    names = "dated date", "first coupon", "last coupon", "maturity"
    days = bond.dated, bond.first_coupon, bond.last_coupon, bond.maturity
    given = [(name, day) for name, day in zip(names, days, strict=True) if day]
    for (name, day), (next_name, next_day) in pairwise(given):
        if day > next_day:
            raise Unpriceable(f"the {name} {day} is after the {next_name} {next_day}")


def _check_schedules(bond: Bond, settle: date) -> None:
    if bond.kind == "bill" and (bond.redemption or bond.sinks or bond.steps):
        raise Unpriceable("a bill cannot have a redemption, sinks or steps")
    if redemption := bond.redemption:
        if not settle < redemption.day <= bond.maturity:
            raise Unpriceable(f"the redemption {redemption.day} is not after settlement {settle} and by maturity")
        if not _MIN_PRICE <= redemption.price <= _MAX_PRICE:
            raise Unpriceable(f"the redemption of {redemption.day} has a price of {redemption.price}")
    for call in () if redemption else bond.calls or ():
        if not _MIN_PRICE <= call.price <= _MAX_PRICE:
            raise Unpriceable(f"the call of {call.start} has a price of {call.price}")
    before = date.min
    for step in bond.steps or ():
        if not (before < step.start <= bond.maturity and 0 <= step.coupon <= _MAX_COUPON):
            raise Unpriceable(f"the step to {step.coupon} on {step.start} is out of order or out of range")
        before = step.start


def _round_6dp(value: float) -> float:
    """Rounds to six decimals with halves up, as the Treasury does, even if float error left a half just short."""
    return floor(value * 1e6 + 0.500001) / 1e6
