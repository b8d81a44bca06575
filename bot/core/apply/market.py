"""How changes in order books and in the yields of benchmarks change the state."""

from datetime import timedelta

from bot.core.state.state import State
from bot.model import facts, inputs
from bot.model.moment import Moment
from bot.valuation.curve_move import BenchmarkMarket

VALUATION_SECONDS = 1.0
"""How long after a benchmark moves the day's loss is checked, so that a burst of moves costs one check."""
POSITIONS_PER_SECOND = 2500
"""A larger portfolio waits longer, so that valuing it never takes more than about a quarter of the engine's time."""
KEPT_SAMPLES = 1500
"""At one sample a minute, this is a little over a day of a benchmark's yields."""


def on_book_changed(state: State, change: inputs.BookChanged, now: Moment) -> None:
    for rfo in state.rfos_in(change.security):
        rfo.book = change.book


def on_benchmark_observed(state: State, observed: facts.BenchmarkObserved, now: Moment) -> None:
    if observed.yield_ is None:
        benchmark = state.benchmarks[observed.bond]
        benchmark.lost = now.wall
    else:
        benchmark = state.benchmarks.setdefault(observed.bond, BenchmarkMarket(observed.yield_))
        benchmark.yield_, benchmark.lost = observed.yield_, None
    samples = benchmark.samples
    if len(samples) > 1 and samples[-1][0] - samples[-2][0] < timedelta(minutes=1):
        samples.pop()
    samples.append((now.wall, observed.yield_))
    del samples[:-KEPT_SAMPLES]
    if state.run.valuation_due is None:
        state.run.valuation_due = now.steady + max(VALUATION_SECONDS, len(state.positions.bonds) / POSITIONS_PER_SECOND)
