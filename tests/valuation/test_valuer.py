from datetime import date, datetime, timedelta
from decimal import Decimal

import pytest
from msgspec.structs import replace

from bot.bonds.calendar import close_of
from bot.bonds.curve import Curve
from bot.bonds.pricing import Pricing
from bot.bonds.terms import Bond, Call
from bot.model.inputs import BookChanged
from bot.model.reference import Mark
from bot.model.view import Book, Level
from tests.support.bench import BONDS, START
from tests.support.script import ACME, NOTE, TOWN

SETTLE = date(2027, 1, 13)
NEW = Bond("US0378331005", "corporate", 5, date(2032, 6, 1), calls=())
YESTERDAY = close_of(date(2027, 1, 11))


def flat(level, as_of, name="treasury", closing=False):
    return Curve(name, as_of, (1.0, 30.0), (level, level), closing)


def fair(bench, bond=NEW.id):
    story = bench.story(bench.request(size=5, bond=bond))
    return story.fair or story.reason


def market(bench, bond, rise_bp, width=0.02, face=1_000_000):
    pricing = Pricing(BONDS[bond], SETTLE)
    mid = pricing.at_yield(pricing.at_price(100).yield_ + rise_bp / 100).price
    bench.step(BookChanged(bond, Book((Level(mid - width / 2, face),), (Level(mid + width / 2, face),))))


def test_a_mark_for_todays_settlement_is_used_as_given(bench):
    bench.mark(ACME, "101.123456")
    bench.wait(90)
    value = fair(bench, ACME)
    assert (value.price, value.roll, value.curve_move, value.age) == (101.123456, 0, 0, 90)


def test_yesterdays_mark_keeps_its_yield(bench):
    bench.load(bonds=[NEW], marks=[Mark(NEW.id, YESTERDAY, Decimal(110), closing=True)])
    value = fair(bench)
    assert value.yield_ == pytest.approx(Pricing(NEW, date(2027, 1, 12)).at_price(110).yield_, abs=1e-12)
    assert (value.mark, value.roll) == (110, pytest.approx(-0.0049, abs=0.0002))


@pytest.mark.parametrize(
    ("today", "marked", "reason"),
    [
        ("2027-01-12", "2027-01-08", "stale mark"),
        ("2027-01-11", "2027-01-08", None),
        ("2027-01-19", "2027-01-15", None),
    ],
    ids=["two business days", "a weekend", "a holiday"],
)
def test_a_mark_older_than_the_previous_business_day_is_stale(make_bench, today, marked, reason):
    bench = make_bench(start=datetime.fromisoformat(f"{today}T15:00+00:00"))
    bench.load(bonds=[NEW], marks=[Mark(NEW.id, close_of(date.fromisoformat(marked)), Decimal(100))])
    assert bench.reason(bond=NEW.id) == reason


def test_a_product_has_its_own_age_limit(make_bench):
    bench = make_bench(limits={"treasury": {"max_mark_age": "5m"}})
    bench.wait(301)
    assert (bench.reason(bond=NOTE), bench.reason()) == ("stale mark", None)


def test_the_preferred_source_is_used_while_it_is_fresh(make_bench):
    bench = make_bench(fair_value={"sources": ["Desk", "vendor"]}, limits={"max_mark_age": "1h"})
    marks = [("desk", 50, 101), ("vendor", 20, 102), ("other", 1, 103)]
    bench.load(
        marks=[Mark(ACME, START - timedelta(minutes=age), Decimal(price), source=name) for name, age, price in marks]
    )
    assert (fair(bench, ACME).source, fair(bench, ACME).price) == ("desk", 101)
    bench.wait(660)
    assert fair(bench, ACME).source == "vendor"


def test_a_yield_mark_needs_known_calls(bench):
    bench.load(bonds=[NEW], marks=[Mark(NEW.id, START, yield_=Decimal(4))])
    assert fair(bench).price == Pricing(NEW, SETTLE).at_yield(4).price
    bench.load(bonds=[replace(NEW, calls=None)])
    assert fair(bench) == "unknown calls"


def test_a_newer_curve_moves_every_product_but_municipals_one_for_one(bench):
    before = {bond: fair(bench, bond).yield_ for bond in (ACME, NOTE, TOWN)}
    bench.load(curves=[flat(4, YESTERDAY)])
    bench.wait(60)
    bench.load(curves=[flat(4.1, bench.now())])
    assert [fair(bench, bond).yield_ - then for bond, then in before.items()] == pytest.approx([0.1, 0.1, 0])
    assert fair(bench, ACME).spread == pytest.approx(100 * (before[ACME] - 4))
    bench.edit(fair_value={"municipal": {"curve": "treasury", "beta": 0.6}})
    assert fair(bench, TOWN).curve_move_bp == pytest.approx(6)


def test_a_days_curve_does_not_move_that_days_marks_whichever_came_first(bench):
    bench.load(
        bonds=[NEW], curves=[flat(4, YESTERDAY, closing=True)], marks=[Mark(NEW.id, START, Decimal(100), closing=True)]
    )
    bench.wait(60)
    bench.load(curves=[flat(4.3, bench.now(), closing=True)])
    assert fair(bench).price == 100


