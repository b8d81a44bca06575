"""From the feeds' text to the core's decisions, on a virtual clock."""

from datetime import date
from decimal import Decimal
from itertools import chain

import pytest
from msgspec.structs import replace

from bot.bonds.identifiers import cusip_with_check, figi_with_check, isin_of
from bot.bonds.pricing import Pricing
from bot.bonds.terms import Bond
from bot.fix.market_data import MarketData
from bot.marketdata.feed import BOOKS_PER_ROUND, INPUTS_PER_TAKE, MAX_WAITING_PRINTS, PRINTS_PER_RFO, MarketFeed
from bot.model.facts import PriceRequested
from bot.model.inputs import BookChanged, FeedStatus, QuoteRequest, TradePrinted
from bot.model.reference import Mark
from bot.model.view import NO_BOOK
from tests.support.bench import BONDS
from tests.support.market_data import cancel, increment, ioi, sides, text
from tests.support.script import ACME, BID, NOTE, OFFER, terms

LONG = Bond(isin_of(cusip_with_check("99001BBB")), "treasury", 4, date(2047, 5, 15))


class FeedBench:
    """A bench whose engine has a feed."""

    def __init__(self, bench):
        self.bench, self.market = bench, MarketData(bench.settings.venue)
        self.feed = MarketFeed(self.market, bench.clock)
        bench.load(bonds=[LONG], marks=[Mark(LONG.id, bench.now(), Decimal(100))])
        bench.engine.commit()
        bench.restart(feed=self.feed)
        self.market.on_logon("ob")
        self.receive()

    def receive(self, *messages, wait=0.125):
        self.bench.wait(wait)
        for msg_type, fields in messages:
            self.market.on_message("md" if msg_type == "X" else "ob", text(msg_type, fields))
        self.feed.follow_benchmarks(self.bench.settings, self.bench.state, self.bench.reference)
        self.bench.step(*self.feed.take())
        while self.feed.next_take() == 0:
            self.bench.step(*self.feed.take())

    def show(self, bond, move_bp, width_bp=0.5, size=5000, wait=0.125):
        """A two-sided market, so far in yield from the bond's mark."""
        pricing = Pricing(BONDS.get(bond, LONG), self.bench.core.context.valuer.settle)
        mid = pricing.at_price(100).yield_ + move_bp / 100
        bid, offer = (f"{pricing.at_yield(mid + way * width_bp / 200).price:.6f}" for way in (1, -1))
        self.receive(
            ioi(f"{bond}-bid", bid, size, BID, bond), ioi(f"{bond}-offer", offer, size, OFFER, bond), wait=wait
        )

    def recorded(self, kind):
        self.bench.engine.commit()
        return [entry.record for _, entry in self.bench.trail.entries() if isinstance(entry.record, kind)]

    def curve_move(self, bond=ACME):
        rfo = self.bench.request(bond=bond, size=10)
        return next(round(asked.fair.curve_move_bp, 2) for asked in self.recorded(PriceRequested) if asked.rfo == rfo)


@pytest.fixture
def make_rig(make_bench):
    def make(benchmarks=(), venue=None, **settings):
        venue = {"ob": "127.0.0.1:3", "md": "127.0.0.1:4", **(venue or {})}
        return FeedBench(make_bench(venue=venue, fair_value={"benchmarks": benchmarks}, **settings))

    return make


def test_a_passed_rfo_has_its_book_and_then_real_changes_and_prints_until_it_expires(make_rig):
    rig, trade = make_rig(), increment((0, 2, ACME, 99.5, 10), (0, 2, NOTE, 99, 10))
    rig.receive(ioi("a", 99), trade)
    assert rig.bench.reason(size=5000, valid=4, firm=25) == "max_quote_face"
    rig.receive(ioi("a", 99, action="R"), ioi("other", 99, bond=NOTE))
    rig.receive(ioi("b", 99.5), trade, wait=28)
    rig.receive(cancel("b"), trade, wait=1)
    assert sides(rig.recorded(QuoteRequest)[0].book) == ([(99, 100_000)], [])
    assert [sides(change.book) for change in rig.recorded(BookChanged)] == [([(99.5, 100_000), (99, 100_000)], [])]
    assert rig.recorded(TradePrinted) == [TradePrinted(ACME, 99.5, 10_000)]


