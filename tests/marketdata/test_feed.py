"""From the feeds' text to the core's decisions, on a virtual clock."""

from datetime import date
from decimal import Decimal

import pytest
from msgspec.structs import replace

from bot.bonds.identifiers import cusip_with_check, figi_with_check, isin_of
from bot.bonds.pricing import Pricing
from bot.bonds.terms import Bond
from bot.fix.market_data import MarketData
from bot.marketdata.feed import BOOKS_A_ROUND, INPUTS_A_TURN, MarketFeed
from bot.model.facts import PriceRequested
from bot.model.inputs import BookChanged, QuoteRequest, TradePrinted
from bot.model.reference import Mark
from bot.model.view import NO_BOOK
from tests.support.bench import BONDS
from tests.support.market_data import cancel, increment, ioi, sides, text
from tests.support.script import ACME, BID, NOTE, OFFER, terms

LONG = Bond(isin_of(cusip_with_check("99001BBB")), "treasury", 4, date(2047, 5, 15))


class Floor:
    """A bench whose engine has a feed."""

    def __init__(self, bench):
        self.bench, self.market = bench, MarketData(bench.settings.venue)
        self.feed = MarketFeed(self.market, bench.clock)
        bench.load(bonds=[LONG], marks=[Mark(LONG.id, bench.now(), Decimal(100))])
        bench.engine.commit()
        bench.restart(feed=self.feed)
        self.market.on_logon("ob")
        self.hear()

    def hear(self, *messages, wait=0.125):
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
        self.hear(ioi(f"{bond}-bid", bid, size, BID, bond), ioi(f"{bond}-offer", offer, size, OFFER, bond), wait=wait)

    def recorded(self, kind):
        self.bench.engine.commit()
        return [entry.record for _, entry in self.bench.trail.entries() if isinstance(entry.record, kind)]

    def curve_move(self, bond=ACME):
        rfo = self.bench.request(bond=bond, size=10)
        return next(round(asked.fair.curve_move_bp, 2) for asked in self.recorded(PriceRequested) if asked.rfo == rfo)


@pytest.fixture
def make_floor(make_bench):
    def make(benchmarks=(), venue=None, **settings):
        venue = {"ob": "127.0.0.1:3", "md": "127.0.0.1:4", **(venue or {})}
        return Floor(make_bench(venue=venue, fair_value={"benchmarks": benchmarks}, **settings))

    return make


def test_a_passed_rfo_has_its_book_and_then_real_changes_and_prints_until_it_expires(make_floor):
    floor, trade = make_floor(), increment((0, 2, ACME, 99.5, 10), (0, 2, NOTE, 99, 10))
    floor.hear(ioi("a", 99), trade)
    assert floor.bench.reason(size=5000, valid=4, firm=25) == "max_quote_face"
    floor.hear(ioi("a", 99, action="R"), ioi("other", 99, bond=NOTE))
    floor.hear(ioi("b", 99.5), trade, wait=28)
    floor.hear(cancel("b"), trade, wait=1)
    assert sides(floor.recorded(QuoteRequest)[0].book) == ([(99, 100_000)], [])
    assert [sides(change.book) for change in floor.recorded(BookChanged)] == [([(99.5, 100_000), (99, 100_000)], [])]
    assert floor.recorded(TradePrinted) == [TradePrinted(ACME, 99.5, 10_000)]


def test_a_flood_in_one_bond_is_conflated_to_its_last_state_even_past_expiry_and_keeps_every_print(make_floor):
    floor = make_floor()
    floor.feed.watch(ACME, 1)
    for size in range(1, 501):
        floor.hear(ioi("a", 99, size), increment((0, 2, ACME, 99, size)), wait=1 / 512)
    floor.hear(wait=60)
    changes = floor.recorded(BookChanged)
    assert (len(changes), sides(changes[-1].book)) == (11, ([(99, 500_000)], []))
    assert [each.face for each in floor.recorded(TradePrinted)] == list(range(1000, 501_000, 1000))


def test_a_flood_in_many_bonds_is_paced_and_a_benchmark_goes_first(make_floor):
    floor, bonds = make_floor([NOTE]), [f"BOND{number}" for number in range(250)]
    floor.bench.wait(1)
    for bond in [*bonds, NOTE]:
        floor.feed.watch(bond, 30)
        floor.market.on_message("ob", text(*ioi(bond, 99, bond=bond)))
    first = floor.feed.take()
    assert [change.security for change in first] == [NOTE, *bonds[: INPUTS_A_TURN - 1]]
    floor.hear(wait=0)
    assert len(floor.recorded(BookChanged)[1:]) == BOOKS_A_ROUND - INPUTS_A_TURN
    floor.hear()
    floor.hear()
    assert [change.security for change in floor.recorded(BookChanged)[1:]] == bonds[INPUTS_A_TURN - 1 :]


def test_a_request_that_saw_a_passing_state_is_told_when_the_book_goes_back(make_floor):
    floor = make_floor()
    floor.bench.request()
    floor.hear(ioi("a", 99))
    floor.hear(ioi("b", 99.5), wait=0)
    second = floor.bench.request()
    floor.hear(cancel("b"), wait=0)
    floor.hear()
    assert sides(floor.bench.state.rfos[second].book) == ([(99, 100_000)], [])


