import random
from datetime import timedelta
from decimal import Decimal

from bot.bonds.calendar import day_of
from bot.model.commands import AddTrades, SetPositions
from bot.model.trades import Holding, Side, Trade
from tests.support.script import ACME, NOTE, OFFER, stamp


def positions_file(as_of, *holdings, partial=False):
    return SetPositions(holdings, as_of, partial, "positions.csv")


def elsewhere(bench, name, face, price=100, ago=0):
    side = Side.BID if face > 0 else Side.OFFER
    return Trade(name, ACME, side, abs(face), Decimal(price), bench.now() - timedelta(seconds=ago))


def test_a_file_replaces_every_position_unless_it_is_partial(bench):
    bench.hold({ACME: 10_000, NOTE: 20_000})
    bench.hold({ACME: 30_000}, partial=True)
    assert bench.positions() == {ACME: 30_000, NOTE: 20_000}
    receipt = bench.hold({ACME: 30_000})
    assert bench.positions() == {ACME: 30_000}
    assert receipt.notes == (f"{NOTE}: our own count was 20,000, and the file makes it 0",)


def test_fills_after_a_files_time_are_applied_on_top_and_earlier_ones_are_in_it(bench):
    bench.fill(bench.live(size=10))
    bench.wait(5)
    then = bench.now()
    bench.wait(5)
    bench.fill(bench.live(size=20))
    receipt = bench.command(positions_file(then, Holding(ACME, 510_000)))
    assert (bench.positions(), len(receipt.notes)) == ({ACME: 530_000}, 1)


def test_a_fill_from_before_the_file_that_is_resent_after_it_is_not_counted_twice(bench):
    quote, then = bench.live(), stamp(bench.now())
    bench.wait(10)
    bench.hold({ACME: 100_000})
    fill = bench.fill(quote, header={43: "Y", 122: then})
    assert bench.positions() == {ACME: 100_000}
    bench.bust(fill)
    assert bench.positions() == {}


def test_an_undated_file_is_taken_only_while_there_are_no_fills(bench):
    assert bench.command(positions_file(None, Holding(ACME, 5000))).applied == 1
    bench.wait(1)
    bench.fill(bench.live())
    receipt = bench.command(positions_file(None, Holding(ACME, 5000)))
    assert (receipt.misused, "--as-of" in receipt.refusal, bench.positions()) == (True, True, {ACME: 105_000})


def test_a_file_with_todays_date_and_no_time_is_taken_only_until_todays_first_fill(bench):
    timeless = SetPositions((Holding(ACME, 5000),), bench.now(), False, "positions.csv", timeless=True)
    assert bench.command(timeless).applied == 1
    bench.wait(1)
    bench.fill(bench.live())
    assert "--as-of 07:00" in bench.command(timeless).refusal


def test_a_file_with_todays_date_and_no_time_cannot_erase_todays_trades_elsewhere(bench):
    bench.command(AddTrades((elsewhere(bench, "T1", -5000),), "trades.csv"))
    receipt = bench.command(SetPositions((Holding(ACME, 5000),), bench.now(), False, "positions.csv", timeless=True))
    assert ("--as-of 07:00" in receipt.refusal, bench.positions()) == (True, {ACME: -5000})


def test_a_fill_that_a_trades_file_has_given_already_halts(bench):
    quote = bench.live()
    bench.command(AddTrades((elsewhere(bench, "E1", 100_000),), "trades.csv"))
    bench.fill(quote, tags={17: "E1"})
    assert "the fill E1 counts twice" in bench.state.halt.reason


def test_a_file_older_than_the_last_is_refused(bench):
    bench.hold({ACME: 5000})
    assert "older" in bench.command(positions_file(bench.now() - timedelta(hours=1), Holding(ACME, 1000))).refusal
    assert bench.positions() == {ACME: 5000}


def test_only_what_is_available_is_offered(bench):
    bench.command(positions_file(bench.now(), Holding(ACME, 100_000, available=30_000)))
    bench.wait(1)
    assert bench.reason(OFFER, 31) == "max_short_face"
    bench.fill(bench.live(size=10))
    assert bench.reason(OFFER, 40) is None


def test_a_trade_elsewhere_counts_once_and_withdraws_an_offer_that_it_uncovers(bench):
    bench.hold({ACME: 100_000})
    offer, trades = bench.live(OFFER), (elsewhere(bench, "T1", -60_000),)
    assert [bench.command(AddTrades(trades, "trades.csv")).applied for _ in range(2)] == [1, 0]
    assert (bench.positions(), len(bench.withdrawals(offer))) == ({ACME: 40_000}, 1)


def test_a_trade_from_before_the_positions_file_is_already_in_it(bench):
    bench.hold({ACME: 100_000})
    bench.command(AddTrades((elsewhere(bench, "T1", 60_000, ago=60),), "trades.csv"))
    assert (bench.positions(), len(bench.trades())) == ({ACME: 100_000}, 1)


def test_cost_is_the_average_of_purchases_and_outlasts_their_being_forgotten(bench):
    trades = elsewhere(bench, "T1", 10_000, 99), elsewhere(bench, "T2", 30_000, 101), elsewhere(bench, "T3", -5000, 90)
    bench.command(AddTrades(trades, "trades.csv"))
    bench.bust(bench.fill(bench.live()))
    assert bench.state.positions.bonds[ACME].cost == Decimal("100.5")
    bench.wait(40 * 86400)
    assert "too old" in bench.command(AddTrades(trades, "trades.csv")).notes[0]
    assert (bench.state.positions.bonds[ACME].cost, bench.positions()) == (Decimal("100.5"), {ACME: 35_000})


def test_the_cost_and_age_that_a_strategy_sees_are_those_of_all_the_trades_in_whatever_order_they_come(bench):
    draw, fills = random.Random(1), [bench.fill(bench.live(size=5)) for _ in range(4)]
    for number in range(60):
        bench.wait(draw.choice((0, 86_400)))
        if number % 5 == 4 and fills:
            bench.bust(fills.pop())
        face, ago = draw.choice((-20_000, -10_000, 10_000, 20_000)), draw.choice((0, 0, 0, 5 * 86_400))
        bench.command(AddTrades((elsewhere(bench, f"T{number}", face, draw.randrange(95, 105), ago),), "trades.csv"))
        if (position := bench.state.positions.bonds[ACME]).face and draw.random() < 0.8:
            days = (bench.state.today.day - day_of(position.acquired()[1])).days
            assert bench.core.context.cost_and_days_held(ACME, position) == (float(position.cost), days)
