from contextlib import suppress
from datetime import date, timedelta
from math import isfinite

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from msgspec.structs import astuple, replace

from bot.bonds.pricing import Pricing, Unpriceable
from bot.bonds.terms import Bond, Call, Redemption, Sink, Step

pytestmark = pytest.mark.slow

thorough = settings(max_examples=300, deadline=None, derandomize=True)
products = st.sampled_from(["treasury", "agency", "corporate", "municipal"])
conventions = st.sampled_from(["street", "treasury"])
yields = st.floats(-3, 30)


@st.composite
def pricings(draw, convention="street"):
    def later(start, fewest, most):
        return start + timedelta(draw(st.integers(fewest, most)))

    settle = draw(st.dates(date(2000, 1, 1), date(2060, 1, 1)))
    kind = draw(st.sampled_from(["fixed", "fixed", "fixed", "zero", "bill"]))
    maturity = later(settle, 4, 366 if kind == "bill" else draw(st.sampled_from([400, 15_000])))
    dated = later(settle, -400, 0)
    calls = [Call(later(settle, -400, 4000), draw(st.floats(100, 105))) for _ in range(draw(st.integers(0, 3)))]
    bond = Bond(
        "bond",
        draw(products),
        draw(st.floats(0.01, 15)) if kind == "fixed" else 0,
        maturity,
        kind,
        dated=dated,
        first_coupon=min(later(dated, 1, 400), maturity) if draw(st.booleans()) else None,
        frequency=draw(st.sampled_from([2, 1, 4, 12])),
        calls=tuple(calls),
    )
    if kind == "fixed" and draw(st.booleans()):
        days = sorted({min(later(settle, 4, 4000), maturity) for _ in range(2)})
        steps, sinks = (tuple(term(day, draw(st.floats(0.01, 15))) for day in days) for term in (Step, Sink))
        bond = replace(bond, steps=steps, sinks=sinks, call_style=draw(st.sampled_from([None, "discrete", "once"])))
    return Pricing(bond, settle, convention)


def prices(pricing):
    return st.floats(pricing.at_yield(30).price / 2, pricing.at_yield(-3).price + 2)


@thorough
@given(pricings(), yields)
def test_a_yield_turned_into_a_price_comes_back(pricing, yield_):
    priced = pricing.at_yield(yield_)
    back = pricing.at_price(priced.price)
    assert back.yield_ == pytest.approx(yield_, abs=1e-7)


@thorough
@given(pricings(), st.data())
def test_a_price_turned_into_a_yield_comes_back(pricing, data):
    price = data.draw(prices(pricing))
    assert pricing.at_yield(pricing.at_price(price).yield_).price == pytest.approx(price, abs=1e-8)


@thorough
@given(pricings("treasury"), st.data())
def test_a_price_comes_back_exactly_under_the_treasury_convention(pricing, data):
    price = round(data.draw(prices(pricing)), 6)
    assert pricing.at_yield(pricing.at_price(price).yield_).price == price


@thorough
@given(conventions.flatmap(pricings), st.floats(-3, 15))
def test_dv01_is_the_slope_of_price_against_yield(pricing, yield_):
    below, middle, above = (pricing.at_yield(yield_ + shift) for shift in (-0.005, 0, 0.005))
    assume(below.workout == above.workout)
    assert middle.dv01 == pytest.approx(below.price - above.price, rel=1e-5, abs=1e-6)


@thorough
@given(conventions.flatmap(pricings), st.floats())
def test_any_price_or_yield_gives_finite_numbers_or_is_refused(pricing, number):
    for calculate in (pricing.at_price, pricing.at_yield):
        with suppress(Unpriceable):
            assert all(map(isfinite, astuple(calculate(number))[:-1]))


any_day = st.dates() | st.dates(date(2025, 1, 1), date(2027, 1, 1))
any_number = st.floats() | st.floats(-300, 300)
any_bond = st.builds(
    Bond,
    product=products,
    coupon=st.floats(0, 100) | st.floats(),
    maturity=any_day,
    kind=st.sampled_from(["fixed", "fixed", "zero", "bill"]),
    dated=st.none() | any_day,
    first_coupon=st.none() | any_day,
    last_coupon=st.none() | any_day,
    frequency=st.sampled_from([2, 12, 1, 0, -1]),
    calls=st.lists(st.builds(Call, any_day, any_number), max_size=2).map(tuple),
    call_style=st.sampled_from([None, "discrete", "once", "make-whole"]),
    redemption=st.none() | st.builds(Redemption, any_day, any_number),
    sinks=st.lists(st.builds(Sink, any_day, any_number), max_size=2).map(tuple),
    steps=st.lists(st.builds(Step, any_day, any_number), max_size=2).map(tuple),
)


@thorough
@given(any_bond, any_day, conventions, any_number)
def test_any_terms_give_finite_numbers_or_are_refused(bond, settle, convention, number):
    for calculate in (Pricing.at_price, Pricing.at_yield):
        with suppress(Unpriceable):
            found = calculate(Pricing(bond, settle, convention), number)
            assert all(map(isfinite, astuple(found)[:-1]))
            assert settle < found.workout <= bond.maturity