@pytest.mark.parametrize("cause", ["ob drops", "cancel all", "tr drops", "halt", "rq drops"])
def test_the_book_empties_and_watchers_and_benchmarks_are_told(make_floor, cause):
    floor = make_floor([NOTE])
    bench = floor.bench
    floor.show(NOTE, 5)
    floor.hear(ioi("a", 99))
    floor.feed.watch(ACME, 30)
    {
        "ob drops": lambda: floor.market.on_logout("ob"),
        "cancel all": lambda: bench.deliver("tr", "Z", [(117, "Z1"), (298, 4)]),
        "tr drops": lambda: bench.log_out("tr"),
        "halt": lambda: bench.deliver("tr", "h", [(340, 1)]),
        "rq drops": lambda: bench.log_out("rq"),
    }[cause]()
    bench.step(*floor.feed.observe(bench.wire.take(9)))
    floor.hear()
    emptied = cause != "rq drops"
    assert (floor.recorded(BookChanged)[-2:] == [BookChanged(NOTE, NO_BOOK), BookChanged(ACME, NO_BOOK)]) == emptied
    assert (bench.state.benchmarks[NOTE].lost is not None) == emptied


def test_a_benchmark_is_found_under_the_venues_name_once_an_import_gives_it(make_floor):
    floor, figi = make_floor([NOTE[2:11]], {"id_source": "figi"}), figi_with_check("BBG00000001")
    floor.hear(ioi("bid", 99.49, 5000, BID, figi), ioi("offer", 99.51, 5000, OFFER, figi))
    assert [alert.text for alert in floor.bench.alerts] == [
        f"The benchmark {NOTE[2:11]} does not move the curve: import its FIGI, by which the venue names it."
    ]
    floor.bench.load(bonds=[replace(BONDS[NOTE], figi=figi)])
    floor.hear()
    assert floor.curve_move() == pytest.approx(10.5, abs=0.2)


def test_a_benchmark_added_by_an_edit_counts_from_its_standing_book(make_floor):
    floor = make_floor()
    floor.show(NOTE, 7)
    assert floor.curve_move() == 0
    floor.bench.edit(fair_value={"benchmarks": [NOTE]})
    floor.hear()
    assert floor.curve_move() == 7


@pytest.mark.parametrize("market", [{"width_bp": -1}, {"width_bp": 3.1}, {"size": 99}, None], ids=str)
def test_a_crossed_wide_tiny_or_one_sided_market_does_not_move_the_curve(make_floor, market):
    floor = make_floor([NOTE])
    floor.show(NOTE, 2)
    if market:
        floor.show(NOTE, 20, **market)
    else:
        floor.hear(cancel(f"{NOTE}-bid"), ioi(f"{NOTE}-offer", 95, 5000, OFFER, NOTE))
    assert floor.curve_move() == 2
    floor.show(NOTE, 4)
    assert floor.curve_move() == 4


def test_a_tiny_order_inside_a_benchmarks_market_does_not_move_the_curve(make_floor):
    floor = make_floor([NOTE])
    floor.show(NOTE, 0, width_bp=2.9)
    floor.hear(ioi("tiny", 100.06, 1, BID, NOTE))
    assert floor.curve_move() == 0


def test_a_jump_in_rates_withdraws_a_bid_that_is_now_above_fair_value(make_floor):
    floor = make_floor([NOTE])
    quote = floor.bench.live()
    floor.show(NOTE, 1)
    assert not floor.bench.withdrawals(quote)
    floor.show(NOTE, 10)
    assert len(floor.bench.withdrawals(quote)) == 1


def test_orders_in_the_requested_bond_move_neither_its_fair_value_nor_our_bid_through_it(make_floor):
    floor = make_floor([NOTE, LONG.id])
    floor.show(LONG.id, 0)
    floor.show(NOTE, -20)
    assert terms(floor.bench.quote(bond=NOTE))[1] == "99.750"
    floor.bench.use("return Quote(view.book.bids[0].price)")
    assert floor.bench.reason(bond=NOTE) == "min_margin"


def test_a_standing_market_keeps_the_curve_young_and_it_ages_from_the_loss_of_the_feed(make_floor):
    floor = make_floor([NOTE], limits={"max_curve_age": 60})
    floor.show(NOTE, 3)
    floor.hear(wait=3600)
    floor.market.on_logout("ob")
    floor.hear()
    floor.hear(wait=59)
    assert floor.curve_move() == 3
    floor.hear(wait=2)
    assert floor.bench.reason() == "stale curve"
    floor.market.on_logon("ob")
    floor.show(NOTE, 4)
    assert floor.curve_move() == 4


def test_the_loss_of_the_feed_does_not_bring_back_a_benchmark_that_missed_the_jump(make_floor):
    floor = make_floor([NOTE, LONG.id])
    floor.show(NOTE, 0)
    floor.hear(cancel(f"{NOTE}-bid"), wait=60)
    floor.show(LONG.id, 10, wait=3600)
    assert floor.curve_move() == 10
    floor.market.on_logout("ob")
    floor.hear()
    assert floor.curve_move() == 10
