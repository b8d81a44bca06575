"""How called, callable, sinking and inflation-linked bonds are valued, and when they are passed."""

from datetime import date, datetime, timedelta
from decimal import Decimal

import pytest
from msgspec.structs import replace

from bot.bonds.curve import Curve
from bot.bonds.pricing import Pricing
from bot.bonds.terms import Bond, Call, Redemption, Sink
from bot.model.reference import Mark
from tests.backtest.lab import backtested
from tests.support.bench import BONDS, START
from tests.support.script import ACME, NOTE
from tests.valuation.test_valuer import NEW, SETTLE, YESTERDAY, fair, flat

TIPS = Bond(NEW.id, "treasury", 1.5, date(2032, 7, 15), "tips", reference_cpi=200.0)
CPI = {date(2026, 10, 1): 300.0, date(2026, 11, 1): 303.1}
SLOPED = (1.0, 21.0), (3.0, 5.0)


def load(bench, bond, as_of=START, **level):
    """Loads a bond with one mark, whose `price`, `yield_` or `spread` is given."""
    bench.load(bonds=[bond], marks=[Mark(bond.id, as_of, **{name: Decimal(str(at)) for name, at in level.items()})])


def callable_in(days, style=None, price=100, **terms):
    return replace(NEW, calls=(Call(SETTLE + timedelta(days), price),), call_style=style, **terms)


@pytest.mark.parametrize(
    ("bond", "yield_", "ambiguous"),
    [
        (callable_in(-400), 4, True),
        (callable_in(30), 4, True),
        (callable_in(10, "once"), 4, True),
        (callable_in(-400, "discrete", maturity=date(2032, 2, 1)), 4, True),
        (callable_in(31), 4, False),
        (callable_in(-400), 5.5, False),
        (callable_in(-400), 4.95, False),
        (callable_in(-400, maturity=date(2027, 4, 1)), 4, False),
        (callable_in(-400, price=110), 4, False),
        (callable_in(-400, "once"), 4, False),
        (callable_in(-400, "discrete"), 4, False),
        (callable_in(-400, "make-whole"), 4, False),
        (callable_in(400, "make-whole"), 4, True),
        (callable_in(400, "make-whole"), 5.5, False),
        (callable_in((NEW.maturity - SETTLE).days - 90, "make-whole"), 4, False),
        (callable_in(-400, redemption=Redemption(date(2027, 1, 20), 100)), 4, False),
    ],
)
def test_a_yield_is_passed_if_a_near_or_doubtful_call_gives_it_two_prices(bench, bond, yield_, ambiguous):
    load(bench, bond, yield_=yield_)
    value = fair(bench)
    assert value == "ambiguous yield" if ambiguous else value.price == Pricing(bond, SETTLE).at_yield(yield_).price


def test_a_spread_is_as_ambiguous_as_a_yield_and_a_price_is_not(bench):
    bench.load(curves=[flat(3.5, START)])
    load(bench, callable_in(-400), spread=50)
    story = bench.story(bench.request(bond=NEW.id))
    assert (story.reason, f"{Pricing(NEW, SETTLE).at_yield(4).price:.3f} to maturity" in story.detail) == (
        "ambiguous yield",
        True,
    )
    bench.mark(NEW.id, 100.2)
    assert fair(bench).price == 100.2


def test_a_mark_keeps_its_price_on_the_day_that_its_call_comes_too_near_to_count(bench):
    load(bench, callable_in(29, "once"), YESTERDAY, price=100.1)
    assert (fair(bench).price, fair(bench).workout) == (100.1, NEW.maturity)


@pytest.mark.parametrize(("marked", "after_rally"), [(100.1, 100.1), (99.8, 100), (104, 104.98)])
def test_a_rally_does_not_lift_a_bond_past_a_call_that_may_be_days_away(bench, marked, after_rally):
    load(bench, callable_in(10, "once"), price=marked)
    bench.load(curves=[flat(4, START)])
    bench.wait(60)
    bench.load(curves=[flat(3.8, bench.now())])
    assert fair(bench).price == pytest.approx(after_rally, abs=0.01)


