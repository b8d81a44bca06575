import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bot.config.settings import Venue
from bot.fix.market_data import MarketData, MarketUpdate
from bot.fix.order_book import SHOWN_ORDERS, OrderBook
from bot.model.inputs import FeedStatus, TradePrinted
from bot.model.trades import Side
from bot.model.view import NO_BOOK, Book, Level
from tests.support.bench import SETTINGS
from tests.support.market_data import cancel, increment, ioi, sides, snapshot, text
from tests.support.script import ACME, BID, NOTE, OFFER


def market_of(*sessions, **venue):
    market = MarketData(Venue(**SETTINGS["venue"], **dict.fromkeys(sessions, "127.0.0.1:3"), **venue))
    for session in sessions:
        market.on_logon(session)
    market.take_update()
    return market


def receive(market, *messages):
    for msg_type, fields in messages:
        market.on_message("md" if msg_type in ("W", "X") else "ob", text(msg_type, fields))
    return market


def test_the_venues_examples_set_one_order_twice(shared):
    market = market_of("ob")
    for line in (shared / "venue/examples.txt").read_text().splitlines():
        if "|35=6|" in line:
            market.on_message("ob", line.replace("|", "\x01"))
    assert market.book("USZ00000ZZ0X") == Book(offers=(Level(100.5, 30_000, same_firm=True, yield_=2.7088),))


def test_an_order_keeps_its_details_and_ours_is_left_out():
    details = {236: "4.5", 218: "-12.5", 699: NOTE}
    theirs = ioi("a", 99, tags=details, groups=[(199, 2), (104, "V"), (104, "A")])
    market = receive(
        market_of("ob"), theirs, ioi("b", 99.5, tags={25: "L"}), ioi("c", 98, tags={236: "high", 25: None})
    )
    assert market.book(ACME).bids == (Level(99, 100_000, True, False, 4.5, -12.5, NOTE), Level(98, 100_000))


@pytest.mark.parametrize(("units", "face"), [("bonds", 5_000_000), ("face", 5000)])
def test_ob_counts_in_the_accounts_units_and_md_always_in_bonds(units, face):
    assert sides(receive(market_of("ob", units=units), ioi("a", 99, "5000.00")).book(ACME)) == ([(99, face)], [])
    market = receive(market_of("md", units=units), increment((0, 0, ACME, 99, 5), (0, 2, ACME, 99.5, 7)))
    assert (sides(market.book(ACME)), market.take_update().prints) == (
        ([(99, 5000)], []),
        [TradePrinted(ACME, 99.5, 7000)],
    )


def test_an_order_below_the_best_few_is_not_reported_until_those_above_it_go():
    market = receive(market_of("ob"), *(ioi(f"top{n}", 99) for n in range(SHOWN_ORDERS)))
    market.take_update()
    assert receive(market, ioi("deep", 90), ioi("deep", 91, action="R")).take_update() == MarketUpdate()
    assert receive(market, cancel("top0")).take_update().changed == [ACME]
    assert market.book(ACME).bids[-1] == Level(91, 100_000)


ORDERS = st.tuples(
    st.integers(0, 20),
    st.sampled_from([98, 99, 100]),
    st.integers(1, 9),
    st.sampled_from([BID, BID, OFFER]),
    st.sampled_from([ACME, ACME, NOTE]),
    st.sampled_from("NNRRC"),
)


@settings(max_examples=40, deadline=None)
@given(st.lists(ORDERS, min_size=20, max_size=60))
def test_any_run_of_iois_leaves_the_best_orders_by_price_then_time(orders):
    market, resting = market_of("ob"), {}
    for time, (key, price, size, side, bond, action) in enumerate(orders):
        before = market.book(ACME)
        receive(market, ioi(key, price, size, side, bond, action))
        old = resting.pop(key, None)
        if action != "C":
            resting[key] = (price, old[1] if old and (old[0], old[3]) == (price, side) else time, size, side, bond)
        ranked = sorted(resting.values(), key=lambda order: (order[0] * (-1 if order[3] == BID else 1), order[1]))
        assert sides(market.book(ACME)) == tuple(
            [(order[0], order[2] * 1000) for order in ranked if order[3:] == (each, ACME)][:SHOWN_ORDERS]
            for each in (BID, OFFER)
        )
        assert ACME in market.take_update().changed or market.book(ACME) == before


