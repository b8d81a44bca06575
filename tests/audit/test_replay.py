"""Every test on the bench ends with a replay of its trail, so these are about replays that fail."""

from decimal import Decimal

import pytest
from msgspec.structs import replace

from bot.audit.replay import replay
from bot.model.errors import Failure
from bot.model.facts import Quoted
from bot.model.inputs import Started, StrategyAnswered
from bot.model.view import StrategyFault
from tests.support.script import ACME


def rewritten(bench, kind, **changes):
    bench.engine.commit()
    for number, entry in bench.trail.entries():
        yield number, replace(entry, record=replace(entry.record, **changes)) if type(entry.record) is kind else entry


@pytest.mark.parametrize("noise", ["random.random()", "time.perf_counter() % 1"])
def test_a_strategy_that_draws_a_number_or_reads_the_clock_is_caught(bench, noise):
    bench.use(f"return Quote(99 + {noise} / 1e6)")
    bench.replays, rfo = False, bench.request()
    with pytest.raises(Failure, match=f'for {rfo} the strategy "own" quoted 99.*random number'):
        replay(bench.trail.entries(), bench.reference)


def test_a_decision_that_differs_is_reported_with_its_row_and_field(bench):
    bench.live()
    with pytest.raises(
        Failure, match=r"Row \d+ differs: in the decision 'quoted' on RFO-1, price was 99.9 and is now 99.750"
    ):
        replay(rewritten(bench, Quoted, price=Decimal("99.9")), bench.reference)


def test_the_source_and_data_of_the_time_are_used_not_todays(bench):
    for price in (99.1, 99.2):
        bench.use(f"return Quote({price})")
        bench.live()
        bench.mark(ACME, price + 1)
    (bench.folder / "own.py").unlink()
    assert replay(bench.trail.entries(), bench.reference).strategy_calls == 2


def test_a_time_out_is_taken_as_recorded(bench):
    bench.pricer.answer = lambda job: StrategyAnswered(job.rfo.id, job.ask, StrategyFault("slow", timed_out=True))
    assert bench.reason() == "strategy timed out"
    assert replay(bench.trail.entries(), bench.reference).strategy_calls == 0


def test_rows_from_another_release_are_counted_and_not_decided_again(bench):
    bench.live()
    totals = replay(rewritten(bench, Started, release="0.0.1"), bench.reference)
    assert (totals.rows, totals.other_releases) == (0, bench.trail.head()[0])
