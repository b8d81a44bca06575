"""`rfobot audit replay`: makes every recorded decision again, to show that the same inputs give the same decisions."""

from collections.abc import Iterable, Iterator
from importlib.metadata import version
from itertools import zip_longest

from msgspec import Struct, to_builtins

from bot.core.apply import apply
from bot.core.core import Core
from bot.core.state.state import State
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.facts import PriceRequested
from bot.model.inputs import Configured, Input, Started, StrategyAnswered
from bot.model.reference import Reference
from bot.model.view import Pass, PricingJob, Quote, StrategyFault
from bot.plugins.pricer import InProcessPricer


class ReplayResult(Struct):
    """How many rows and strategy calls `audit replay` checked without finding a difference."""

    rows: int = 0
    strategy_calls: int = 0
    other_releases: int = 0
    """The number of rows that another release wrote. They are applied without being checked."""


def replay(entries: Iterable[tuple[int, Entry]], reference: Reference) -> ReplayResult:
    """Feeds the recorded inputs to a new core. Raises a Failure that describes the first decision that differs."""
    core, strategies, totals = Core(State(), reference), _StrategyChecker(), ReplayResult()
    release, same_release = version("rfobot"), True
    for number, (cause, *recorded) in _steps(entries):
        event = cause.record
        if isinstance(event, Started):
            same_release = event.release == release
        if not same_release:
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
                raise Failure(f"Row {number + offset} differs: {_describe_difference(then, now)}")
        strategies.remember_jobs(decided, core)
        totals.rows += 1 + len(recorded)
    return totals


class _StrategyChecker:
    """Calls each strategy again, from its recorded source, and compares its answer with the recorded one."""

    def __init__(self) -> None:
        self._pricer = InProcessPricer()
        self._loaded: Configured | None = None
        self._jobs: dict[int, PricingJob] = {}

    def remember_jobs(self, decided: list[Entry], core: Core) -> None:
        """Keeps the job of each price request until its answer comes, and drops those that nobody awaits."""
        for entry in decided:
            if isinstance(entry.record, PriceRequested) and (job := core.job(entry.record)):
                self._jobs[job.ask] = job
        if len(self._jobs) > 2 * len(core.state.rfos) + 1000:
            self._jobs = {ask: job for ask, job in self._jobs.items() if core.awaits(job.rfo.id, ask)}

    def check(self, number: int, answer: StrategyAnswered, core: Core) -> bool:
        """Compares one answer, and returns whether the strategy was called. A time-out or a crash is not repeated."""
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
                f'Row {number} differs: for {answer.rfo} the strategy "{job.strategy}" {_describe_answer(then)}, '
                f"and on replay it {_describe_answer(now)}. "
                "Does it read the clock, a random number or a file, or keep state between calls?"
            )
        return True


def _steps(entries: Iterable[tuple[int, Entry]]) -> Iterator[tuple[int, list[Entry]]]:
    """Yields each input's row number, and the input together with the facts that follow it."""
    first, step = 0, list[Entry]()
    for number, entry in entries:
        if step and isinstance(entry.record, Input):
            yield first, step
            step = []
        first = first if step else number
        step.append(entry)
    if step:
        yield first, step


def _describe_answer(result: Quote | Pass | StrategyFault | None) -> str:
    match result:
        case Quote():
            extras = {name: value for name, value in to_builtins(result).items() if name not in ("type", "price")}
            return f"quoted {result.price!r}" + (f" with {extras}" if extras else "")
        case Pass():
            return f'passed, saying "{result.reason}"'
        case StrategyFault():
            return f"failed ({result.error})"
    return "left its price as it was"


def _describe_difference(then: Entry | None, now: Entry | None) -> str:
    old = to_builtins(then.record) if then else {}
    new = to_builtins(now.record) if now else {}
    if old.get("kind") != new.get("kind"):
        return f"the trail has {old or 'nothing more'}, and the replay decided {new or 'nothing more'}."
    changed = [name for name in old | new if old.get(name) != new.get(name)]
    fields = [f"{name} was {old.get(name)} and is now {new.get(name)}" for name in changed]
    about = f" on {old['rfo']}" if "rfo" in old else ""
    return f"in the decision '{old['kind']}'{about}, {'; '.join(fields)}."
