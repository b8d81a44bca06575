import subprocess
import sys
from datetime import date
from math import inf, nan

import pytest
from msgspec.structs import replace

from bot.bonds.pricing import Pricing, Unpriceable, years_between
from bot.bonds.quotable import why_unquotable
from bot.bonds.terms import Bond, Call

day = date.fromisoformat
SETTLE = day("2026-06-01")
FIVES = Bond("fives", "corporate", 5.0, day("2036-06-01"))


def bond(product, coupon, maturity, **dates):
    return Bond("bond", product, coupon, day(maturity), **{name: day(text) for name, text in dates.items()})


def callable_at(*calls):
    return replace(FIVES, calls=tuple(Call(day(start), price) for start, price in calls))


def test_a_ten_year_bond_at_a_low_yield_has_the_textbook_price():
    found = Pricing(bond("corporate", 5, "2031-01-01"), day("2021-01-01")).at_yield(1)
    assert found.price == pytest.approx(137.9748, abs=5e-5)


def test_a_bond_at_par_on_a_coupon_date_yields_its_coupon_with_nothing_accrued():
    found = Pricing(FIVES, SETTLE).at_price(100)
    annuity = (1 - 1.025**-20) / 0.05
    assert (found.yield_, found.accrued, found.workout) == (pytest.approx(5), 0, FIVES.maturity)
    assert (found.duration, found.dv01) == (pytest.approx(annuity), pytest.approx(annuity / 100))


@pytest.mark.parametrize("yield_", [0, 1e-12, -1e-9, 1e-7, 3e-7])
def test_a_yield_of_about_zero_adds_up_the_payments(yield_):
    found = Pricing(FIVES, SETTLE).at_yield(yield_)
    assert (found.price, found.duration) == (pytest.approx(150), pytest.approx((2.5 * 105 + 1000) / 150))


def test_the_last_period_earns_simple_interest_and_its_yield_may_be_negative():
    found = Pricing(bond("corporate", 4.625, "2015-10-15"), day("2015-09-21")).at_price(105.124)
    assert found.yield_ == pytest.approx(-67.429, abs=5e-4)


def test_settling_on_the_31st_leaves_the_period_less_the_days_accrued():
    found = Pricing(bond("corporate", 1.75, "2017-08-25", dated="2016-08-25"), day("2016-08-31")).at_price(100)
    assert found.yield_ == pytest.approx(1.75, abs=5e-4)


def test_a_strip_compounds_twice_a_year_even_with_a_frequency_of_zero():
    strip = Bond("strip", "treasury", 0, day("2036-05-15"), "zero", frequency=0)
    found = Pricing(strip, SETTLE).at_yield(4)
    periods = 19 + 167 / 184
    assert (found.price, found.duration) == (
        pytest.approx(100 / 1.02**periods),
        pytest.approx(periods / 2.04),
    )


def test_the_treasury_convention_rounds_a_half_up():
    note = bond("treasury", 3.875, "2033-08-15")
    assert Pricing(note, day("2023-09-07")).accrued == pytest.approx(0.2421875, abs=1e-12)
    assert Pricing(note, day("2023-09-07"), "treasury").accrued == 0.242188


