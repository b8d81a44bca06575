"""Worked examples of each structure, and the terms without which it is not quoted."""

from datetime import date

import pytest
from msgspec.structs import replace

from bot.bonds.inflation import index_ratio
from bot.bonds.other_yields import OtherYields, other_yields
from bot.bonds.pricing import Pricing
from bot.bonds.quotable import missing_term, why_unquotable
from bot.bonds.sinking import factor_on
from bot.bonds.terms import Bond, Call, Redemption, Sink, Step, Unpriceable

day = date.fromisoformat
SETTLE = day("2026-12-28")
BOND = Bond("bond", "agency", 5, day("2036-03-16"), calls=())
SINKS = tuple(Sink(day(f"{year}-03-16"), 25) for year in (2026, 2034, 2035, 2036))
STEPS = (Step(day("2028-03-16"), 6),)
CALLED = Redemption(day("2027-03-16"), 101)


def calls(*texts):
    return tuple(Call(day(text[:10]), float(text[11:])) for text in texts)


@pytest.mark.parametrize(
    ("style", "schedule", "workout"),
    [
        (None, ["2026-03-16@100"], "2027-01-27"),
        ("continuous", ["2026-03-16@100"], "2027-01-27"),
        ("discrete", ["2026-03-16@100"], "2027-03-16"),
        ("discrete", ["2027-02-01@100"], "2027-02-01"),
        ("discrete", ["2027-01-27@100"], "2027-01-27"),
        ("discrete", ["2027-01-26@100"], "2027-03-16"),
        ("once", ["2026-03-16@100"], "2036-03-16"),
        ("once", ["2027-01-26@100"], "2036-03-16"),
        ("once", ["2026-03-16@100", "2027-01-27@100"], "2027-01-27"),
        ("make-whole", ["2026-03-16@100"], "2036-03-16"),
        ("make-whole", ["2030-03-16@100"], "2036-03-16"),
        ("make-whole", ["2026-03-16@100", "2035-12-16@100"], "2035-12-16"),
        ("make-whole", ["2026-03-16@100", "2029-03-16@102.5", "2030-03-16@100"], "2030-03-16"),
    ],
)
def test_the_call_style_decides_the_workout_of_a_premium_bond(style, schedule, workout):
    bond = replace(BOND, calls=calls(*schedule), call_style=style)
    assert Pricing(bond, SETTLE).at_yield(4.465).workout == day(workout)


def test_a_one_time_call_that_has_passed_is_worth_four_points():
    bond = replace(BOND, calls=calls("2026-03-16@100"))
    prices = [Pricing(replace(bond, call_style=style), SETTLE).at_yield(4.465).price for style in ("once", None)]
    assert prices == pytest.approx([103.999, 100.038], abs=5e-4)


def test_a_called_bond_is_priced_to_its_redemption_even_when_that_is_not_the_worst():
    bond = replace(BOND, redemption=CALLED, calls=calls("2026-03-16@100"))
    value = Pricing(bond, SETTLE).at_yield(8)
    # Rule G-33, with one coupon or less to go: 102 days have accrued of 180, and 78 are left.
    assert value.price == pytest.approx(103.5 / (1 + 0.04 * 78 / 180) - 2.5 * 102 / 180)
    assert (value.workout, other_yields(bond, SETTLE, value.price)) == (CALLED.day, OtherYields())


def test_a_corporate_that_is_due_on_28_february_accrues_from_the_28th():
    bond = Bond("bond", "corporate", 5.35, day("2033-02-28"))
    accrued = [Pricing(bond, day(settle)).accrued for settle in ("2024-09-16", "2025-03-16", "2025-08-27")]
    assert accrued == pytest.approx([0.2675, 0.2675, 5.35 * 179 / 360])


def test_a_step_or_a_sink_between_coupons_counts_from_its_own_day():
    short = Bond("bond", "corporate", 4, day("2027-03-16"))
    stepped = Pricing(replace(short, steps=(Step(day("2026-12-16"), 6),)), SETTLE).at_yield(0)
    assert (stepped.accrued, stepped.price) == pytest.approx((1 + 6 * 12 / 360, 100 + 6 * 78 / 360))
    sunk = Pricing(replace(short, sinks=(Sink(day("2027-01-16"), 40),)), SETTLE).at_yield(0)
    assert sunk.price == pytest.approx(100 + 4 * (0.4 * 18 + 0.6 * 78) / 360)


@pytest.mark.parametrize("convention", ["street", "treasury"])
def test_a_step_that_changes_nothing_leaves_the_price_as_it_is(convention):
    bond = replace(BOND, dated=day("2026-08-01"), first_coupon=day("2027-03-16"), last_coupon=day("2035-09-16"))
    bond = replace(bond, maturity=day("2036-05-01"), calls=calls("2031-05-05@101"))
    for yield_ in (3, 7):
        plain = Pricing(bond, SETTLE, convention).at_yield(yield_)
        stepped = Pricing(replace(bond, steps=(Step(day("2030-01-01"), 5),)), SETTLE, convention).at_yield(yield_)
        assert (stepped.price, stepped.duration) == pytest.approx((plain.price, plain.duration), abs=1e-9)


