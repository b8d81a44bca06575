"""Promise 4: each rule of the risk gate."""

from decimal import Decimal

import pytest

from bot.model.commands import Halt
from bot.model.inputs import BatchesAdopted
from bot.model.reference import Mark
from tests.support.script import ACME, ACME_LONG, BID, NOTE, OFFER


@pytest.mark.parametrize(
    ("limits", "fits", "rule", "limit", "value"),
    [
        ({"max_quote_face": 100_000}, 100, "max_quote_face", 100_000, 101_000),
        ({"max_position_face": 200_000}, 50, "max_position_face", 200_000, 201_000),
        ({"max_issuer_face": 200_000}, 20, "max_issuer_face", 200_000, 201_000),
        ({"max_gross_face": 300_000}, 50, "max_gross_face", 300_000, 301_000),
        ({"max_net_face": 200_000}, 90, "max_net_face", 200_000, 201_000),
        ({"max_daily_face": 100_000}, 50, "max_daily_face", 100_000, 101_000),
        ({"corporate": {"max_quote_face": 60_000}}, 60, "max_quote_face", 60_000, 61_000),
        ({"corporate": {"max_gross_face": 200_000}}, 20, "corporate.max_gross_face", 200_000, 201_000),
    ],
)
def test_a_quote_may_reach_a_limit_and_not_pass_it_with_live_quotes_counted(
    make_bench, limits, fits, rule, limit, value
):
    bench = make_bench(limits=limits)
    bench.hold({ACME: 100_000, ACME_LONG: 30_000, NOTE: -70_000})
    bench.fill(bench.live(BID, 50), 20)
    refused = bench.story(bench.request(BID, fits + 1))
    assert (refused.reason, refused.limit, refused.value) == (rule, limit, value)
    assert bench.reason(BID, fits) is None


def test_a_products_own_limit_replaces_the_general_one_for_it_alone(make_bench):
    bench = make_bench(limits={"treasury": {"max_quote_face": 500_000}})
    assert (bench.reason(size=500, bond=NOTE), bench.reason(size=500)) == (None, "max_quote_face")


def test_a_live_offer_makes_no_room_for_a_bid(make_bench):
    bench = make_bench(limits={"max_position_face": 100_000})
    bench.hold({ACME: 100_000})
    bench.live(OFFER, 100)
    assert bench.reason(BID, 1) == "max_position_face"


def test_a_portfolio_past_its_limits_may_trade_back_towards_them(make_bench):
    limits = {"max_position_face": 50_000, "max_gross_face": 50_000, "max_net_face": 50_000, "max_issuer_face": 50_000}
    bench = make_bench(limits=limits | {"max_dv01": 10})
    bench.hold({ACME: 500_000})
    assert (bench.reason(BID, 1), bench.reason(OFFER, 100)) == ("max_position_face", None)


@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ({"max_position_face": 60_000}, "max_position_face"),
        ({"max_net_face": 60_000}, "max_net_face"),
        ({"max_daily_face": 60_000}, "max_daily_face"),
        ({"max_dv01": 30}, "max_dv01"),
        ({"group": [{"by": "rating", "max_dv01": 30}]}, "group.rating.max_dv01"),
        ({"max_gross_face": 60_000}, "max_gross_face"),
        ({"max_issuer_face": 60_000}, "max_issuer_face"),
        ({"corporate": {"max_gross_face": 60_000}}, "corporate.max_gross_face"),
        ({"group": [{"by": "rating", "max_face": 60_000}]}, "group.rating.max_face"),
    ],
)
def test_a_bid_that_is_being_withdrawn_makes_no_room_for_an_offer_past_a_tightened_limit(make_bench, limit, reason):
    bench = make_bench(limits={"max_short_face": "off"})
    bid = bench.live(BID, 150)
    bench.edit(limits=limit)
    assert (len(bench.withdrawals(bid)), bench.reason(OFFER, 150)) == (1, reason)


def test_short_sales_go_as_far_as_their_own_limit_and_the_position_limit(make_bench):
    bench = make_bench(limits={"max_short_face": 100_000})
    assert (bench.reason(OFFER, 101), bench.reason(OFFER, 100)) == ("max_short_face", None)
    bench.edit(limits={"max_short_face": "off", "max_position_face": 150_000})
    assert (bench.reason(OFFER, 51), bench.reason(OFFER, 50)) == ("max_position_face", None)


def test_dv01_weighs_a_long_bond_more_and_nets_shorts(make_bench):
    bench = make_bench(limits={"max_dv01": 100})
    refused = bench.story(bench.request(bond=ACME_LONG))
    assert (refused.reason, refused.value) == ("max_dv01", pytest.approx(126.9, abs=0.1))
    bench.hold({NOTE: -100_000})
    assert (bench.reason(bond=ACME_LONG), bench.reason()) == (None, "max_dv01")


def test_the_daily_face_starts_again_at_midnight_in_new_york(make_bench):
    bench = make_bench(limits={"max_daily_face": 100_000})
    bench.fill(bench.live())
    bench.wait(14 * 3600 - 1)
    assert bench.reason(size=1) == "max_daily_face"
    bench.wait(1)
    assert bench.reason() is None


def test_amending_yesterdays_fills_leaves_todays_face_as_it_is(make_bench):
    bench = make_bench(limits={"max_daily_face": 100_000})
    first, second = bench.fill(bench.live(size=50)), bench.fill(bench.live(size=50))
    bench.wait(24 * 3600)
    bench.correct(first, 50, "99.5")
    bench.fill(bench.live())
    bench.bust(second)
    assert bench.reason(size=1) == "max_daily_face"


