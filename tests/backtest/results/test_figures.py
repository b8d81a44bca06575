from datetime import timedelta

from tests.backtest.lab import DAY, backtested
from tests.support.bench import START


def test_intervals_come_from_resampling_days(make_bench):
    bench = make_bench(mode="shadow", limits={"max_mark_age": "30d"})
    for size in (100, 100, 100, 900, 900, 900):
        bench.request(size=size)
        bench.wait(DAY)
    found = backtested(bench)[0]
    # Six days drawn from these have a binomial count of quotes, which is 0 or 6 in 1.6% of draws each.
    assert (found["coverage"], found["intervals"]["coverage"]) == (0.5, (0.166667, 0.833333))
    assert backtested(bench, until=START + timedelta(days=3, hours=1))[0]["intervals"] == {}