def test_a_flood_in_one_bond_is_conflated_to_its_last_state_even_past_expiry_and_keeps_its_first_prints(make_rig):
    rig = make_rig()
    rig.feed.watch(ACME, 1)
    for size in range(1, 501):
        rig.receive(ioi("a", 99, size), increment((0, 2, ACME, 99, size)), wait=1 / 512)
    rig.receive(wait=60)
    changes = rig.recorded(BookChanged)
    assert (len(changes), sides(changes[-1].book)) == (11, ([(99, 500_000)], []))
    assert [each.face for each in rig.recorded(TradePrinted)] == list(range(1000, 101_000, 1000))


def test_a_flood_of_prints_is_bounded_and_holds_up_no_notice(make_rig):
    rig, bonds = make_rig(), [f"BOND{number}" for number in range(MAX_WAITING_PRINTS // PRINTS_PER_RFO + 1)]
    for bond in bonds:
        rig.feed.watch(bond, 30)
        rig.market.on_message("md", text(*increment(*[(0, 2, bond, 99, 10)] * PRINTS_PER_RFO)))
    taken = rig.feed.take()
    rig.market.on_logon("md")
    assert rig.feed.take()[0] == FeedStatus("md", up=True)
    taken += chain.from_iterable(iter(rig.feed.take, []))
    assert MAX_WAITING_PRINTS - INPUTS_PER_TAKE < len(taken) <= MAX_WAITING_PRINTS


def test_a_flood_in_many_bonds_is_paced_and_a_benchmark_goes_first(make_rig):
    rig, bonds = make_rig([NOTE]), [f"BOND{number}" for number in range(250)]
    rig.bench.wait(1)
    for bond in [*bonds, NOTE]:
        rig.feed.watch(bond, 30)
        rig.market.on_message("ob", text(*ioi(bond, 99, bond=bond)))
    first = rig.feed.take()
    assert [change.security for change in first] == [NOTE, *bonds[: INPUTS_PER_TAKE - 1]]
    rig.receive(wait=0)
    assert len(rig.recorded(BookChanged)[1:]) == BOOKS_PER_ROUND - INPUTS_PER_TAKE
    rig.receive()
    rig.receive()
    assert [change.security for change in rig.recorded(BookChanged)[1:]] == bonds[INPUTS_PER_TAKE - 1 :]


def test_a_request_that_saw_a_passing_state_is_told_when_the_book_goes_back(make_rig):
    rig = make_rig()
    rig.bench.request()
    rig.receive(ioi("a", 99))
    rig.receive(ioi("b", 99.5), wait=0)
    second = rig.bench.request()
    rig.receive(cancel("b"), wait=0)
    rig.receive()
    assert sides(rig.bench.state.rfos[second].book) == ([(99, 100_000)], [])


@pytest.mark.parametrize("cause", ["ob drops", "cancel all", "tr drops", "halt", "rq drops"])
def test_the_book_empties_and_watchers_and_benchmarks_are_told(make_rig, cause):
    rig = make_rig([NOTE])
    bench = rig.bench
    rig.show(NOTE, 5)
    rig.receive(ioi("a", 99))
    rig.feed.watch(ACME, 30)
    {
        "ob drops": lambda: rig.market.on_logout("ob"),
        "cancel all": lambda: bench.deliver("tr", "Z", [(117, "Z1"), (298, 4)]),
        "tr drops": lambda: bench.log_out("tr"),
        "halt": lambda: bench.deliver("tr", "h", [(340, 1)]),
        "rq drops": lambda: bench.log_out("rq"),
    }[cause]()
    bench.step(*rig.feed.observe(bench.wire.take(9)))
    rig.receive()
    emptied = cause != "rq drops"
    assert (rig.recorded(BookChanged)[-2:] == [BookChanged(NOTE, NO_BOOK), BookChanged(ACME, NO_BOOK)]) == emptied
    assert (bench.state.benchmarks[NOTE].lost is not None) == emptied


def test_a_benchmark_is_found_under_the_venues_name_once_an_import_gives_it(make_rig):
    rig, figi = make_rig([NOTE[2:11]], {"id_source": "figi"}), figi_with_check("BBG00000001")
    rig.receive(ioi("bid", 99.49, 5000, BID, figi), ioi("offer", 99.51, 5000, OFFER, figi))
    assert [alert.text for alert in rig.bench.alerts] == [
        f"The benchmark {NOTE[2:11]} does not move the curve: import its FIGI, by which the venue names it."
    ]
    rig.bench.load(bonds=[replace(BONDS[NOTE], figi=figi)])
    rig.receive()
    assert rig.curve_move() == pytest.approx(10.5, abs=0.2)


def test_a_benchmark_added_by_an_edit_counts_from_its_standing_book(make_rig):
    rig = make_rig()
    rig.show(NOTE, 7)
    assert rig.curve_move() == 0
    rig.bench.edit(fair_value={"benchmarks": [NOTE]})
    rig.receive()
    assert rig.curve_move() == 7


@pytest.mark.parametrize("market", [{"width_bp": -1}, {"width_bp": 3.1}, {"size": 99}, None], ids=str)
def test_a_crossed_wide_tiny_or_one_sided_market_does_not_move_the_curve(make_rig, market):
    rig = make_rig([NOTE])
    rig.show(NOTE, 2)
    if market:
        rig.show(NOTE, 20, **market)
    else:
        rig.receive(cancel(f"{NOTE}-bid"), ioi(f"{NOTE}-offer", 95, 5000, OFFER, NOTE))
    assert rig.curve_move() == 2
    rig.show(NOTE, 4)
    assert rig.curve_move() == 4


def test_a_tiny_order_inside_a_benchmarks_market_does_not_move_the_curve(make_rig):
    rig = make_rig([NOTE])
    rig.show(NOTE, 0, width_bp=2.9)
    rig.receive(ioi("tiny", 100.06, 1, BID, NOTE))
    assert rig.curve_move() == 0


def test_a_jump_in_rates_withdraws_a_bid_that_is_now_above_fair_value(make_rig):
    rig = make_rig([NOTE])
    quote = rig.bench.live()
    rig.show(NOTE, 1)
    assert not rig.bench.withdrawals(quote)
    rig.show(NOTE, 10)
    assert len(rig.bench.withdrawals(quote)) == 1


def test_orders_in_the_requested_bond_move_neither_its_fair_value_nor_our_bid_through_it(make_rig):
    rig = make_rig([NOTE, LONG.id])
    rig.show(LONG.id, 0)
    rig.show(NOTE, -20)
    assert terms(rig.bench.quote(bond=NOTE))[1] == "99.750"
    rig.bench.use("return Quote(view.book.bids[0].price)")
    assert rig.bench.reason(bond=NOTE) == "min_margin"


def test_a_standing_market_keeps_the_curve_young_and_it_ages_from_the_loss_of_the_feed(make_rig):
    rig = make_rig([NOTE], limits={"max_curve_age": 60})
    rig.show(NOTE, 3)
    rig.receive(wait=3600)
    rig.market.on_logout("ob")
    rig.receive()
    rig.receive(wait=59)
    assert rig.curve_move() == 3
    rig.receive(wait=2)
    assert rig.bench.reason() == "stale curve"
    rig.market.on_logon("ob")
    rig.show(NOTE, 4)
    assert rig.curve_move() == 4


def test_the_loss_of_the_feed_does_not_bring_back_a_benchmark_that_missed_the_jump(make_rig):
    rig = make_rig([NOTE, LONG.id])
    rig.show(NOTE, 0)
    rig.receive(cancel(f"{NOTE}-bid"), wait=60)
    rig.show(LONG.id, 10, wait=3600)
    assert rig.curve_move() == 10
    rig.market.on_logout("ob")
    rig.receive()
    assert rig.curve_move() == 10