def test_a_small_request_is_passed(make_bench):
    bench = make_bench(limits={"min_quote_face": 10_000})
    assert (bench.reason(size=9), bench.reason(size=10)) == ("min_quote_face", None)


@pytest.mark.parametrize(
    ("side", "price", "reason"),
    [
        (BID, 98, None),
        (BID, 97.999, "max_price_gap"),
        (OFFER, 102.001, "max_price_gap"),
        (BID, 100, None),
        (BID, 100.001, "min_margin"),
        (OFFER, 99.999, "min_margin"),
    ],
)
def test_a_price_is_neither_far_from_fair_value_nor_through_it(bench, side, price, reason):
    bench.hold({ACME: 100_000})
    bench.use(f"return Quote({price})")
    assert bench.reason(side) == reason


def test_the_gap_holds_on_the_wrong_side_too_when_min_margin_allows_that_side(make_bench):
    bench = make_bench(limits={"min_margin": "off"})
    bench.use("return Quote(102.001)")
    assert bench.reason() == "max_price_gap"


def test_the_margin_is_counted_after_fees(make_bench):
    bench = make_bench(fees={"per_ticket": 10, "per_bond": 0.5})
    assert (bench.reason(size=4), bench.reason(size=5)) == ("min_margin", None)


def test_live_quotes_are_counted_until_their_end_is_confirmed(make_bench):
    bench = make_bench(limits={"max_live_quotes": 2})
    first, _ = bench.live(), bench.live()
    bench.wait(29)
    assert bench.reason() == "max_live_quotes"
    bench.cancel(*bench.withdrawals(first))
    assert bench.reason() is None


def test_the_message_rate_stops_quotes_and_never_withdrawals(make_bench):
    bench = make_bench(limits={"max_messages_per_second": 2})
    assert [bench.reason() for _ in range(3)] == [None, None, "max_messages_per_second"]
    bench.wait(1)
    assert [bench.reason() for _ in range(2)] == [None, None]
    bench.command(Halt("now"))
    assert len(bench.withdrawals()) == 4


@pytest.mark.parametrize("blackout", ["10:01-10:02", "2027-01-12 10:01-10:02"])
def test_no_quote_is_alive_in_a_blackout(make_bench, blackout):
    bench = make_bench(limits={"blackouts": [blackout, "2027-01-13 09:00-11:00"]})
    reasons = []
    for seconds in (30, 2, 87, 1):
        bench.wait(seconds)
        reasons.append(bench.reason())
    assert reasons == [None, "blackout", "blackout", None]


def test_reduce_only_quotes_what_shrinks_a_position_and_withdraws_the_rest(bench):
    bench.hold({ACME: 150_000, NOTE: -50_000})
    bid, offer = bench.live(BID), bench.live(OFFER)
    bench.command(Halt("winding down", reduce_only=True))
    assert (len(bench.withdrawals(bid)), bench.withdrawals(offer)) == (1, [])
    reasons = [bench.reason(BID, 1), bench.reason(OFFER, 51), bench.reason(OFFER, 50), bench.reason(BID, 51, NOTE)]
    assert reasons == ["reduce only", "reduce only", None, "reduce only"]
    assert bench.reason(BID, 50, NOTE) is None


@pytest.mark.parametrize(
    ("limits", "withdrawn"),
    [
        ({"max_position_face": 120_000}, [0, 1, 0]),
        ({"max_gross_face": 100_000}, [0, 1, 1]),
        ({"max_quote_face": 50_000}, [1, 0, 0]),
        ({"max_live_quotes": 2}, [0, 0, 1]),
        ({"min_margin": 0.3}, [1, 1, 1]),
        ({"blackouts": "10:00-10:05"}, [1, 1, 1]),
        ({"max_gross_face": 170_000}, [0, 0, 0]),
    ],
)
def test_a_tighter_limit_withdraws_just_what_no_longer_fits_keeping_the_oldest(bench, limits, withdrawn):
    quotes = [bench.live(size=size) for size in (100, 50, 20)]
    bench.edit(limits=limits)
    assert [len(bench.withdrawals(quote)) for quote in quotes] == withdrawn


@pytest.mark.parametrize(("mark", "bid"), [(90, "89.750"), (101, "100.750"), (110, "109.750")])
def test_an_rfo_whose_mark_changes_while_it_is_being_priced_is_quoted_from_the_new_one(bench, mark, bid):
    for name, bond in (("moved", ACME), ("still", NOTE)):
        bench.deliver("rq", "R", [(131, name), (48, bond), (54, 1), (38, 100)])
    bench.pause(0.001)
    bench.reference.load(bench.now(), marks=[Mark(ACME, bench.now(), Decimal(mark))])
    bench.step(*bench.wire.take(2), BatchesAdopted(tuple(bench.reference.batches(after=bench.state.batch))))
    assert {quote[131]: quote[132] for quote in bench.priced()} == {"moved": bid, "still": "99.750"}
    assert bench.state.ask_count == 3


def test_an_answer_is_judged_by_the_state_of_the_moment_it_arrives(make_bench):
    bench = make_bench(limits={"max_position_face": 150_000})
    for name in ("A", "B"):
        bench.deliver("rq", "R", [(131, name), (48, ACME), (54, 1), (38, 100)])
    bench.step()
    assert [bench.story(name).reason for name in ("A", "B")] == [None, "max_position_face"]