@pytest.mark.parametrize("terms", [{"call_style": "make-whole"}, {"redemption": Redemption(date(2029, 6, 1), 100)}])
def test_a_make_whole_or_called_bond_needs_no_schedule_of_calls(bench, terms):
    load(bench, bond := replace(NEW, calls=None, **terms), yield_=4)
    assert fair(bench).price == Pricing(bond, SETTLE).at_yield(4).price


def test_a_mark_from_before_a_bond_was_called_is_passed(bench):
    load(bench, replace(NEW, status="called", redemption=Redemption(date(2027, 2, 15), 100)), price=104)
    assert fair(bench) == "bad mark"
    bench.mark(NEW.id, 97)
    assert fair(bench) == "bad mark"
    bench.mark(NEW.id, 100.1)
    assert fair(bench).workout == date(2027, 2, 15)


def test_routes_and_tiers_count_the_years_of_a_pre_refunded_bond_to_its_redemption(make_bench):
    params = {"margin": 0.5, "tiers": [{"max_years": 2, "margin": 0.1}]}
    bench = make_bench(strategy=[{"name": "short", "use": "spread", "params": params, "when": {"max_years": 3}}])
    load(bench, replace(NEW, maturity=date(2045, 6, 1), redemption=Redemption(date(2028, 6, 1), 100)), price=102)
    assert Decimal(bench.quote(bond=NEW.id)[132]) == Decimal("101.9")


@pytest.mark.parametrize(
    ("product", "terms", "years"),
    [
        ("corporate", {"sinks": (Sink(date(2037, 1, 13), 50),)}, 15),
        ("municipal", {"sinks": (Sink(date(2037, 1, 13), 50),)}, 20),
        ("municipal", {"redemption": Redemption(date(2030, 1, 13), 100)}, 3),
    ],
)
def test_a_spread_is_over_the_curve_at_the_average_life_or_the_redemption(bench, product, terms, years):
    bench.load(curves=[Curve(name, START, *SLOPED) for name in ("treasury", "municipal")])
    load(bench, replace(NEW, product=product, maturity=date(2047, 1, 13), **terms), spread=20)
    assert fair(bench).yield_ == pytest.approx(3 + (years - 1) / 10 + 0.2, abs=0.001)


def test_a_tips_is_quoted_once_it_has_its_reference_cpi_and_the_cpi(bench):
    load(bench, replace(TIPS, reference_cpi=None, factor=1.4), yield_=2)
    story = bench.story(bench.request(bond=NEW.id))
    assert (story.reason, story.detail) == ("tips", "it is quoted once its terms have `reference_cpi`")
    bench.load(bonds=[replace(TIPS, factor=1.4)], cpi={date(2026, 10, 1): 300.0})
    story = bench.story(bench.request(bond=NEW.id))
    assert (story.reason, "CPI of 2026-11" in story.detail) == ("no cpi", True)
    bench.wait(1)
    bench.load(cpi=CPI)
    value = fair(bench)
    assert (value.price, value.principal) == (Pricing(TIPS, SETTLE).at_yield(2).price, 1.506)
    assert [row["reason"] for row in backtested(bench)[1].values()][-2:] == ["no cpi", ""]


def test_a_reference_cpi_that_cannot_be_right_is_passed(bench):
    bench.load(cpi=CPI)
    load(bench, replace(TIPS, reference_cpi=2000.0), price=98)
    assert fair(bench) == "no cpi"


def test_limits_count_the_adjusted_principal_of_a_tips(make_bench):
    bench = make_bench(limits={"max_position_face": 150_000})
    bench.load(cpi=CPI)
    load(bench, TIPS, price=98)
    assert (bench.reason(size=100, bond=NEW.id), bench.reason(size=99, bond=NEW.id)) == ("max_position_face", None)