def test_a_municipals_yield_leaves_out_its_sinking_fund_which_shows_in_its_average_life():
    plain = replace(BOND, product="municipal")
    bond = replace(plain, sinks=SINKS)
    assert Pricing(bond, SETTLE).at_price(108) == (value := Pricing(plain, SETTLE).at_price(108))
    found = other_yields(bond, SETTLE, 108)
    to_2035 = Pricing(replace(plain, maturity=day("2035-03-16")), SETTLE).at_price(108).yield_
    assert (found.yield_to_maturity, found.yield_to_average_life) == pytest.approx((value.yield_, to_2035))
    assert found.average_life == pytest.approx(8.21, abs=0.005)


def test_a_factor_falls_with_each_payment_and_a_fund_that_draws_by_lot_has_none():
    pro_rata = replace(BOND, sinks=SINKS, factor=0.75)
    days = SETTLE, day("2034-03-15"), day("2034-03-16"), day("2035-03-16")
    assert [factor_on(pro_rata, each) for each in days] == [0.75, 0.75, 0.5, 0.25]
    assert factor_on(replace(pro_rata, factor=1), SETTLE) == 1
    without_history = replace(pro_rata, sinks=SINKS[1:])
    assert Pricing(without_history, SETTLE).at_price(104) == Pricing(pro_rata, SETTLE).at_price(104)


def test_an_index_ratio_names_the_month_that_it_lacks():
    cpi = {day("2026-09-01"): 330.0}
    assert index_ratio(300, day("2026-12-01"), cpi) == 1.1
    with pytest.raises(Unpriceable, match="CPI of 2026-10"):
        index_ratio(300, day("2026-12-02"), cpi)


@pytest.mark.parametrize(
    ("terms", "why", "cure"),
    [
        ({"kind": "tips", "product": "treasury"}, "tips", {"reference_cpi": 250.0}),
        ({"kind": "tips", "product": "treasury", "factor": 1.3}, "tips", {"reference_cpi": 250.0}),
        ({"kind": "step-up"}, "step-up", {"steps": STEPS}),
        ({"kind": "step-up", "steps": ()}, "step-up", {"steps": STEPS}),
        ({"kind": "sinking"}, "sinking", {"sinks": SINKS}),
        ({"factor": 0.75}, "factored", {"sinks": SINKS}),
        ({"factor": 0.75}, "factored", {"sinks": ()}),
        ({"status": "called"}, "called", {"redemption": CALLED}),
        ({"status": "pre-refunded"}, "pre-refunded", {"redemption": CALLED}),
        ({"status": "escrowed to maturity"}, "escrowed to maturity", {"redemption": Redemption(BOND.maturity, 100)}),
    ],
)
def test_a_bond_is_quoted_only_once_it_has_the_terms_that_it_lacked(terms, why, cure):
    bond = replace(BOND, **terms)
    assert (why_unquotable(bond, SETTLE), missing_term(bond, why)) == (why, *cure)
    assert why_unquotable(replace(bond, **cure), SETTLE) is None


@pytest.mark.parametrize(
    ("terms", "why"),
    [
        ({"kind": "tips", "reference_cpi": 250.0}, "tips"),
        ({"kind": "tips", "product": "treasury", "reference_cpi": 250.0, "coupon": 0}, "tips"),
        ({"kind": "floater", "steps": STEPS, "sinks": SINKS}, "floater"),
        ({"kind": "step-up", "sinks": SINKS}, "step-up"),
        ({"factor": 1.2, "sinks": SINKS}, "factored"),
        ({"factor": 0.0, "sinks": SINKS}, "factored"),
        ({"status": "defaulted", "redemption": CALLED}, "defaulted"),
        ({"status": "partially called", "redemption": CALLED}, "partially called"),
        ({"status": "called", "redemption": Redemption(SETTLE, 100)}, "redeemed"),
    ],
)
def test_other_terms_do_not_make_a_bond_quotable(terms, why):
    assert why_unquotable(replace(BOND, **terms), SETTLE) == why


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"redemption": Redemption(SETTLE, 100)}, "redemption 2026-12-28"),
        ({"redemption": Redemption(day("2037-01-01"), 100)}, "redemption 2037-01-01"),
        ({"redemption": Redemption(CALLED.day, 0)}, "price of 0"),
        ({"sinks": SINKS, "factor": 0.5}, "75% of the original face to repay, but 50% is left"),
        ({"sinks": (Sink(day("2026-03-16"), 100),)}, "0% is left"),
        ({"sinks": (Sink(day("2037-01-01"), 10),)}, "10% on 2037-01-01"),
        ({"sinks": (Sink(day("2030-01-01"), -10),)}, "-10%"),
        ({"steps": (Step(day("2030-01-01"), 550),)}, "step to 550"),
        ({"steps": STEPS * 2}, "step to 6"),
        ({"kind": "step-up"}, "would need `steps`"),
    ],
)
def test_terms_that_contradict_each_other_are_refused_by_value(terms, message):
    with pytest.raises(Unpriceable, match=message):
        Pricing(replace(BOND, **terms), SETTLE)
