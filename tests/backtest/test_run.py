import csv
import json
import signal
from datetime import timedelta
from decimal import Decimal

import pytest

from bot.backtest.recording.recording import Recording
from bot.backtest.study import backtest, live_period, trial_of
from bot.bonds.pricing import Pricing
from bot.config.file import load_settings
from bot.config.settings import StrategyRoute
from bot.model.commands import Halt
from bot.model.errors import Failure
from tests.backtest.lab import auction, backtested, finish, rerun, spread, with_feeds
from tests.support.bench import BONDS, START, strategy_source
from tests.support.peer import eventually
from tests.support.script import ACME, NOTE, OFFER

DAY = 86_400


def test_unchanged_settings_make_the_same_quotes_and_the_same_profit_through_busts(history):
    settings = load_settings(history)
    found, rows = rerun(settings, history.parent)
    with Recording(settings) as recording:
        records = [entry.record for _, entry in recording.entries(("quoted", "passed"), ())]
        amended = [entry for _, entry in recording.entries(("booked",), ()) if entry.record.replaces]
        live = live_period(recording).document()
    assert {rfo: row["price"] or row["reason"] for rfo, row in rows.items()} == {
        each.rfo: str(getattr(each, "price", None) or each.reason) for each in records
    }
    same = ("rfos", "quoted", "filled_face", "margin", "market_move", "carry", "markout_close", "peak_face", "passes")
    assert {key: found[key] for key in same} == {key: live[key] for key in same}
    assert found["certain_face"] == found["possible_face"] > 0
    assert len(amended) > 5
    assert any(note.startswith(f"Busts and corrections: {len(amended)}.") for note in found["notes"])


def test_a_run_over_real_fix_with_a_restart_backtests_beside_the_bot_and_replays_after_an_edit(desk):
    desk.start()
    desk.fill(first := desk.live())
    eventually(lambda: desk.ask("positions"), "the position")
    desk.stop(signal.SIGKILL)
    second = desk.start().quote(OFFER)
    desk.story(short := desk.request(OFFER, valid=20))
    found = json.loads(desk.run("backtest", "--rows", desk.folder / "rows.csv", "--json").stdout)
    rows = csv.DictReader((desk.folder / "rows.csv").read_text().splitlines())
    assert [(row["rfo_id"], row["price"]) for row in rows] == [
        (first[131], first[132]),
        (second[131], second[133]),
        (short, ""),
    ]
    assert (found["rfos"], found["quoted"], found["certain_face"]) == (3, 2, 100_000)
    desk.edit(strategy=spread(0.5))
    eventually(lambda: desk.status()["settings_version"] == 2, "the edit")
    assert desk.quote()[132] == "99.500"
    desk.stop(signal.SIGKILL)
    assert desk.ask("audit", "replay")["ok"]


def test_limits_follow_the_backtests_own_fills(make_bench):
    bench = with_feeds(make_bench(mode="shadow", limits={"max_position_face": 150_000}))
    for side in "112":
        auction(bench, prints=[(99.5, 100_000)] * (side == "1"), side=side)
        finish(bench)
    assert [row["reason"] for row in backtested(bench)[1].values()] == ["", "max_position_face", ""]
    assert [row["reason"] for row in backtested(bench, strategy=spread(1))[1].values()] == ["", "", "max_short_face"]


def test_a_positions_file_brings_what_the_desk_did_elsewhere_and_not_the_recorded_fills(bench):
    bench.fill(bench.live())
    finish(bench)
    bench.hold({ACME: 130_000})
    for size in (30, 1):
        bench.request(OFFER, size)
    assert [row["reason"] for row in backtested(bench, strategy=spread(1))[1].values()] == ["", "", "max_short_face"]


def test_a_period_starts_from_the_real_positions_and_sees_its_last_rfo_out(bench):
    bench.fill(bench.live())
    finish(bench)
    since, offer = bench.now(), bench.live(OFFER)
    bench.wait(4)
    until = bench.now()
    bench.fill(offer)
    bench.request()
    found, rows = backtested(bench, since, until)
    assert (list(rows), found["certain_face"], found["peak_face"]) == ([offer[131]], 100_000, 100_000)
    with pytest.raises(Failure, match="No RFOs are recorded in that period"):
        backtested(bench, since + timedelta(days=1))


def test_the_market_and_the_sessions_bind_a_backtest_and_an_operators_halt_does_not(bench):
    bench.market("halted")
    bench.request()
    bench.market("open")
    bench.drop("tr")
    bench.request()
    bench.log_in("tr")
    bench.command(Halt("lunch"))
    bench.request()
    found, rows = backtested(bench)
    assert [row["reason"] for row in rows.values()] == ["market not open", "not connected", ""]
    assert "RFOs that came while the recorded bot was halted, and are answered even so: 1." in found["notes"]


