import csv
import json
import signal
from datetime import timedelta

import pytest

from bot.backtest.analysis import live_period
from bot.backtest.recording.recording import Recording
from bot.config.file import load_settings
from bot.model.commands import Halt
from bot.model.errors import Failure
from tests.backtest.lab import DAY, auction, backtested, finish, rerun, spread, with_feeds
from tests.support.peer import eventually
from tests.support.script import ACME, OFFER


@pytest.mark.slow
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


def test_a_period_starts_from_the_real_positions_and_follows_its_last_rfo_to_the_end(bench):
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


def test_a_backtest_passes_while_the_market_or_a_session_was_down_and_ignores_an_operators_halt(bench):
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