@pytest.mark.parametrize(("curve_with_the_marks", "move_bp"), [(False, 0), (True, -2)])
def test_an_afternoon_mark_already_holds_that_days_move(bench, curve_with_the_marks, move_bp):
    four_o_clock = YESTERDAY - timedelta(hours=1)
    closes = [flat(4, close_of(date(2027, 1, 8)), closing=True), flat(3.9, YESTERDAY, closing=True)]
    timed = [flat(3.92, four_o_clock)] if curve_with_the_marks else []
    bench.load(bonds=[NEW], curves=closes + timed, marks=[Mark(NEW.id, four_o_clock, Decimal(100))])
    assert fair(bench).curve_move_bp == pytest.approx(move_bp)


def test_a_curve_from_long_before_the_mark_is_no_base_for_a_move(bench):
    bench.wait(60)
    bench.load(curves=[flat(2, START - timedelta(days=30), closing=True), flat(4, bench.now())])
    assert fair(bench, ACME).price == 100


def test_a_spread_mark_keeps_its_spread_to_the_latest_curve(bench):
    bench.load(bonds=[NEW], marks=[Mark(NEW.id, YESTERDAY, spread=Decimal(120), curve="swaps")])
    assert fair(bench) == "no curve"
    bench.load(curves=[flat(3, close_of(date(2027, 1, 4)), "swaps", closing=True)])
    assert fair(bench) == "stale curve"
    bench.load(curves=[flat(4, YESTERDAY, "swaps"), flat(4.2, START, "swaps")])
    assert (fair(bench).yield_, fair(bench).spread) == pytest.approx((5.4, 120))


def test_a_spread_to_a_benchmark_follows_that_bond(bench):
    bench.load(bonds=[NEW], marks=[Mark(NEW.id, START, spread=Decimal(80), benchmark=NOTE)])
    bench.mark(NOTE, 99)
    assert fair(bench).yield_ == pytest.approx(fair(bench, NOTE).yield_ + 0.8)
    bench.edit(limits={"treasury": {"max_mark_age": 1}})
    bench.wait(2)
    assert fair(bench) == "stale mark"


def test_a_spread_that_fits_no_workout_date_is_passed(bench):
    callable_ = replace(NEW, maturity=date(2037, 1, 13), calls=(Call(date(2029, 1, 13), 100),))
    inverted = Curve("treasury", START, (2.0, 10.0), (4.5, 3.5))
    bench.load(bonds=[callable_], curves=[inverted], marks=[Mark(NEW.id, START, spread=Decimal(100))])
    assert fair(bench) == "bad mark"


def test_a_large_move_of_the_curve_is_a_pass(make_bench):
    bench = make_bench(limits={"max_curve_move_bp": 15})
    bench.wait(1)
    bench.load(curves=[flat(4, START), flat(4.16, bench.now())])
    assert fair(bench, ACME) == "max_curve_move_bp"


@pytest.fixture
def watching(make_bench):
    return make_bench(venue={"ob": "127.0.0.1:3"}, fair_value={"benchmarks": [NOTE]})


def test_a_benchmarks_market_moves_other_bonds_and_never_itself(watching):
    quote = watching.live()
    market(watching, NOTE, 10)
    assert (fair(watching, ACME).curve_move_bp, fair(watching, NOTE).price) == (pytest.approx(10, abs=1e-3), 100)
    assert len(watching.withdrawals(quote)) == 1


@pytest.mark.parametrize("flaw", [{"width": -0.02}, {"width": 0.5}, {"face": 5000}], ids=["crossed", "wide", "tiny"])
def test_a_doubtful_benchmark_market_is_ignored(watching, flaw):
    market(watching, NOTE, 10, **flaw)
    assert fair(watching, ACME).price == 100


def test_a_mark_made_during_the_day_moves_only_with_what_came_after_it(watching):
    market(watching, NOTE, 10)
    watching.wait(600)
    watching.mark(ACME, 99.5)
    watching.wait(600)
    market(watching, NOTE, 13)
    assert fair(watching, ACME).curve_move_bp == pytest.approx(3, abs=1e-3)


def test_a_quiet_market_keeps_the_curve_fresh_and_a_lost_one_ages_it(watching):
    watching.edit(limits={"max_curve_age": "1m"})
    market(watching, NOTE, 2)
    watching.wait(600)
    watching.step(BookChanged(NOTE, Book(bids=(Level(99.9, 10**6),))))
    watching.wait(60)
    assert fair(watching, ACME).curve_move_bp == pytest.approx(2, abs=1e-3)
    watching.wait(1)
    assert fair(watching, ACME) == "stale curve"


def test_a_value_after_new_terms_marks_or_a_new_day_is_the_one_that_a_new_process_finds(bench):
    bench.use("return Pass('no')")
    bench.load(bonds=[NEW], marks=[Mark(NEW.id, YESTERDAY, yield_=Decimal(4))], curves=[flat(4, YESTERDAY)])
    changes = [
        lambda: bench.load(bonds=[replace(NEW, coupon=6)]),
        lambda: bench.load(marks=[Mark(NEW.id, bench.now(), yield_=Decimal("4.01"))]),
        lambda: bench.wait(86_400),
        lambda: bench.load(marks=[Mark(NEW.id, bench.now(), spread=Decimal(2))], curves=[flat(4, bench.now())]),
        lambda: bench.load(curves=[flat(4.02, bench.now())]),
    ]
    prices = [fair(bench).price]
    for change in changes:
        change()
        prices.append((value := fair(bench)).price)
        bench.engine.commit()
        bench.restart()
        assert fair(bench) == value
    assert len(set(prices)) == len(prices)
