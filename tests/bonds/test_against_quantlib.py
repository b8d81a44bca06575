"""A seeded grid of 10,000 bonds. QuantLib makes the dates, counts the days and discounts."""

import random
from collections import Counter
from datetime import date, timedelta
from typing import NamedTuple

import pytest
import QuantLib as ql
from msgspec.structs import replace

from bot.bonds.pricing import Pricing
from bot.bonds.terms import Bond, Call

PARTS, BONDS_A_PART = 4, 2500


class Case(NamedTuple):
    bond: Bond
    settle: date
    yield_: float
    dates: list[date]
    """The dated date, then every payment."""
    day_counter: ql.DayCounter


def schedule_of(dates):
    return ql.Schedule([ql.Date.from_date(day) for day in dates])


def draw_cycle(rng, frequency):
    """Regular dates, with two to spare at each end for odd periods."""
    end = ql.Date(1, rng.randint(1, 12), rng.randint(2027, 2056))
    day = rng.choice([1, 15, 31, rng.randint(1, 31)])
    end = min(end + (day - 1), ql.Date.endOfMonth(end))
    tenor, periods = ql.Period(frequency), rng.choice([rng.randint(1, 6), rng.randint(1, 60)])
    month_end = ql.Date.isEndOfMonth(end)
    calendar = ql.NullCalendar()
    steps = range(-periods - 2, 3)
    dates = [calendar.advance(end, tenor * step, ql.Unadjusted, month_end) for step in steps]
    return ql.Schedule(dates, calendar, ql.Unadjusted, ql.Unadjusted, tenor, ql.DateGeneration.Backward, month_end)


def between(rng, start, end):
    return start + timedelta(rng.randrange((end - start).days))


def draw_calls(rng, dates, settle):
    if rng.random() < 0.5:
        starts = rng.choices(dates[:-1], k=rng.randint(1, 4))
    else:
        starts = [between(rng, settle - timedelta(400), dates[-1]) for _ in range(rng.randint(1, 4))]
    starts = sorted(set(starts))
    step = rng.choice([0, 0.5, 1.375])
    return tuple(Call(start, 100 + step * (len(starts) - 1 - n)) for n, start in enumerate(starts))


def draw_case(rng):
    product = rng.choice(["treasury", "agency", "corporate", "municipal"])
    frequency = rng.choice([2, 2, 2, 1, 4, 12])
    schedule = draw_cycle(rng, frequency)
    cycle = [day.to_date() for day in schedule]
    dates = cycle[2:-2]
    coupon = 0.0 if rng.random() < 0.1 else rng.randint(1, 96) / 8
    odd_first, odd_last = (coupon and rng.random() < share for share in (0.35, 0.2))
    day_counter = {
        "treasury": ql.ActualActual(ql.ActualActual.ISMA, schedule),
        "municipal": ql.Thirty360(ql.Thirty360.BondBasis),
    }.get(product, ql.Thirty360(ql.Thirty360.USA))
    if product != "treasury" and any(day.month == 2 and day.day >= 28 for day in cycle):
        # QuantLib would pay 178 days of interest for August to February, where the bond pays a full
        # coupon. Its ISDA count makes those periods whole, and equals 30/360 US within them.
        if product == "municipal" or max(day.day for day in cycle) < 30:
            return draw_case(rng)
        day_counter, odd_first, odd_last = ql.Thirty360(ql.Thirty360.ISDA), False, False
    last_coupon = None
    if odd_last and len(dates) > 2:
        last_coupon, dates[-1] = dates[-2], between(rng, dates[-2] + timedelta(3), cycle[-2])
    if odd_first:
        dates[0] = between(rng, cycle[1], dates[1] - timedelta(3))
    window = rng.choice([dates[:2], dates[-2:], [dates[0], dates[-1]], [dates[0], dates[-1]]])
    settle = window[0] if rng.random() < 0.05 else between(rng, *window)
    bond = Bond("grid", product, coupon, dates[-1], "fixed" if coupon else "zero", frequency=frequency)
    bond = replace(bond, dated=dates[0], first_coupon=dates[1], last_coupon=last_coupon, end_of_month=True)
    if product != "treasury" and rng.random() < 0.5:
        bond = replace(bond, calls=draw_calls(rng, dates, settle))
    return Case(bond, settle, rng.uniform(-1, 14), dates, day_counter)


def workouts(case):
    yield case.bond.maturity, 100.0
    calls, notice = case.bond.calls or (), case.settle + timedelta(30)
    current = [call for call in calls if call.start <= notice]
    if current and notice < case.bond.maturity:
        yield notice, current[-1].price
    yield from ((call.start, call.price) for call in calls if call.start > notice)


def quantlib_values(case, workout, redemption):
    """Price, accrued and duration of the bond cut short at the workout date."""
    dates = [*(day for day in case.dates if day < workout), workout]
    coupons, settle = [case.bond.coupon / 100], ql.Date.from_date(case.settle)
    bond = ql.FixedRateBond(0, 100, schedule_of(dates), coupons, case.day_counter, ql.Unadjusted, redemption)
    compounding = ql.Simple if dates[-2] <= case.settle else ql.Compounded
    rate = ql.InterestRate(case.yield_ / 100, case.day_counter, compounding, case.bond.frequency)
    return (
        ql.BondFunctions.cleanPrice(bond, rate, settle),
        bond.accruedAmount(settle),
        ql.BondFunctions.duration(bond, rate, ql.Duration.Modified, settle),
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(PARTS))
def test_pricing_a_grid_of_bonds_agrees_with_quantlib(seed):
    rng, seen = random.Random(seed), Counter()
    for _ in range(BONDS_A_PART):
        case = draw_case(rng)
        values = {day: quantlib_values(case, day, price) for day, price in workouts(case)}
        workout = min(values, key=values.get)
        price, _, duration = values[workout]
        pricing = Pricing(case.bond, case.settle)

        ours = pricing.at_yield(case.yield_)

        assert abs(ours.price - price) < 1e-9, case
        assert abs(ours.accrued - values[case.bond.maturity][1]) < 1e-9, case
        assert abs(values[ours.workout][0] - price) < 1e-9, case
        if duration:  # Under 30/360 the day before maturity may have no time left, and so no yield.
            back = pricing.at_price(price)
            assert abs(back.yield_ - case.yield_) < 1e-8, case
            assert abs(back.duration - values[back.workout][2]) < 1e-6, case
        seen.update(
            called=workout != case.bond.maturity,
            on_notice=workout == case.settle + timedelta(30),
            odd_first=case.settle < case.dates[1] and case.dates[0].day not in (case.dates[1].day, 30, 31),
            odd_last=case.bond.last_coupon is not None,
            zero=case.bond.kind == "zero",
            negative=case.yield_ < 0,
        )
    assert min(seen.values()) > 100, seen
