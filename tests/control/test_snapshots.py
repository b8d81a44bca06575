from bot.control.snapshots import read_trail_for_state
from bot.engine.follower import TrailFollower
from bot.system.locks import WRITING, lock
from tests.support.script import ACME


def test_a_command_renews_a_stale_snapshot_unless_somebody_is_writing(bench):
    bench.fill(bench.live())
    bench.engine.commit()
    bench.trail.save_snapshot(b"of another release")
    rows = bench.trail.head()[0]

    def start_of_follower(stale_rows):
        with read_trail_for_state(bench.settings, stale_rows) as trail:
            follower = TrailFollower(trail)
            return follower.row, follower.state.positions.face(ACME)

    with lock(bench.settings.data_dir, WRITING):
        assert start_of_follower(rows) == (0, 0)
    assert (start_of_follower(rows + 1), start_of_follower(rows)) == ((0, 0), (rows, 100_000))


def test_the_rows_that_a_start_had_to_apply_count_towards_the_next_snapshot(bench):
    bench.live()
    bench.engine.commit()
    bench.restart(connect=False)
    bench.engine.commit()
    bench.kernel.save_snapshot(least_rows=bench.trail.head()[0])
    assert TrailFollower(bench.trail).row == bench.trail.head()[0]
