from datetime import timedelta

from bot.audit import portfolio
from bot.backtest.analysis import live_period
from bot.backtest.recording.recording import Recording
from tests.support.script import ACME, NOTE

DAY = 86_400


def test_todays_trades_and_report_need_no_rows_of_long_ago(bench):
    old = bench.fill(bench.live())
    bench.wait(3 * DAY)
    bench.hold({ACME: 100_000, NOTE: 30_000})
    bench.hold({NOTE: 50_000}, partial=True)
    bench.wait(3 * DAY)
    since = bench.now() - timedelta(minutes=1)
    bench.mark(ACME, 100)
    bench.bust(old)
    bench.fill(bench.live(size=20))
    bench.engine.commit()
    assert [trade["face"] for trade in portfolio.trades(bench.trail, since, None)] == [20_000]
    with Recording(bench.settings, since) as recording:
        assert recording.positions_start() >= next(bench.trail.rows(kinds=["booked"])).number
        assert live_period(recording).results.whole.values["peak_face"] == sum(bench.positions().values())
