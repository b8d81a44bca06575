"""Deciding the trail afresh, to show that the same inputs give the same decisions (promise 9)."""

from collections.abc import Iterable, Iterator
from importlib.metadata import version
from itertools import zip_longest

import msgspec

from bot.core.apply import apply
from bot.core.core import Core
from bot.core.state.state import State
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.facts import PriceRequested
from bot.model.inputs import Configured, Input, Record, Started, StrategyAnswered
from bot.model.reference import Reference
from bot.model.view import Pass, PricingJob, Quote, StrategyFault
from bot.plugins.pricer import InProcessPricer


class ReplayResult(msgspec.Struct):
    rows: int = 0
    strategy_calls: int = 0
    other_releases: int = 0
    """Rows that another release wrote. They are taken as they are."""


def replay(entries: Iterable[tuple[int, Entry]], reference: Reference) -> ReplayResult:
    """Fails at the first difference, and says what it is."""
    core, strategies, totals = Core(State(), reference), _Strategies(), ReplayResult()
    release, ours = version("rfobot"), True
    for number, (cause, *recorded) in _steps(entries):
        event = cause.record
        if isinstance(event, Started):
            ours = event.release == release
        if not ours:
            totals.other_releases += 1 + len(recorded)
            for entry in (cause, *recorded):
                apply(core.state, entry.record, entry.at)
            continue
        if not isinstance(event, Input):
            raise Failure(f"Row {number} is a decision with no input before it.")
        if isinstance(event, StrategyAnswered):
            totals.strategy_calls += strategies.check(number, event, core)
        decided = core.step(event, cause.at)[1:]
        for offset, (then, now) in enumerate(zip_longest(recorded, decided), 1):
            if then != now:
                raise Failure(f"Row {number + offset} differs: {_difference(then, now)}")
        strategies.note(decided, core)
        totals.rows += 1 + len(recorded)
    return totals


class _Strategies:
    """Calls each strategy again, from its recorded source."""

    def __init__(self) -> None:
        self._pricer = InProcessPricer()
        self._loaded: Configured | None = None
        self._jobs: dict[int, PricingJob] = {}

    def note(self, decided: list[Entry], core: Core) -> None:
        for entry in decided:
            if isinstance(entry.record, PriceRequested) and (job := core.job(entry.record)):
                self._jobs[job.ask] = job
        if len(self._jobs) > 2 * len(core.state.rfos) + 1000:
            self._jobs = {ask: job for ask, job in self._jobs.items() if core.awaits(job.rfo.id, ask)}

    def check(self, number: int, answer: StrategyAnswered, core: Core) -> bool:
        """Whether a strategy was called. A time-out or a crash is taken as recorded."""
        job, then = self._jobs.pop(answer.ask, None), answer.result
        if job is None or not core.awaits(answer.rfo, answer.ask):
            return False
        if isinstance(then, StrategyFault) and (then.timed_out or then.died):
            return False
        if (configured := core.state.configured) and configured is not self._loaded:
            try:
                self._pricer.load(configured.plugins, configured.params)
            except Failure as failure:
                raise Failure(f"Row {number} cannot be replayed. {failure}") from None
            self._loaded = configured
        now = self._pricer.answer(job).result
        if now != then and not (isinstance(now, StrategyFault) and isinstance(then, StrategyFault)):
            raise Failure(
                f'Row {number} differs: for {answer.rfo} the strategy "{job.strategy}" {_said(then)}, and on replay it '
                f"{_said(now)}. Does it read the clock, a random number or a file, or keep state between calls?"
            )
        return True


def _steps(entries: Iterable[tuple[int, Entry]]) -> Iterator[tuple[int, list[Entry]]]:
    """Each input with the facts after it, and its row's number."""
    first, step = 0, list[Entry]()
    for number, entry in entries:
        if step and isinstance(entry.record, Input):
            yield first, step
            step = []
        first = first if step else number
        step.append(entry)
    if step:
        yield first, step


def _said(result: Quote | Pass | StrategyFault | None) -> str:
    match result:
        case Quote():
            extras = {name: value for name, value in _values(result).items() if name not in ("type", "price")}
            return f"quoted {result.price!r}" + (f" with {extras}" if extras else "")
        case Pass():
            return f'passed, saying "{result.reason}"'
        case StrategyFault():
            return f"failed ({result.error})"
    return "left its price as it was"


def _difference(then: Entry | None, now: Entry | None) -> str:
    old, new = (_values(entry.record) if entry else {} for entry in (then, now))
    if old.get("kind") != new.get("kind"):
        return f"the trail has {old or 'nothing more'}, and the replay decided {new or 'nothing more'}."
    fields = [
        f"{name} was {old.get(name)} and is now {new.get(name)}" for name in old | new if old.get(name) != new.get(name)
    ]
    return f"in the decision '{old['kind']}' on {old.get('rfo', 'the book')}, {'; '.join(fields)}."


def _values(record: Record | Quote) -> dict[str, object]:
    return dict(msgspec.to_builtins(record))
