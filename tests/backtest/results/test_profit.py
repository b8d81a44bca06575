from datetime import date, timedelta
from decimal import Decimal

import pytest
from msgspec.structs import replace

from bot.bonds.pricing import Pricing
from bot.bonds.terms import Redemption, Sink, Step
from tests.backtest.lab import DAY, auction, backtested, with_feeds
from tests.support.bench import BONDS, START
from tests.support.script import ACME, NOTE


def test_profit_is_split_into_margin_move_carry_and_fees_and_marked_out(make_bench):
    bench = with_feeds(make_bench(mode="shadow", fees={"per_ticket": 5, "per_bond": 0.1}))
    auction(bench, prints=[(99.5, 60_000), (99.4, 40_000)])
    for seconds, price in ((200, 99.9), (3000, 99.8), (6 * 3600, 99.6), (DAY, 100.5)):
        bench.wait(seconds)
        bench.mark(ACME, price)
    bench.wait(600)  # The next close has now passed.
    bench.request(bond=NOTE)
    found = backtested(bench)[0]
    first_yield = Pricing(BONDS[ACME], START.date() + timedelta(1)).at_price(99.6).yield_
    pull = 1000 * (Pricing(BONDS[ACME], START.date() + timedelta(2)).at_yield(first_yield).price - 99.6)
    assert (found["margin"], found["fees"]) == (250, -15)
    assert found["carry"] == pytest.approx(5000 / 360 + pull, abs=0.01)
    assert found["market_move"] == pytest.approx(500 - pull, abs=0.01)
    assert found["profit"] == pytest.approx(1000 * (100.5 - 99.75) + 5000 / 360 - 15, abs=0.01)
    assert [found[f"markout_{when}"] for when in ("5m", "1h", "close", "next_close")] == [0.15, 0.05, -0.15, 0.75]
    assert found["days"]["2027-01-12"]["profit"] == -165
    assert found["by"]["product"]["corporate"]["profit"] == found["profit"]


def test_carry_counts_a_coupon_that_is_paid_meanwhile(make_bench):
    bench = with_feeds(make_bench(mode="shadow"))
    auction(bench, prints=[(99.5, 100_000)])
    bench.wait(181 * DAY)
    bench.mark(ACME, Decimal(100))
    bench.request(bond=NOTE)
    found = backtested(bench)[0]
    assert found["carry"] + found["market_move"] == pytest.approx(2500, abs=0.02)


def held_for_half_a_year(make_bench, cpi=None, **terms):
    """Buys 100,000 at 99.75 for 13 January, and values it at 100 for 13 July. A coupon is paid on 1 June."""
    bench = with_feeds(make_bench(mode="shadow"))
    bench.load(bonds=[replace(BONDS[ACME], **terms)], cpi=cpi)
    auction(bench, prints=[(99.5, 100_000)])
    bench.wait(181 * DAY)
    bench.mark(ACME, Decimal(100))
    bench.request(bond=NOTE)
    return backtested(bench)[0]


JUNE = date(2027, 6, 1)


@pytest.mark.parametrize(
    ("terms", "margin", "interest"),
    [
        ({"factor": 0.8, "sinks": ()}, 200, 2000),
        ({"factor": 0.8, "sinks": (Sink(date(2026, 6, 1), 20), Sink(JUNE, 20))}, 200, (80 * 138 + 60 * 42) * 50 / 360),
        ({"steps": (Step(JUNE, 8),)}, 250, (5 * 138 + 8 * 42) * 1000 / 360),
        ({"redemption": Redemption(JUNE, 101)}, 250, 1000 + 5000 * 138 / 360),
        ({"redemption": Redemption(date(2027, 3, 1), 100)}, 250, 5000 * 48 / 360),
    ],
    ids=["a factor", "a paydown", "a step", "called with a coupon", "called between coupons"],
)
def test_profit_follows_the_principal_and_the_coupon(make_bench, terms, margin, interest):
    found = held_for_half_a_year(make_bench, **terms)
    assert (found["margin"], found["carry"] + found["market_move"]) == pytest.approx((margin, interest), abs=0.02)


def test_the_inflation_that_a_tips_accrues_is_carry(make_bench):
    cpi = {date(2026, 10, 1): 300, date(2026, 11, 1): 300} | {date(2027, month, 1): 303 for month in (3, 4, 5)}
    found = held_for_half_a_year(make_bench, cpi, product="treasury", kind="tips", reference_cpi=200.0)
    before, after = 100 + 2.5 * 43 / 182, 100 + 2.5 + 2.5 * 42 / 183
    assert (found["margin"], found["market_move"]) == (375, pytest.approx(0, abs=5))
    assert found["carry"] + found["market_move"] == pytest.approx(1515 * after - 1500 * before, abs=0.02)


def test_points_of_margin_and_markout_are_of_the_principal(bench):
    bench.load(bonds=[replace(BONDS[ACME], factor=0.6, sinks=())])
    bench.fill(bench.live())
    bench.wait(7200)
    bench.mark(ACME, 99.6)
    bench.pause(DAY / 2)
    found = backtested(bench)[0]
    assert [found[key] for key in ("margin", "margin_captured", "markout_close", "marked_close")] == [
        150,
        0.25,
        -0.15,
        1,
    ]


def test_a_fill_with_no_later_mark_has_no_markout(bench):
    bench.fill(bench.live())
    found = backtested(bench)[0]
    assert (found["margin_captured"], found["markout_5m"], found["markout_next_close"]) == (0.25, None, None)


def test_no_markout_is_shown_before_its_time_has_passed(bench):
    bench.fill(bench.live())
    bench.mark(ACME, 99.6)
    for seconds, expected in ((290, [None] * 3), (20, [-0.15, None, None]), (3300, [-0.15, -0.15, None])):
        bench.pause(seconds)
        found = backtested(bench)[0]
        assert [found[f"markout_{when}"] for when in ("5m", "1h", "close")] == expected


def test_the_next_close_has_no_markout_until_it_has_a_mark_of_its_own(bench):
    bench.fill(bench.live())
    bench.wait(7200)
    bench.mark(ACME, 99.6)
    bench.pause(2 * DAY)
    found = backtested(bench)[0]
    assert (found["markout_close"], found["markout_next_close"]) == (-0.15, None)
    assert not any("no markouts" in note for note in found["notes"])
