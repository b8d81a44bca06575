"""The venue's minima and its three size models."""

import pytest

from tests.support.script import ACME, BID, terms

FOLLOW = "return Quote(view.fair.price - 0.25)"


@pytest.mark.parametrize(("filled", "withdrawn"), [(50, False), (60, True), (47, True)])
def test_a_remainder_that_the_minima_make_untradeable_is_withdrawn(bench, filled, withdrawn):
    quote = bench.accept(bench.quote(), minima=(50, 5, 20))
    bench.fill(quote, filled)
    assert len(bench.withdrawals()) == withdrawn


def test_the_minima_are_applied_to_a_fill_that_came_before_its_acknowledgement(bench):
    quote = bench.quote()
    bench.fill(quote, 60)
    assert not bench.withdrawals()
    bench.accept(quote, minima=(50, 5, 20))
    assert len(bench.withdrawals()) == 1


def test_an_accepted_quote_below_the_minima_stands_because_it_can_be_taken_whole(bench):
    bench.accept(bench.quote(size=25), minima=(100, 5, 20))
    assert (bench.withdrawals(), bench.state.on_the_book) == ([], 1)


@pytest.mark.parametrize(("wanted", "sizes"), [(73_000, ["100", "70"]), (49_000, ["100"])])
def test_a_change_is_rounded_down_to_the_minima_or_not_sent(bench, wanted, sizes):
    bench.use(FOLLOW, f"return Quote(view.fair.price - 0.25, face={wanted})")
    bench.accept(bench.quote(), minima=(50, 5, 20))
    bench.mark(ACME, 100.1)
    assert [terms(each)[2] for each in bench.priced()] == sizes


def test_minima_count_in_the_units_of_the_quote(make_bench):
    bench = make_bench(venue={"quote_units": "face"})
    quote = bench.accept(bench.quote(), minima=(50_000, 5_000, 20_000))
    bench.fill(quote, 50, tags={39: 1})
    assert not bench.withdrawals()


def test_under_the_total_model_a_partly_filled_quote_is_repriced_with_its_whole_size(make_bench):
    bench = make_bench(venue={"change_size": "total"})
    bench.use(FOLLOW, FOLLOW)
    bench.fill(bench.live(), 25)
    bench.mark(ACME, 100.1)
    change = bench.accept(bench.priced()[1])
    assert (terms(change), bench.state.working[ACME].bids) == ((BID, "99.850", "100"), 75_000)
    bench.fill(change, 75, 100)
    assert (bench.positions(), bench.state.on_the_book, bench.state.halt) == ({ACME: 100_000}, 0, None)


def test_under_the_total_model_a_size_that_has_already_traded_withdraws_the_quote(make_bench):
    bench = make_bench(venue={"change_size": "total"})
    bench.use(FOLLOW, "return Quote(view.fair.price - 0.25, face=20_000)")
    bench.fill(bench.live(), 25)
    bench.mark(ACME, 100.1)
    assert (len(bench.priced()), len(bench.withdrawals())) == (1, 1)


def test_under_cancel_on_fill_any_fill_ends_the_quote_and_the_rejected_withdrawal_is_routine(make_bench):
    bench = make_bench(venue={"change_size": "cancel-on-fill"}, limits={"max_rejects_per_minute": 1})
    bench.use(FOLLOW, FOLLOW)
    bench.fill(bench.live(), 25)
    bench.reject(bench.withdrawals()[0], "Unknown quote")
    bench.mark(ACME, 100.1)
    assert (len(bench.priced()), bench.state.on_the_book, bench.state.halt) == (1, 0, None)
    assert bench.positions() == {ACME: 25_000}
