"""The routine that every driver shares, and the follower of its trail."""

from bot.engine.follower import TrailFollower
from bot.model.inputs import Stopping
from tests.support.script import ACME


def test_stopping_withdraws_waits_for_the_confirmation_logs_out_and_leaves_a_snapshot(bench):
    quote, steps = bench.live(), []

    def confirm():
        steps.append("turn")
        bench.cancel(bench.withdrawals(quote)[0])

    bench.kernel.stop(confirm, lambda: steps.append("log out"))
    assert (steps, bench.state.on_the_book) == (["turn", "log out"], 0)
    assert bench.trail.snapshot()[0] == bench.trail.head()[0]


def test_stopping_gives_up_on_a_confirmation_after_three_seconds(bench):
    bench.live()
    started = bench.clock().steady
    bench.kernel.stop(lambda: bench.wait(0.5), lambda: None)
    assert (bench.clock().steady - started, bench.state.on_the_book) == (3, 1)


def test_a_follower_keeps_up_with_the_trail_and_gathers_no_timers(bench):
    follower = TrailFollower(bench.trail)
    for fills in (1, 2):
        bench.fill(bench.live())
        bench.engine.commit()
        assert list(follower.read())
        assert (follower.state.positions.face(ACME), follower.state.run.timers) == (fills * 100_000, [])
    bench.step(Stopping())
    bench.engine.commit()
    assert [entry.record for entry in follower.read()] == [Stopping()]
