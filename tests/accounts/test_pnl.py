from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest
from msgspec.structs import asdict, replace

from bot.accounts.pnl import ELSEWHERE, HELD, book_profit
from bot.backtest.analysis import live_period
from bot.backtest.recording.recording import Recording
from bot.bonds.curve import Curve
from bot.bonds.terms import Call
from bot.model.commands import AddTrades, SetPositions
from bot.model.errors import UsageError
from bot.model.inputs import ClockChecked
from bot.model.reference import Mark
from bot.model.trades import Holding, Side, Trade
from tests.support.bench import BONDS, START
from tests.support.script import ACME, ACME_LONG, NOTE, OFFER, TOWN

DAY = 86_400
WEDNESDAY = datetime(2027, 1, 13, 5, tzinfo=UTC)
"""The first midnight in New York after the bench starts."""
STRANGER = "US99003AAA43"


def pnl(bench, by="strategy", since=None, until=None):
    bench.engine.commit()
    return book_profit(bench.settings, bench.trail, since, until, bench.now(), daily=by == "day").statement(by)


def totals(statement):
    return {line.key: line.total for line in statement.groups}


def curve(bench, level):
    bench.wait(1)
    bench.load(curves=[Curve("treasury", bench.now(), (1.0, 30.0), (level, level))])


def elsewhere(bench, bond, side, face, price, time=None):
    trade = Trade(f"T{next(bench.serial)}", bond, side, face, Decimal(price), time or bench.now())
    bench.command(AddTrades((trade,), "trades.csv"))
    bench.wait(1)


def test_a_fill_a_trade_elsewhere_and_what_was_held_each_have_their_line(bench):
    bench.hold({NOTE: 200_000})
    bench.fill(bench.live())
    elsewhere(bench, ACME_LONG, Side.BID, 50_000, "99.5")
    bench.mark(ACME, 99.9)
    bench.mark(NOTE, 99.5)
    found = pnl(bench)
    assert totals(found) == {"default": 146.5, HELD: -1000, ELSEWHERE: 250}
    assert asdict(found.parts) == {"margin": 500, "carry": 0, "rates": -1000, "credit": -100, "fees": -3.5}
    assert found.total == -603.5
    assert totals(pnl(bench, "product")) == {"corporate": 396.5, "treasury": -1000}
    assert [line.name for line in pnl(bench, "bond").groups][:2] == ["Acme 5% 2032-06-01", "Acme 5% 2047-06-01"]


def test_a_move_of_the_curve_is_rates_and_a_move_of_the_mark_against_it_is_credit(make_bench):
    bench = make_bench()
    bench.load(curves=[Curve("treasury", START, (1.0, 30.0), (4.0, 4.0))])
    bench.hold({ACME: 1_000_000})
    curve(bench, 4.1)
    moved = pnl(bench).parts
    assert (moved.rates, moved.credit) == (pytest.approx(-4660, abs=15), 0)  # Ten basis points at a duration of 4.65.
    bench.mark(ACME, 99)
    assert pnl(bench).total == -10_000
    assert pnl(bench).parts.rates == pytest.approx(moved.rates, rel=0.01)


def test_a_closing_mark_that_is_loaded_the_next_morning_counts_on_its_own_day(bench):
    bench.hold({ACME: 100_000})
    bench.pause(DAY)
    bench.load(marks=[Mark(ACME, START + timedelta(hours=7), Decimal(99), closing=True)])
    first, second = pnl(bench, "day").groups
    assert (first.key, first.total, second.parts.credit) == ("2027-01-12", -1000, 0)
    assert second.parts.carry == pytest.approx(100_000 * 0.99 * 0.0522 / 360, abs=0.2)
    assert pnl(bench, since=WEDNESDAY).total == pytest.approx(second.total, abs=0.011)
    assert pnl(bench, until=WEDNESDAY).total == -1000


def test_a_position_with_no_fair_value_is_listed_and_counts_once_it_has_one(bench):
    unmarked = replace(BONDS[ACME], id="US99000AAC36", cusip=None)
    bench.load(bonds=[unmarked])
    bench.hold({unmarked.id: 30_000, STRANGER: -5000, ACME: 1000})
    assert [(each.id, each.face, each.reason) for each in pnl(bench).unvalued] == [
        (unmarked.id, 30_000, "it has no mark that gives a price"),
        (STRANGER, -5000, "its terms are not in the store"),
    ]
    assert list(totals(pnl(bench, "bond"))) == [ACME]
    bench.pause(DAY)
    bench.mark(unmarked.id, 90)
    assert [each.id for each in pnl(bench).unvalued] == [STRANGER]
    assert f"count only from when they got one: 1, such as {unmarked.id}" in pnl(bench).notes[0]


def test_a_round_trip_counts_though_the_bond_never_had_a_fair_value(bench):
    elsewhere(bench, STRANGER, Side.BID, 10_000, 95)
    elsewhere(bench, STRANGER, Side.OFFER, 10_000, 96)
    assert (pnl(bench).total, pnl(bench).unvalued) == (100, [])