def test_the_backtests_own_halt_lasts_until_the_next_day(make_bench):
    bench = with_feeds(make_bench(mode="shadow"))
    auction(bench, prints=[(99.5, 100_000)])
    bench.request()
    bench.wait(DAY)
    bench.request()
    found, rows = backtested(bench, limits={"max_one_way_dv01": 10})
    assert [row["reason"] for row in rows.values()] == ["", "halted", ""]
    assert any(note.startswith("Halts: 1, the first on 2027-01-12") for note in found["notes"])


@pytest.mark.parametrize(("delay", "reason"), [(3.8, ""), (3.95, "window closed")])
def test_a_delay_past_the_window_is_a_pass(bench, delay, reason):
    rfo = bench.request(valid=4)
    assert backtested(bench, delay=delay)[1][rfo]["reason"] == reason


def test_profit_is_split_into_margin_move_carry_and_fees_and_marked_out(make_bench):
    bench = with_feeds(make_bench(mode="shadow", fees={"per_ticket": 5, "per_bond": 0.1}))
    auction(bench, prints=[(99.5, 60_000), (99.4, 40_000)])
    for seconds, price in ((200, 99.9), (3000, 99.8), (6 * 3600, 99.6), (DAY, 100.5)):
        bench.wait(seconds)
        bench.mark(ACME, price)
    bench.request(bond=NOTE)
    found = backtested(bench)[0]
    first_yield = Pricing(BONDS[ACME], START.date() + timedelta(1)).at_price(99.6).yield_
    pull = 1000 * (Pricing(BONDS[ACME], START.date() + timedelta(2)).at_yield(first_yield).price - 99.6)
    assert (found["margin"], found["fees"]) == (250, -15)
    assert found["carry"] == pytest.approx(5000 / 360 + pull, abs=0.01)
    assert found["market_move"] == pytest.approx(500 - pull, abs=0.01)
    assert found["profit"] == pytest.approx(1000 * (100.5 - 99.75) + 5000 / 360 - 15, abs=0.01)
    assert [found[f"markout_{when}"] for when in ("5m", "1h", "close", "next_close")] == [0.15, 0.05, -0.15, 0.75]
    assert found["days"]["2027-01-12"]["profit"] == -165
    assert found["by"]["product"]["corporate"]["profit"] == found["profit"]


def test_carry_counts_a_coupon_that_is_paid_meanwhile(make_bench):
    bench = with_feeds(make_bench(mode="shadow"))
    auction(bench, prints=[(99.5, 100_000)])
    bench.wait(181 * DAY)
    bench.mark(ACME, Decimal(100))
    bench.request(bond=NOTE)
    found = backtested(bench)[0]
    assert found["carry"] + found["market_move"] == pytest.approx(2500, abs=0.02)


def test_a_fill_with_no_later_mark_has_no_markout(bench):
    bench.fill(bench.live())
    found = backtested(bench)[0]
    assert (found["margin_captured"], found["markout_5m"], found["markout_next_close"]) == (0.25, None, None)


def test_the_next_close_has_no_markout_until_it_has_a_mark_of_its_own(bench):
    bench.fill(bench.live())
    bench.wait(7200)
    bench.mark(ACME, 99.6)
    found = backtested(bench)[0]
    assert (found["markout_close"], found["markout_next_close"]) == (-0.15, None)
    assert not any("no markouts" in note for note in found["notes"])


def test_settings_that_are_compared_take_turns_so_that_progress_is_that_of_both(history, tmp_path, capsys):
    def trial(letter):
        (tmp_path / "own.py").write_text(strategy_source(f"return print({letter!r}, end='') or Pass('no')"))
        return trial_of(
            settings.model_copy(update={"strategy": (StrategyRoute(name="own", use="own.py:Own"),)}), tmp_path
        )

    settings = load_settings(history)
    with Recording(settings) as recording:
        backtest(recording, trial("a"), trial("b"))
    assert "ba" in capsys.readouterr().err


def test_intervals_come_from_resampling_days(make_bench):
    bench = make_bench(mode="shadow", limits={"max_mark_age": "30d"})
    for size in (100, 100, 100, 900, 900, 900):
        bench.request(size=size)
        bench.wait(DAY)
    found = backtested(bench)[0]
    # Six days drawn from these have a binomial count of quotes, which is 0 or 6 in 1.6% of draws each.
    assert (found["coverage"], found["intervals"]["coverage"]) == (0.5, (0.166667, 0.833333))
    assert backtested(bench, until=START + timedelta(days=3, hours=1))[0]["intervals"] == {}
