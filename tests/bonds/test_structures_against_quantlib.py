"""Seeded grids of each structure. QuantLib builds the payments and discounts them to every day that a call allows."""

import random
from collections import Counter
from datetime import date, timedelta

import pytest
import QuantLib as ql
from msgspec.structs import replace

from bot.bonds.inflation import index_ratio, reference_cpi_on
from bot.bonds.other_yields import other_yields
from bot.bonds.pricing import Pricing
from bot.bonds.terms import Bond, Call, Redemption, Sink, Step
from tests.bonds.test_against_quantlib import between, schedule_of

BONDS_A_STRUCTURE = 150
BOND_BASIS = ql.Thirty360(ql.Thirty360.BondBasis)


def draw_plain(rng, product, month=None, day=None):
    """Returns a bond, its dated date and payment dates, and a settlement date."""
    frequency = rng.choice([2, 2, 2, 1, 4])
    end = ql.Date(day or rng.choice([1, 15, 23]), month or rng.randint(1, 12), rng.randint(2030, 2045))
    dates = [(end - ql.Period(frequency) * n).to_date() for n in range(rng.randint(5, 20), -1, -1)]
    first_coupon = dates[1]
    if rng.random() < 0.3:
        dates[0] = between(rng, dates[0], dates[1] - timedelta(5))
        dates[0] = dates[0].replace(day=min(dates[0].day, 27))
    bond = Bond("grid", product, rng.randint(8, 64) / 8, dates[-1], dated=dates[0], frequency=frequency, calls=())
    settle = rng.choice(dates[:-2]) if rng.random() < 0.1 else between(rng, dates[0], dates[-1] - timedelta(3))
    return replace(bond, first_coupon=first_coupon), dates, settle


def with_calls(rng, bond, dates, style):
    starts = sorted(rng.sample(dates[1:-1], 1 if style == "once" else rng.randint(1, 3)))
    calls = tuple(Call(start, 100.0 + len(starts) - 1 - n) for n, start in enumerate(starts))
    return replace(bond, calls=calls, call_style=style)


def with_steps(rng, bond, dates):
    starts = sorted(rng.sample(dates[1:-1], rng.randint(1, 3)))
    return replace(bond, steps=tuple(Step(start, rng.randint(8, 64) / 8) for start in starts))


def with_sinks(rng, bond, dates):
    days = sorted(rng.sample(dates[1:], rng.randint(1, 4)))
    return replace(bond, sinks=tuple(Sink(day, rng.choice([5, 12.5, 20])) for day in days))


def draw(rng, structure):
    product = "treasury" if structure == "tips" else rng.choice(["agency", "corporate"])
    if structure == "28 february":
        return draw_plain(rng, "corporate", 2, 28)
    bond, dates, settle = draw_plain(rng, product)
    if structure == "tips":
        bond = replace(bond, kind="tips", reference_cpi=250.0, factor=1.3)
    if structure == "called":
        day = between(rng, settle + timedelta(3), dates[-1] + timedelta(1))
        bond = replace(with_calls(rng, bond, dates, None), redemption=Redemption(day, rng.choice([100.0, 102.0])))
    if "steps" in structure:
        bond = with_steps(rng, bond, dates)
    if "sinks" in structure:
        bond = with_sinks(rng, bond, dates)
    for style in ("continuous", "discrete", "once"):
        if style in structure:
            bond = with_calls(rng, bond, dates, style)
    return bond, dates, settle


def every_workout(bond, dates, settle):
    if bond.redemption:
        return [(bond.redemption.day, bond.redemption.price)]
    notice = settle + timedelta(30)
    days = [call.start for call in bond.calls] if bond.call_style == "once" else dates
    days = [*days, notice] if bond.call_style == "continuous" else days
    prices = {day: call.price for day in days for call in bond.calls if call.start <= day}
    return [(bond.maturity, 100.0), *((day, price) for day, price in prices.items() if notice <= day < bond.maturity)]


def outstanding(bond, day):
    return 100 - sum(sink.percent for sink in bond.sinks or () if sink.day <= day)


def draw_yield(rng, bond):
    """At a yield that is almost the coupon, calls differ only by the fraction of a cent that simple accrual makes."""
    coupons = [bond.coupon, *(step.coupon for step in bond.steps or ())]
    yield_ = rng.uniform(-0.5, 9)
    return draw_yield(rng, bond) if any(abs(yield_ - coupon) < 0.25 for coupon in coupons) else yield_


