"""The bond is marked at 100, and each request is for 100,000."""

from datetime import date

import pytest

from benchmarks import backtest_truth
from bot.model.inputs import FeedStatus, TradePrinted
from bot.practice.history import simulate_days
from tests.backtest.lab import auction, backtested, bounds, finish, spread, with_feeds
from tests.support.script import ACME, OFFER

ALL = 100_000


@pytest.mark.parametrize(
    ("rivals", "prints", "expected"),
    [
        pytest.param([(99.7, ALL)], [(99.7, ALL)], (ALL, ALL), id="a print below our bid"),
        pytest.param([(99.7, ALL)], [(99.7, 40_000)], (40_000, ALL), id="a smaller print below our bid"),
        pytest.param([(99.75, ALL)], [(99.75, ALL)], (0, ALL), id="a print at our bid"),
        pytest.param([(99.9, 60_000), (99.8, 40_000)], [], (0, 0), id="rivals above with size enough"),
        pytest.param([(99.9, 60_000), (99.7, ALL)], [], (0, 40_000), id="rivals above with less"),
        pytest.param([(99.9, 500_000, True)], [], (0, ALL), id="an all-or-none rival above"),
        pytest.param([], [], (0, ALL), id="nothing"),
    ],
)
def test_a_shadow_recording_bounds_a_bid_and_mirrors_it_for_an_offer(make_bench, rivals, prints, expected):
    def mirrored(levels):
        return [(round(200 - price, 3), *rest) for price, *rest in levels]

    bench = with_feeds(make_bench(mode="shadow", limits={"max_short_face": "off"}))
    bid = auction(bench, rivals, prints)
    finish(bench)
    offer = auction(bench, mirrored(rivals), mirrored(prints), side=OFFER)
    finish(bench)
    _, rows = backtested(bench)
    assert [(rows[rfo]["price"], bounds(rows[rfo])) for rfo in (bid, offer)] == [
        ("99.750", expected),
        ("100.250", expected),
    ]


@pytest.mark.parametrize(
    ("filled", "margin", "expected"),
    [
        (100, 0.25, (ALL, ALL)),
        (100, 0.1, (ALL, ALL)),
        (100, 0.4, (0, ALL)),
        (30, 0.25, (30_000, 30_000)),
        (30, 0.1, (30_000, ALL)),
        (30, 0.4, (0, 30_000)),
        (0, 0.25, (0, 0)),
        (0, 0.4, (0, 0)),
        (0, 0.1, (0, ALL)),
    ],
)
def test_the_recorded_quotes_fill_narrows_the_bounds_and_its_print_is_not_counted_again(
    bench, filled, margin, expected
):
    rfo = auction(with_feeds(bench), prints=[(99.75, 1000 * filled)] * bool(filled))
    if filled:
        bench.fill(bench.priced(rfo)[0], filled)
    finish(bench)
    assert bounds(backtested(bench, strategy=spread(margin))[1][rfo]) == expected


def test_a_rejected_quote_of_ours_proves_nothing(bench):
    bench.reject(quote := with_feeds(bench).quote())
    finish(bench)
    assert bounds(backtested(bench)[1][quote[131]]) == (0, ALL)


def test_without_ob_our_recorded_quote_is_no_rival(bench):
    bench.step(FeedStatus("md", True))
    rfo = auction(bench, rivals=[(99.75, ALL)])
    bench.fill(bench.priced(rfo)[0])
    finish(bench)
    assert bounds(backtested(bench, strategy=spread(0.4))[1][rfo]) == (0, ALL)


def test_one_print_fills_one_of_two_quotes_in_the_bond(make_bench):
    bench = with_feeds(make_bench(mode="shadow"))
    bench.request()
    auction(bench, prints=[(99.5, ALL)])
    finish(bench)
    assert backtested(bench)[0]["certain_face"] == ALL


def test_an_all_or_none_quote_is_not_filled_by_a_smaller_print(make_bench):
    bench = with_feeds(make_bench(mode="shadow"))
    bench.use("return Quote(99.75, all_or_none=True)")
    rfo = auction(bench, [(99.9, 10_000)], [(99.5, 90_000)])
    finish(bench)
    assert bounds(backtested(bench)[1][rfo]) == (0, 0)


def test_a_repriced_quote_is_judged_at_its_new_price(make_bench):
    bench = with_feeds(make_bench(mode="shadow"))
    rfo = auction(bench, [(99.7, ALL)], [(99.7, ALL)])
    finish(bench)
    row = backtested(bench, strategy=[{"name": "c", "use": "compete", "params": {"margin": 0.5}}])[1][rfo]
    assert (row["price"], row["last_price"], bounds(row)) == ("99.500", "99.701", (ALL, ALL))


def test_with_no_book_and_no_prints_there_are_prices_and_no_fills(make_bench):
    bench = make_bench(mode="shadow")
    rfo = bench.request()
    finish(bench)
    found, rows = backtested(bench)
    assert (found["coverage"], rows[rfo]["price"], rows[rfo]["id"]) == (1, "99.750", ACME)
    assert [found[key] for key in ("expected_face", "hit_ratio", "profit")] == [None] * 3
    assert found["notes"][0].startswith("The recording has no book and no prints, so fills are unknown.")


@pytest.mark.slow
def test_the_simulators_true_face_lies_within_the_bounds_and_near_the_expected(tmp_path):
    days, played = [date(2026, 3, 24)], backtest_truth.scenario(1, rfos_a_day=1000)
    simulate_days(backtest_truth.settings(tmp_path / "recorded", 0.25), days, played)
    true = backtest_truth.true_face(tmp_path / "true", 0.12, days, played)
    found = backtest_truth.compare(tmp_path / "recorded", 0.12, true)
    assert found.certain < true < found.possible
    assert found.expected == pytest.approx(true, rel=0.1)


@pytest.mark.parametrize("print_first", [True, False])
def test_a_recorded_bust_busts_the_simulated_fill_whether_the_print_or_the_fill_came_first(bench, print_first):
    quote, printed = with_feeds(bench).live(), TradePrinted(ACME, 99.75, ALL)
    bench.wait(4)
    bench.step(*[printed] * print_first)
    fill = bench.fill(quote)
    bench.step(*[printed] * (not print_first))
    finish(bench)
    bench.bust(fill)
    found = backtested(bench, strategy=spread(0.1))[0]
    assert (found["certain_face"], found["filled_face"], found["margin"]) == (ALL, 0, 0)