def test_a_positions_file_makes_no_profit_and_a_late_trade_counts_from_its_own_time(bench):
    bench.hold({ACME: 100_000, TOWN: 50_000})
    bench.mark(ACME, 101)
    before = bench.now()
    bench.wait(60)
    bench.hold({ACME: 300_000})
    bench.mark(ACME, 102)
    bench.mark(TOWN, 90)
    assert pnl(bench).total == 1000 + 3000
    elsewhere(bench, ACME, Side.BID, 200_000, "100.5", before)  # It explains the file, which already has it.
    assert totals(pnl(bench)) == {HELD: 2000, ELSEWHERE: 3000}


@pytest.mark.parametrize("file_since", [False, True])
def test_the_opening_positions_are_the_same_with_or_without_a_later_file(bench, file_since):
    bench.hold({ACME: 100_000})
    bench.pause(4 * DAY)
    bench.mark(ACME, 100)
    bench.fill(bench.live(OFFER, 40))
    bench.pause(3 * DAY)
    bench.mark(ACME, 100)
    bench.wait(1)
    since = bench.now()
    bench.fill(bench.live(size=10))
    bench.wait(1)
    if file_since:
        bench.command(SetPositions((Holding(ACME, 70_000),), bench.now(), False, "custodian.csv"))
    bench.mark(ACME, 101)
    assert totals(pnl(bench, since=since)) == {"default": 121.5, HELD: 600}


def test_a_bust_on_a_later_day_takes_back_every_part(bench):
    curve(bench, 4)
    fill = bench.fill(bench.live())
    bench.pause(DAY)
    curve(bench, 4.1)
    bench.bust(fill)
    first, second = pnl(bench, "day").groups
    assert (first.total, second.total) == (246.5, -246.5)
    assert set(asdict(pnl(bench).parts).values()) == {0}


def test_an_override_sets_the_margin_of_a_fill_and_not_the_value_of_a_position(bench):
    bench.adjust("price", id=[ACME], price=99)
    bench.fill(bench.live())
    found = pnl(bench)
    assert (found.parts.margin, found.parts.credit) == (250, 1000)
    assert f"a trader overrode the price: 1, such as {ACME}" in found.notes[0]


def test_a_default_writes_off_the_accrued_interest_as_credit_and_ends_the_carry(bench):
    bench.hold({ACME: 360_000})
    bench.pause(DAY)
    bench.load(bonds=[replace(BONDS[ACME], status="Defaulted")], marks=[Mark(ACME, bench.now(), Decimal(40))])
    found = pnl(bench)
    assert (found.parts.carry, found.parts.credit) == (0, -360_000 * 0.6 - 42 * 50)


def test_the_loss_limit_counts_the_same_profit_less_carry_and_the_report_counts_the_fills(make_bench):
    bench = make_bench(limits={"max_daily_loss": 1e6})
    bench.load(bonds=[replace(BONDS[ACME], factor=0.5, sinks=())], curves=[Curve("treasury", START, (1, 30), (4, 4))])
    bench.hold({NOTE: 200_000, ACME: 100_000})
    bench.pause(DAY)
    bench.step(ClockChecked(0))
    busted = bench.fill(bench.live())
    bench.correct(bench.fill(bench.live(OFFER, 50, NOTE)), 30, "100.3")
    curve(bench, 4.05)
    bench.fill(bench.live())
    elsewhere(bench, ACME_LONG, Side.BID, 50_000, "99.5")
    bench.bust(busted)
    bench.mark(ACME, 99.1)
    found = pnl(bench, since=WEDNESDAY)
    assert found.parts.carry > 20
    limit = bench.core.context.portfolio().profit.dollars
    assert limit == pytest.approx(found.total - found.parts.carry, abs=0.011)
    with Recording(bench.settings, WEDNESDAY, now=bench.now()) as recording:
        report = live_period(recording).document()
    assert report["profit"] == pytest.approx(totals(found)["default"], abs=0.011)
    assert report["margin"] == pytest.approx(found.groups[0].parts.margin, abs=0.011)


def test_days_that_bring_only_carry_come_to_the_same_whether_or_not_each_is_valued(bench):
    calls = (Call(date(2027, 3, 1), 100),)
    bench.load(bonds=[replace(BONDS[ACME_LONG], maturity=date(2027, 8, 1), calls=calls)])
    curve(bench, 4)
    bench.hold(dict.fromkeys(BONDS, 1_000_000))
    bench.pause(100 * DAY)
    curve(bench, 4.2)
    bench.pause(50 * DAY)
    bench.mark(TOWN, 98)
    bench.pause(70 * DAY)
    quick, daily = pnl(bench), pnl(bench, "day")
    assert (quick.total, asdict(quick.parts)) == (daily.total, pytest.approx(asdict(daily.parts), abs=0.011))
    assert quick.parts.carry > 100_000


def test_an_empty_book_made_nothing_and_a_period_still_to_come_is_refused(bench):
    assert (pnl(bench).total, pnl(bench).groups, pnl(bench).since.date()) == (0, [], date(2027, 1, 12))
    assert pnl(bench).notes == ["Nothing was held or traded in that period."]
    with pytest.raises(UsageError, match="still to come"):
        pnl(bench, since=WEDNESDAY)
