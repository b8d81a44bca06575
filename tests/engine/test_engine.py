"""Promise 5, and what a crash at each step leaves."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from bot.engine.follower import encode_snapshot, restore
from bot.engine.kernel import MANY_MESSAGES
from bot.model.commands import Halt, Resume
from bot.model.errors import Failure
from bot.store.database import commit_rows
from tests.support.bench import full_disk
from tests.support.script import ACME


class Crash(BaseException):
    pass


def crash():
    raise Crash


def test_a_quote_is_in_the_trail_before_it_is_on_the_wire_at_the_cost_of_one_commit(bench):
    bench.engine.commit()
    seen = []
    bench.trail.after = lambda: seen.append((len(list(bench.trail.rows(kinds=["quoted"]))), len(bench.sent)))
    bench.quote()
    assert seen == [(1, 0)]


def test_a_burst_shares_its_commit(bench):
    commits = []
    bench.trail.after = lambda: commits.append(1)
    for number in range(50):
        bench.deliver("rq", "R", [(131, f"R{number}"), (48, ACME), (54, 1), (38, 1)])
    bench.step()
    assert (len(bench.priced()), len(commits)) == (50, 1)


def two_parts_of_a_list(bench):
    """Leaves the answers for the first part ready, and the second part waiting on the wire."""
    for number in range(2 * MANY_MESSAGES):
        bench.deliver("rq", "R", [(131, f"R{number}"), (48, ACME), (54, 1), (38, 1)])
    bench.pricer.collect = lambda wanted: []
    bench.engine.turn(bench.wire.take(MANY_MESSAGES))
    del bench.pricer.collect


def test_a_list_is_decided_while_its_earlier_quotes_are_committed_and_each_quote_waits_for_its_own_commit(bench):
    two_parts_of_a_list(bench)
    seen = []
    bench.trail.after = lambda: seen.append((len(list(bench.trail.rows(kinds=["quoted"]))), len(bench.sent)))
    with ThreadPoolExecutor(1) as thread:
        bench.engine.in_background = lambda work: seen.append(len(bench.state.rfos)) or thread.submit(work).result
        bench.kernel.turn()
    assert seen == [MANY_MESSAGES, (MANY_MESSAGES, 0), (2 * MANY_MESSAGES, 0)]
    assert len(bench.priced()) == 2 * MANY_MESSAGES


def test_when_the_commit_beside_a_list_fails_no_quote_leaves_and_no_row_is_lost(bench):
    two_parts_of_a_list(bench)
    bench.trail.before = full_disk
    bench.kernel.turn()
    bench.trail.before = lambda: None
    bench.wait(1)
    assert bench.priced() == []
    assert {bench.story(f"R{number}").reason for number in range(2 * MANY_MESSAGES)} == {"halted"}


def test_the_markets_close_among_a_list_stops_the_quotes_that_are_being_committed(bench):
    two_parts_of_a_list(bench)
    bench.deliver("tr", "h", [(340, 3)])
    bench.kernel.turn()
    assert (bench.priced(), bench.story("R0").reason) == ([], "market not open")


def test_a_withdrawal_does_not_wait_for_its_commit(bench):
    bench.live()
    seen = []
    bench.trail.before = lambda: seen.append(len(bench.withdrawals()))
    bench.command(Halt("now"))
    assert seen == [1]


def test_a_pass_reaches_the_disk_unprompted(bench):
    rfo = bench.request(size=0)
    bench.wait(0.1)
    assert bench.trail.about(rfo)[-1].kind == "passed"


def test_when_the_trail_fails_the_bot_withdraws_logs_out_loses_nothing_and_stays_halted(bench):
    live = bench.live()
    bench.trail.before = full_disk
    unsent = bench.request()
    assert (bench.priced(), len(bench.withdrawals(live)), bench.up) == ([live], 1, set())
    assert "disk is full" in bench.alerts[0].text
    bench.wait(10)
    assert bench.kept_out == {"rq", "tr"}
    bench.trail.before = lambda: None
    bench.wait(1)
    assert (bench.kept_out, bench.story(unsent).reason) == (set(), "halted")
    bench.restart()
    assert bench.reason() == "halted"
    bench.command(Resume("disk mended"))
    assert bench.reason() is None


def test_a_failure_to_stage_rows_halts_as_a_failed_commit_does(bench):
    bench.live()
    bench.trail.stage = lambda entries: full_disk()
    bench.market("open")  # Nobody waits for this row, so it is only staged.
    del bench.trail.stage
    assert (bench.engine.trail_failed, bench.state.halt is not None, len(bench.withdrawals())) == (True, True, 1)


def test_a_commit_that_fails_after_it_has_landed_is_not_written_twice(bench, monkeypatch):
    def lose_the_answer(connection):
        monkeypatch.undo()
        commit_rows(connection)
        raise OSError("connection lost")

    bench.engine.commit()
    monkeypatch.setattr("bot.store.trail.store.commit_rows", lose_the_answer)
    rfo = bench.request()
    bench.wait(1)
    assert ([row.kind for row in bench.trail.about(rfo)].count("quoted"), bench.priced()) == (1, [])
    assert not bench.engine.trail_failed


def test_a_crash_before_the_commit_leaves_the_request_to_be_resent(bench):
    bench.engine.commit()
    number, bench.trail.before = bench.state.numbers["rq"], crash
    with pytest.raises(Crash):
        bench.request(tags={131: "LOST"})
    bench.trail.before = lambda: None
    bench.restart(connect=False)
    assert (bench.state.numbers["rq"], bench.sent) == (number, [])
    with pytest.raises(Failure, match="no RFO"):
        bench.story("LOST")


def test_a_crash_after_the_commit_has_the_quote_withdrawn_and_its_id_never_used_again(bench):
    bench.trail.after = crash
    with pytest.raises(Crash):
        bench.request()
    bench.trail.after = lambda: None
    bench.restart()
    [withdrawal] = bench.sent
    assert bench.withdrawals() == [withdrawal]
    assert bench.quote()[117] != withdrawal[117]


@pytest.mark.parametrize("down_for", [0, 6, 60])
def test_a_quote_whose_sending_was_not_yet_noted_is_withdrawn_however_long_the_bot_was_down(bench, down_for):
    quote = bench.quote()
    bench.pause(down_for)
    bench.restart()
    assert (len(bench.withdrawals(quote)), bench.story(quote[117]).outcome) == (1, "quoted")


def test_a_new_cause_of_the_trails_failure_is_an_alert_and_the_same_one_is_not(bench):
    def another_bot():
        raise Failure("another bot has the lock")

    for cause in (full_disk, another_bot):
        bench.trail.before = cause
        bench.request()
        bench.wait(5)
    assert [alert.topic for alert in bench.alerts if alert.topic != "session"] == ["halt", "trail"]


def test_a_request_that_was_with_the_strategy_at_a_crash_is_passed(bench):
    bench.use("raise KeyboardInterrupt")
    with pytest.raises(KeyboardInterrupt):
        bench.request(tags={131: "HALF"})
    bench.engine.commit()
    bench.restart()
    assert bench.story("HALF").reason == "restarted"


def test_an_edit_while_a_request_is_with_the_strategy_has_the_new_one_price_it(bench):
    bench.deliver("rq", "R", [(131, "A"), (48, ACME), (54, 1), (38, 1)])
    bench.pricer.collect = lambda wanted: []
    bench.engine.turn(bench.wire.take(1))
    del bench.pricer.collect
    bench.use("return Quote(99)")
    assert (bench.story("A").price, bench.story("A").settings_version) == (99, 2)


def test_a_snapshot_and_the_rows_after_it_give_the_same_state_as_all_the_rows(bench):
    bench.hold({ACME: 50_000})
    fill = bench.fill(bench.live(), 40)
    bench.engine.commit()
    bench.trail.save_snapshot(encode_snapshot(bench.state))
    bench.correct(fill, 30, "99.5")
    bench.live()
    bench.engine.commit()
    restored = restore(bench.trail)
    restored.run = bench.state.run
    assert restored == bench.state


def test_a_snapshot_that_cannot_be_read_is_ignored(bench):
    bench.fill(bench.live())
    bench.trail.save_snapshot(b"rubbish")
    assert bench.positions() == {ACME: 100_000}
