"""Calls strategies, and checks everything that they return."""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import redirect_stdout
from decimal import Decimal
from numbers import Real

from bot.api import Strategy
from bot.model.inputs import StrategyAnswered
from bot.model.view import MAX_PRICE, Pass, Plugin, PricingJob, Quote, StrategyFault
from bot.plugins.loader import build_strategy, create_strategy, describe_error

MAX_TEXT_CHARACTERS = 500
MAX_MARGIN_PARTS = 20
MAX_FACE = 10**15

_NUMBERS = float, int, Decimal, Real


class InProcessPricer:
    """A pricer that calls strategies directly, with no time limit. When live, it runs inside the strategy worker."""

    def __init__(self, plugins: Sequence[Plugin] = (), params: Sequence[Mapping[str, object]] = ()) -> None:
        self._jobs: list[PricingJob] = []
        self.load(plugins, params)

    def load(self, plugins: Sequence[Plugin], params: Sequence[Mapping[str, object]]) -> None:
        with redirect_stdout(sys.stderr):
            self.strategies = {
                each.name: build_strategy(each, params[number], number) for number, each in enumerate(plugins)
            }
        self.reprices = tuple(type(each).reprice is not Strategy.reprice for each in self.strategies.values())
        """Whether each strategy, in the order of the settings, defines `reprice`."""

    def with_params(self, params: Sequence[Mapping[str, object]]) -> dict[str, Strategy]:
        """Returns the strategies as they would be with these parameters. Their source is not run again."""
        with redirect_stdout(sys.stderr):
            return {
                name: create_strategy(type(each), name, params[number], number)
                for number, (name, each) in enumerate(self.strategies.items())
            }

    @property
    def waiting(self) -> int:
        return len(self._jobs)

    def submit(self, job: PricingJob) -> None:
        self._jobs.append(job)

    def collect(self, wanted: Callable[[str, int], bool]) -> list[StrategyAnswered]:
        jobs, self._jobs = self._jobs, []
        return [self.answer(job) for job in jobs if wanted(job.rfo.id, job.ask)]

    def answer(self, job: PricingJob) -> StrategyAnswered:
        try:
            with redirect_stdout(sys.stderr):  # A strategy's prints must not get into a command's JSON.
                result = _call_and_check(self.strategies[job.strategy], job)
        except (Exception, SystemExit) as error:
            result = StrategyFault(_printable(describe_error(error)))
        return StrategyAnswered(job.rfo.id, job.ask, result)


def _call_and_check(strategy: Strategy, job: PricingJob) -> Quote | Pass | StrategyFault | None:
    repricing = job.view.quote is not None
    result = (strategy.reprice if repricing else strategy.price)(job.rfo, job.view)
    if isinstance(result, Pass):
        return Pass(_printable(result.reason) or "no reason given")
    if result is None and repricing:
        return None
    if not isinstance(result, Quote):
        return StrategyFault(f"it returned {_printable(repr(result))}, which is neither a Quote nor a Pass")
    price, face = _finite(result.price), _finite(1 if result.face is None else result.face)
    if price is None or not 0 < price < MAX_PRICE:
        return StrategyFault(f"its price, {_printable(repr(result.price))}, is not a bond's price")
    if face is None or not 0 < face < MAX_FACE:
        return StrategyFault(f"its face, {_printable(repr(result.face))}, is not a size")
    given = result.parts or {}
    parts = {_printable(name): part for name, value in given.items() if (part := _finite(value)) is not None}
    if len(parts) != len(given) or len(parts) > MAX_MARGIN_PARTS:
        return StrategyFault(f"the parts of its margin must be at most {MAX_MARGIN_PARTS} numbers, by name")
    return Quote(price, None if result.face is None else int(face), bool(result.all_or_none), parts or None)


def _finite(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, _NUMBERS):
        return None
    return float(value) if math.isfinite(value) else None


def _printable(text: object) -> str:
    cut = str(text)[:MAX_TEXT_CHARACTERS]
    return (cut if cut.isprintable() else "".join(each if each.isprintable() else " " for each in cut)).strip()