@pytest.mark.parametrize(
    ("terms", "settle", "accrued"),
    [
        # The end-of-month rule, and dates that come from maturity, not from each other.
        (bond("treasury", 4.25, "2031-06-30", dated="2024-06-30"), "2024-08-29", 2.125 * 60 / 184),
        (bond("treasury", 2, "2024-08-31"), "2023-12-18", 109 / 182),
        (bond("treasury", 2, "2024-08-30"), "2023-12-18", 110 / 183),
        # Dated on a coupon date and issued later: the first coupon is whole.
        (bond("treasury", 1.875, "2022-09-30", dated="2017-09-30"), "2018-03-30", 0.9375 * 181 / 182),
        # A first coupon on the 30th overrules month-end.
        (bond("treasury", 2, "2030-06-30", first_coupon="2025-12-30"), "2026-01-05", 6 / 182),
        # With no first coupon given, the first period is short.
        (bond("corporate", 3.6, "2036-07-15", dated="2026-03-10"), "2026-04-10", 0.30),
        (bond("corporate", 3.6, "2036-07-15", dated="2026-03-10"), "2026-07-20", 0.05),
        # February's last day is the 30th, except for municipals, which still earn no more than a coupon.
        (bond("corporate", 3.6, "2030-08-31"), "2027-03-31", 0.30),
        (bond("municipal", 3.6, "2030-08-31"), "2027-03-31", 0.33),
        (bond("municipal", 3.6, "2030-08-31"), "2027-08-30", 1.80),
    ],
)
def test_accrued_follows_the_schedule_and_the_day_count(terms, settle, accrued):
    assert Pricing(terms, day(settle)).accrued == pytest.approx(accrued, abs=1e-12)


def test_a_long_first_coupon_is_measured_against_both_periods_that_it_spans():
    terms = bond("treasury", 1, "2017-08-31", dated="2017-01-17", first_coupon="2017-08-31")
    assert Pricing(terms, day("2017-01-17")).at_yield(0).price == pytest.approx(100.616022, abs=5e-7)


@pytest.mark.parametrize("product", ["corporate", "municipal"])
@pytest.mark.parametrize("maturity", ["2030-08-28", "2030-08-29", "2030-08-31"])
def test_a_period_that_ends_with_february_pays_a_whole_coupon(product, maturity):
    terms = bond(product, 5, maturity)
    pricing = Pricing(terms, terms.maturity.replace(year=2026))
    assert (pricing.at_yield(0).price, pricing.at_yield(5).price) == (pytest.approx(120), pytest.approx(100))


def test_a_maturity_off_the_first_coupons_cycle_leaves_a_short_last_period():
    terms = bond("corporate", 6, "2027-08-01", dated="2025-12-01", first_coupon="2026-06-01")
    price = 3 / 1.02 + 3 / 1.02**2 + 101 / 1.02 ** (2 + 1 / 3)
    assert Pricing(terms, SETTLE).at_yield(4).price == pytest.approx(price, abs=1e-12)


@pytest.mark.parametrize(
    ("calls", "price", "workout"),
    [
        ([("2030-06-01", 100)], 105, "2030-06-01"),
        ([("2030-06-01", 100)], 95, "2036-06-01"),
        ([("2030-06-01", 100), ("2031-06-01", 100)], 100, "2036-06-01"),
        ([("2031-06-01", 100), ("2030-06-01", 102)], 103, "2031-06-01"),
        ([("2031-06-01", 100), ("2030-06-01", 102)], 120, "2030-06-01"),
        ([("2020-06-01", 100)], 101, "2026-07-01"),
        ([("2026-06-10", 100)], 101, "2026-07-01"),
        ([("2020-06-01", 100), ("2026-06-10", 110)], 101, "2036-06-01"),
        ([("2036-06-01", 90), ("2040-06-01", 90)], 101, "2036-06-01"),
    ],
)
def test_a_callable_bond_works_out_to_its_worst_date_both_ways(calls, price, workout):
    pricing = Pricing(callable_at(*calls), SETTLE)
    found = pricing.at_price(price)
    back = pricing.at_yield(found.yield_)
    assert found.workout == back.workout == day(workout)
    assert back.price == pytest.approx(price, abs=1e-9)


def test_a_bond_far_above_its_current_call_has_a_yield_that_could_not_be_compounded():
    pricing = Pricing(callable_at(("2020-06-01", 100)), SETTLE)
    yield_ = ((100 + 5 / 12) / 130 - 1) * 1200
    assert yield_ < -200
    assert (pricing.at_price(130).yield_, pricing.at_yield(yield_).price) == (
        pytest.approx(yield_),
        pytest.approx(130),
    )


