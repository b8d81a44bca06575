"""Each fill and correction is checked against our prices and against its own principal."""

from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.support.bench import BONDS
from tests.support.script import ACME, BID, OFFER

FOLLOW = "return Quote(view.fair.price - 0.25)"


@pytest.mark.parametrize(
    ("side", "price", "halts"),
    [(BID, "190", True), (BID, "99.751", True), (BID, "99.5", False), (OFFER, "100.2", True), (OFFER, "101", False)],
)
@pytest.mark.parametrize("how", ["fill", "fill after the quote's end", "correction"])
def test_a_price_worse_than_any_that_we_quoted_is_booked_and_halts(bench, how, side, price, halts):
    bench.hold({ACME: 100_000})
    quote = bench.live(side)
    if how == "correction":
        fill = bench.fill(quote)
        bench.restart()
        bench.correct(fill, 100, price)
    else:
        if how != "fill":
            bench.cancel(quote)
        bench.fill(quote, tags={31: price})
    assert [trade["price"] for trade in bench.trades()] == [Decimal(price)]
    assert (bench.state.halt is not None) == any("worse than our" in alert.text for alert in bench.alerts) == halts


def test_a_fill_at_an_earlier_price_of_the_same_quote_is_no_fault(bench):
    bench.use(FOLLOW, FOLLOW)
    first = bench.live()
    bench.mark(ACME, 99.9)
    bench.accept(bench.priced()[1])
    bench.fill(first)
    assert bench.state.halt is None


def test_the_rounding_of_an_average_price_is_not_taken_for_a_worse_fill(bench):
    quote = bench.live()
    bench.fill(quote, 99, tags={31: "99.7333"})
    bench.fill(quote, 100, tags={31: "99.7335"})
    assert (bench.trades()[1]["price"], bench.state.halt) == (Decimal("99.7533"), None)


@pytest.mark.parametrize(
    ("principal", "halts"), [("99750", False), ("102300", False), ("0", False), ("99.75", True), ("99750000", True)]
)
def test_a_principal_far_from_face_times_price_halts_and_names_the_units(bench, principal, halts):
    bench.fill(bench.live(), tags={381: principal})
    assert bench.positions() == {ACME: 100_000}
    assert bool(bench.state.halt and "venue.units" in bench.state.halt.reason) == halts


@pytest.mark.parametrize(("principal", "halts"), [("39900", False), ("99750", False), ("39.90", True)])
def test_the_principal_of_a_bond_with_a_factor_may_be_stated_with_it_or_without(bench, principal, halts):
    bench.load(bonds=[replace(BONDS[ACME], factor=0.4, sinks=())])
    bench.fill(bench.live(), tags={381: principal})
    assert bool(bench.state.halt) == halts


def test_a_last_fill_may_state_the_principal_of_the_whole_order(bench):
    quote = bench.live()
    bench.fill(quote, 90, tags={381: "89775"})
    bench.fill(quote, 10, 100, tags={381: "99750"})
    assert bench.state.halt is None
