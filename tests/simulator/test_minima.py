"""The Stipulations group, and what it lets a taker do."""

import pytest
from msgspec.structs import replace

from bot.simulator.minima import Minima
from tests.simulator.dealer import BOND, Dealer, in_two_parts, whole, winning


@pytest.mark.parametrize(
    ("behaviour", "size", "acknowledged", "shown"),
    [
        ({}, 100, ["10", "5", "10"], ["10", "5", "10"]),
        ({"quote_units": "face"}, 100_000, ["10000", "5000", "10000"], ["10", "5", "10"]),
        ({"units": "face"}, 100, ["10", "5", "10"], ["10000", "5000", "10000"]),
    ],
)
def test_acknowledgements_and_iois_state_the_denominations_in_their_own_units(behaviour, size, acknowledged, shown):
    bond = replace(BOND, min_denomination=10_000, increment=5000)
    dealer = Dealer([(bond, 100.0)], ("rq", "tr", "ob"), behaviour=behaviour)
    request = dealer.request(whole)
    dealer.quote(request, 97, size)
    dealer.quote(request, 0, 0)
    for kind, values in (("AI", acknowledged), ("6", shown)):
        stated = {(each[232], *each.all(233), *each.all(234)) for each in dealer.received if each[35] == kind}
        assert stated == {("3", "MINQTY", "MININCR", "MINDNOM", *values)}


@pytest.mark.parametrize(
    ("wanted", "left", "taken"),
    [(200, 200, 200), (99, 200, 0), (104, 200, 100), (195, 200, 180), (110, 115, 0), (95, 95, 0), (500, 102, 0)],
)
def test_taker_gets_what_the_specifications_example_allows(wanted, left, taken):
    assert Minima(quantity=100, increment=5, denomination=20).most_to_take(wanted, left) == taken


def test_large_minima_let_a_taker_leave_a_remainder_that_nobody_can_take():
    dealer = Dealer(large_minima=True)
    request = dealer.request(
        lambda each: in_two_parts(each) and each.face == 100_000 and each.reserve_steps[0].face >= 55_000
    )
    assert dealer.quote(request, winning(request))[0].all(234) == ["50", "5", "1"]
    dealer.wait(request.expires)
    quote = dealer.records.resting["Q1"]
    assert (quote.filled, quote.tradable) == (request.reserve_steps[0].face // 5000 * 5000, False)


def test_all_or_none_quote_is_exempt_from_the_minima():
    dealer = Dealer(large_minima=True)
    request = dealer.request(whole)
    dealer.quote(request, winning(request))
    dealer.quote(request, winning(request), 7, changes={735: 1, 695: "A"})
    dealer.wait(request.expires)
    assert dealer.records.quotes["Q1"].filled == 7000