@pytest.mark.parametrize(
    "tags",
    [
        *({44: price} for price in ("NaN", "inf", "-1", "0", "1e2", "1000", "", None)),
        *({27: size} for size in ("L", "-5", "0", "0.0001", "9" * 40, None)),
        {54: 7},
        {28: "Q"},
        {48: None, 55: None},
        {48: "X" * 5000},
        {25: "L"},
    ],
)
def test_a_replacement_that_makes_no_sense_removes_that_order_alone(tags):
    market = receive(market_of("ob"), ioi("a", 99), ioi("b", 98), ioi("a", 99.5, action="R", tags=tags))
    assert sides(market.book(ACME)) == ([(98, 100_000)], [])


TAGS = st.sampled_from([23, 25, 27, 28, 44, 48, 54, 104, 218, 236, 268, 269, 270, 271, 279, 699, 811, "", "x"])
VALUES = st.sampled_from(["0", "1", "2", "N", "99.5", NOTE, "", "\udcff", "٣", "-", "=", "\x00"])


@settings(max_examples=100, deadline=None)
@given(st.sampled_from(["ob", "md"]), st.sampled_from("6WXy8"), st.lists(st.tuples(TAGS, VALUES), max_size=30))
def test_rubbish_leaves_other_orders_alone(session, msg_type, fields):
    market = receive(market_of(session), ioi("good", 99) if session == "ob" else snapshot(ACME, (0, 99, 100)))
    market.on_message(session, text(msg_type, fields))
    assert sides(market.book(ACME)) == ([(99, 100_000)], [])


def test_a_full_book_forgets_the_order_that_has_been_unchanged_for_longest():
    depth = OrderBook(max_orders=2)
    for key, price in [("a", 99), ("b", 98), ("a", 97), ("c", 96)]:
        depth.set(key, ACME, Side.BID, Level(price, 1000))
    assert sides(depth.book(ACME)) == ([(97, 1000), (96, 1000)], [])


def test_md_alone_gives_the_best_bid_and_offer_from_snapshots_and_mixed_increments():
    market = receive(market_of("md"), snapshot(ACME, (0, 99, 10), (1, 101, 20), (2, 100, 5), (4, 98, 0)))
    assert (sides(market.book(ACME)), market.take_update().prints) == (([(99, 10_000)], [(101, 20_000)]), [])
    receive(market, increment((1, 0, ACME, 99.5, 30), (0, 1, NOTE, 102, 1), (2, 1, ACME, 0, 0), (0, 7, ACME, 105, 1)))
    assert [sides(market.book(bond)) for bond in (ACME, NOTE)] == [([(99.5, 30_000)], []), ([], [(102, 1000)])]
    assert sides(receive(market, snapshot(ACME, (1, 103, 2))).book(ACME)) == ([], [(103, 2000)])


def test_beside_ob_md_gives_only_prints_and_its_loss_leaves_the_book():
    entries = (0, 0, ACME, 99.9, 5), (0, 2, ACME, 99.25, 5), (2, 2, ACME, 99.25, 5), (0, 2, ACME, "x", 5)
    market = receive(market_of("ob", "md"), ioi("a", 99), snapshot(ACME, (1, 101, 5)), increment(*entries))
    market.on_logout("md")
    assert (sides(market.book(ACME)), market.take_update().prints) == (
        ([(99, 100_000)], []),
        [TradePrinted(ACME, 99.25, 5000)],
    )


def test_the_loss_of_ob_empties_the_book_and_is_told_once():
    market = receive(market_of("ob"), ioi("a", 99))
    market.on_logout("ob")
    market.on_logout("ob")
    news = market.take_update()
    assert (market.book(ACME), news.emptied, news.notices[0]) == (NO_BOOK, True, FeedStatus("ob", up=False))
    assert [notice.text for notice in news.notices[1:]] == ["OB is logged out."]


@pytest.mark.parametrize("message", [("Z", [(298, 4)]), ("4", [(36, 9), (123, "Y")])])
def test_cancel_all_or_a_gap_on_ob_empties_the_book(message):
    assert receive(market_of("ob"), ioi("a", 99), message).book(ACME) == NO_BOOK