def quantlib_bond(bond, dates, workout, redemption):
    """Returns the bond cut short at the workout date, and its day counter."""
    cycle = [(ql.Date.from_date(dates[-1]) - ql.Period(bond.frequency) * n) for n in range(len(dates), -1, -1)]
    whole = ql.Schedule(cycle, ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.Period(bond.frequency), 0, False)
    counter = ql.ActualActual(ql.ActualActual.ISMA, whole) if bond.product == "treasury" else BOND_BASIS
    starts = [day for day in dates if day < workout]
    rates = [[bond.coupon, *(s.coupon for s in bond.steps or () if s.start <= day)][-1] / 100 for day in starts]
    left = [outstanding(bond, day) for day in starts]
    leg = ql.FixedRateLeg(schedule_of([*starts, workout]), counter, left, rates, ql.Unadjusted)
    built = ql.Bond(0, ql.NullCalendar(), ql.Date(), leg)
    premium = ql.SimpleCashFlow(outstanding(bond, workout) * (redemption / 100 - 1), ql.Date.from_date(workout))
    return built, [*built.cashflows(), premium], counter


def quantlib_values(bond, dates, settle, yield_, workout, redemption):
    """Returns the price, the accrued interest and the duration, for 100 of the principal that is outstanding."""
    _, flows, counter = quantlib_bond(bond, dates, workout, redemption)
    day, is_last = ql.Date.from_date(settle), not any(settle < each < workout for each in dates)
    rate = ql.InterestRate(yield_ / 100, counter, ql.Simple if is_last else ql.Compounded, bond.frequency)
    left = outstanding(bond, settle)
    accrued = 100 * ql.CashFlows.accruedAmount(flows, False, day) / left
    price = 100 * ql.CashFlows.npv(flows, rate, False, day, day) / left - accrued
    return price, accrued, ql.CashFlows.duration(flows, rate, ql.Duration.Modified, False, day)


@pytest.mark.parametrize(
    "structure",
    [
        *("continuous", "discrete", "once", "called", "steps", "sinks", "tips", "28 february"),
        *("steps, continuous", "steps, discrete", "sinks, continuous", "sinks, steps, once"),
    ],
)
def test_a_grid_of_the_structure_agrees_with_quantlib(structure):
    rng, seen = random.Random(structure), Counter()
    for _ in range(BONDS_A_STRUCTURE):
        bond, dates, settle = draw(rng, structure)
        yield_, workouts = draw_yield(rng, bond), every_workout(bond, dates, settle)
        values = {day: quantlib_values(bond, dates, settle, yield_, day, price) for day, price in workouts}
        price, accrued, _ = min(values.values())
        pricing = Pricing(bond, settle)

        ours, back = pricing.at_yield(yield_), pricing.at_price(price)

        assert (ours.price, ours.accrued) == pytest.approx((price, accrued), abs=1e-9), (bond, settle, yield_)
        assert (back.yield_, back.duration) == pytest.approx((yield_, values[back.workout][2]), abs=1e-6), bond
        seen[ours.workout == bond.maturity] += 1
    assert seen[False] > 10 or not bond.calls, seen


def test_a_sinkers_average_life_and_its_other_yields_agree_with_quantlib():
    rng = random.Random(1)
    for _ in range(BONDS_A_STRUCTURE):
        bond, dates, settle = draw(rng, "sinks, continuous")
        found = other_yields(bond, settle, price := rng.uniform(97, 103))
        built = quantlib_bond(bond, dates, bond.maturity, 100)[0]
        repaid = [(flow.date().to_date(), flow.amount()) for flow in built.redemptions()]
        coming = [((day - settle).days, amount) for day, amount in repaid if day > settle]
        days = sum(days * amount for days, amount in coming) / sum(amount for _, amount in coming)
        assert found.average_life == pytest.approx(days / 365.25, abs=0.51 / 365.25)
        life = settle + timedelta(round(found.average_life * 365.25))
        bullet = quantlib_values(replace(bond, sinks=None), dates, settle, found.yield_to_average_life, life, 100)
        sinking = quantlib_values(bond, dates, settle, found.yield_to_maturity, bond.maturity, 100)
        assert (bullet[0], sinking[0]) == pytest.approx((price, price), abs=1e-8)


def test_each_days_reference_cpi_and_index_ratio_agree_with_quantlib():
    rng, index = random.Random(1), ql.USCPI()
    cpi = {date(year, month, 1): round(rng.uniform(230, 260), 3) for year in (2015, 2016) for month in range(1, 13)}
    for month, level in cpi.items():
        index.addFixing(ql.Date.from_date(month), level, True)
    for day in (date(2015, 4, 1) + timedelta(days) for days in range(640)):
        theirs = ql.CPI.laggedFixing(index, ql.Date.from_date(day), ql.Period(3, ql.Months), ql.CPI.Linear)
        assert float(reference_cpi_on(day, cpi)) == pytest.approx(theirs, abs=5.001e-6)
        assert index_ratio(201.66452, day, cpi) == pytest.approx(theirs / 201.66452, abs=5.1e-6)