@pytest.mark.parametrize(
    ("settle", "maturity", "year"),
    [("2023-02-28", "2023-05-30", 365), ("2023-03-01", "2023-05-31", 366), ("2024-02-29", "2024-05-30", 365)],
)
def test_a_bills_year_has_366_days_if_a_leap_day_follows_within_it(settle, maturity, year):
    found = Pricing(Bond("bill", "treasury", 0, day(maturity), "bill"), day(settle)).at_price(99)
    assert found.yield_ == pytest.approx(100 / 99 * year / 91)


def test_a_day_that_30_360_does_not_count_has_a_price_but_no_yield():
    pricing = Pricing(bond("corporate", 5, "2026-08-01"), day("2026-07-31"))
    assert pricing.at_yield(4).price == 100
    with pytest.raises(Unpriceable, match=r"no yield to 2026-08-01 gives a price of 99\.9"):
        pricing.at_price(99.9)


@pytest.mark.parametrize(
    ("change", "quoted"),
    [
        ({"kind": "tips"}, "tips"),
        ({"maturity": SETTLE}, "matured on 2026-06-01"),
        ({"maturity": date.max}, "9999-12-31"),
        ({"coupon": -1.0}, "-1.0"),
        ({"coupon": nan}, "nan"),
        ({"kind": "zero"}, "coupon of 5.0"),
        ({"kind": "bill"}, "3653 days"),
        ({"frequency": 5}, "frequency of 5"),
        ({"frequency": 0}, "frequency of 0"),
        ({"dated": day("2026-06-02")}, "2026-06-02"),
        ({"first_coupon": day("2027-06-01")}, "2027-06-01 is a long one"),
        ({"first_coupon": day("2037-06-01")}, "first coupon 2037-06-01 is after the maturity"),
        ({"first_coupon": day("2026-06-01"), "last_coupon": day("2036-01-01")}, "not whole periods apart"),
        ({"calls": (Call(day("2030-06-01"), 0.0),)}, "2030-06-01 has a price of 0.0"),
    ],
)
def test_terms_that_cannot_be_priced_are_refused_with_the_value_at_fault(change, quoted):
    with pytest.raises(Unpriceable, match=quoted):
        Pricing(replace(FIVES, **change), SETTLE)


@pytest.mark.parametrize("price", [0, -5, 1e7, inf, nan])
def test_an_absurd_price_is_refused_and_quoted(price):
    with pytest.raises(Unpriceable, match=f"a price of {price} "):
        Pricing(FIVES, SETTLE).at_price(price)


def test_a_price_that_only_a_yield_of_minus_everything_gives_is_refused():
    terms = bond("corporate", 5, "2026-06-05", last_coupon="2026-06-03")
    with pytest.raises(Unpriceable, match="no yield to 2026-06-05 gives a price of 190"):
        Pricing(terms, SETTLE).at_price(190)


@pytest.mark.parametrize("yield_", [-200, -199, -1000, 1e12, inf, -inf, nan])
def test_an_absurd_yield_is_refused_and_quoted(yield_):
    with pytest.raises(Unpriceable, match=f"a yield of {yield_} "):
        Pricing(FIVES, SETTLE).at_yield(yield_)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({}, None),
        ({"dated": SETTLE}, None),
        ({"kind": "floater"}, "floater"),
        ({"maturity": SETTLE}, "matured"),
        ({"status": "called"}, "called"),
        ({"factor": 0.8}, "factored"),
        ({"dated": day("2026-06-02")}, "not yet issued"),
    ],
)
def test_an_obstacle_to_quoting_is_named(change, reason):
    assert why_unquotable(replace(FIVES, **change), SETTLE) == reason


def test_years_between_spreads_the_leap_days():
    assert years_between(SETTLE, day("2030-06-01")) == 4


def test_importing_the_package_loads_no_heavy_library():
    code = (
        "import sys; from bot.bonds import calendar, curve, identifiers, pricing;"
        "print(*{'numpy', 'holidays', 'stdnum'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