def test_the_days_loss_on_a_tips_counts_the_cpi_that_is_loaded_while_we_hold_it(make_bench):
    bench = make_bench(limits={"max_daily_loss": 1200})
    load(bench, TIPS, price=98)
    bench.hold({NEW.id: 100_000})
    bench.wait(5)
    bench.mark(NEW.id, 97)
    bench.wait(5)
    assert not bench.state.halt
    bench.load(cpi=CPI)
    bench.wait(5)
    assert "1,506" in bench.state.halt.reason


def test_a_short_sale_of_a_tips_counts_at_its_adjusted_principal(make_bench):
    bench = make_bench(limits={"max_short_face": 150_000})
    bench.load(cpi=CPI)
    load(bench, TIPS, price=98)
    assert [bench.reason(side="2", size=size, bond=NEW.id) for size in (100, 99)] == ["max_short_face", None]


def test_a_tips_price_that_includes_the_index_ratio_is_held_back_by_the_real_curve(bench):
    bench.load(cpi=CPI, curves=[flat(4, START), flat(2, START, "real")])
    load(bench, TIPS, price=98 * 1.506)
    assert fair(bench) == "held mark"
    bench.mark(NEW.id, 98)
    assert fair(bench).price == 98


def test_a_factor_falls_with_each_payment_of_a_schedule_that_leaves_out_the_past(bench):
    sinks = (Sink(SETTLE, 20), Sink(date(2030, 1, 13), 20), Sink(NEW.maturity, 20))
    load(bench, replace(NEW, factor=0.6, sinks=sinks), price=100)
    assert fair(bench).principal == 0.4


def test_a_bond_that_has_sunk_in_full_is_passed(bench):
    sinks = tuple(Sink(date(2024 + year, 1, 13), percent) for year, percent in enumerate((33.3, 33.3, 33.4)))
    load(bench, replace(NEW, factor=0.334, sinks=sinks), price=100)
    assert fair(bench) == "bad mark"


def test_a_tips_follows_the_real_curve_or_a_share_of_the_nominal_one(bench):
    bench.load(cpi=CPI, curves=[flat(4, START), flat(2, START, "real")])
    load(bench, TIPS, yield_=2)
    bench.wait(60)
    bench.load(curves=[flat(4.2, bench.now())])
    assert fair(bench).curve_move_bp == 0
    bench.load(curves=[flat(2.05, bench.now(), "real")])
    assert fair(bench).curve_move_bp == pytest.approx(5)
    bench.edit(fair_value={"tips": {"curve": "treasury", "beta": 0.6}})
    assert fair(bench).curve_move_bp == pytest.approx(12)


def test_on_good_friday_a_treasury_is_priced_for_a_later_day_than_a_corporate(make_bench):
    bench = make_bench(start=datetime.fromisoformat("2026-04-03T14:00+00:00"))
    bench.use("return Pass(f'{view.settle} {view.price_at(view.fair.yield_):.9f}')")
    assert [bench.reason(bond=bond) for bond in (NOTE, ACME)] == [f"2026-04-0{day} 100.000000000" for day in (7, 6)]
    bench.wait(3 * 86_400)
    bench.use("return Pass(f'{view.fair.roll}')")
    rolled = Pricing(BONDS[ACME], date(2026, 4, 7)).at_yield(
        Pricing(BONDS[ACME], date(2026, 4, 6)).at_price(100).yield_
    )
    assert [float(bench.reason(bond=bond)) for bond in (NOTE, ACME)] == [0, rolled.price - 100]


def test_fees_in_points_are_of_the_principal_that_is_left(make_bench):
    bench = make_bench(fees={"per_bond": 1.5})
    bench.load(bonds=[replace(BONDS[ACME], factor=0.5, sinks=())])
    bench.use("return Pass(f'{view.fees:.2f}')")
    assert (bench.reason(), bench.reason(bond=NOTE)) == ("0.30", "0.15")
    bench.use("return Quote(99.75)")
    assert (bench.reason(), bench.reason(bond=NOTE)) == ("min_margin", None)
