"""The work of the `backtest` and `report` commands: one backtest, two compared, or a period as it really went."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from heapq import heappush, heappushpop
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

from pydantic import ValidationError

from bot.audit.export import write_csv
from bot.backtest.recording.events import AnyRequest, Recorded
from bot.backtest.recording.recording import POSITION_KINDS, RFOS_PER_PROGRESS, Progress, Recording
from bot.backtest.results import rows
from bot.backtest.results.figures import Results, summarise
from bot.backtest.results.tally import RFO_KINDS, Outcome, Tally
from bot.backtest.run import Backtest, RunSpec
from bot.config.file import MAX_BYTES, load_settings, parse_toml, read_at_most
from bot.config.problems import problems
from bot.config.settings import Settings
from bot.model.errors import Failure, UsageError
from bot.plugins.pricer import InProcessPricer
from bot.plugins.sources import load_in_process
from bot.plugins.versions import with_changes

DIFFERENCES_SHOWN = 10
_EVENTS_PER_TURN = 1000


@dataclass
class Analysis:
    """The results of a backtest and, if other settings were tried, their comparison with the present settings."""

    results: Results
    present: Results | None = None
    """The results of the present settings, if `results` are those of other settings."""
    changes: tuple[str, ...] = ()
    differing: int = 0
    """The number of RFOs that the two settings answered differently. `differences` has the rows of the largest."""
    differences: list[dict[str, Any]] = field(default_factory=list)

    def document(self) -> dict[str, Any]:
        if self.present is None:
            return self.results.document()
        comparison = {"changes": self.changes, "differing": self.differing, "differences": self.differences}
        return self.results.document() | {"present": self.present.document()} | comparison


def make_run_spec(settings: Settings, folder: Path, delay: float = 0.0, seed: int = 1) -> RunSpec:
    """Loads the strategies for a backtest. Shadow settings are run as live, to show what they would have traded."""
    live = settings.model_copy(update={"mode": "live"})
    return RunSpec(load_in_process(live, folder, InProcessPricer()), delay, seed)


def settings_to_try(path: Path, present: Settings, folder: Path) -> tuple[Settings, Path]:
    """Reads a whole settings file, or one with only the keys that differ from `present`.

    Returns the settings, and the folder that the paths of their strategies are relative to.
    """
    try:
        _, tables = parse_toml(read_at_most(path, MAX_BYTES + 1), path)
    except OSError as error:
        raise UsageError(f"--try {path} cannot be read: {error.strerror}.") from None
    if tables.keys() >= {"venue", "limits", "strategy"}:
        return load_settings(path), path.parent
    try:
        settings = Settings.model_validate(_merged(present.public(), tables))
    except ValidationError as error:
        raise UsageError("\n".join(f"{path}: {problem}" for _, problem in problems(error, Settings))) from None
    return settings, path.parent if "strategy" in tables else folder


def backtest(
    recording: Recording,
    spec: RunSpec,
    present: RunSpec | None = None,
    out: TextIO | None = None,
    progress: Progress = lambda done, total: None,
) -> Analysis:
    """Runs `spec`, and `present` beside it if that is given. Writes a row of CSV for each RFO to `out`."""
    runs = [Backtest(each, recording.archive) for each in (spec, present) if each]
    events, headings = recording.events(progress), rows.headings(compared=present is not None)
    widest, differing = list[tuple[float, int, tuple[Outcome, ...]]](), 0

    def lines() -> Iterator[Iterable[object]]:
        nonlocal differing
        yield headings
        for outcomes in _run_in_turns(runs, events):
            if present and (dollars := _dollars_apart(*outcomes)):
                differing += 1
                push = heappush if len(widest) < DIFFERENCES_SHOWN else heappushpop
                push(widest, (dollars, -differing, outcomes))
            yield rows.row(*outcomes) if out else ()

    write_csv(lines(), out) if out else deque(lines(), maxlen=0)
    results = [summarise(run.tally) for run in runs]
    if present is None:
        return Analysis(results[0])
    differences = [dict(zip(headings, rows.row(*each), strict=True)) for _, _, each in sorted(widest, reverse=True)]
    return Analysis(results[0], results[1], tuple(_describe_changes(spec, present)), differing, differences)


def live_period(recording: Recording, progress: Progress = lambda done, total: None) -> Analysis:
    """Returns the results of what the bot really did in the recording's period."""
    if not recording.own_requests:
        period = " in that period" if recording.since or recording.until else ""
        advice = "Imported logs are for `rfobot backtest`" if recording.requests else "`rfobot run` records them"
        raise Failure(f"The trail has no RFOs{period}. {advice}.")
    tally = Tally(recording.settings, recording.archive, backtest=False)
    kinds = *RFO_KINDS, *POSITION_KINDS, "halted"
    for _, entry in recording.entries(kinds, earlier=POSITION_KINDS, after=recording.positions_start()):
        tally.read((entry,))
        if isinstance(entry.record, AnyRequest):
            deque(tally.settled(), maxlen=0)
            if not tally.rfos % RFOS_PER_PROGRESS:
                progress(tally.rfos, recording.own_requests)
    deque(tally.finish(), maxlen=0)
    return Analysis(summarise(tally))


def split_days(days: list[date]) -> tuple[list[date], list[date]]:
    """Returns the first two thirds of the days, to learn from, and the last third, to validate on."""
    cut = len(days) - max(round(len(days) / 3), 1)
    return days[:cut], days[cut:]


def _run_in_turns(runs: list[Backtest], events: Iterator[Recorded]) -> Iterator[tuple[Outcome, ...]]:
    """Yields each RFO's outcome in every run. Runs take turns, so progress covers them all and no backlog grows."""
    waiting = [deque[Outcome]() for _ in runs]
    while chunk := list(islice(events, _EVENTS_PER_TURN)):
        for run, outcomes in zip(runs, waiting, strict=True):
            outcomes.extend(run.play(chunk))
        while all(waiting):
            yield tuple(map(deque.popleft, waiting))
    yield from zip(*(chain(outcomes, run.finish()) for run, outcomes in zip(runs, waiting, strict=True)), strict=True)


def _describe_changes(tried: RunSpec, present: RunSpec) -> Iterator[str]:
    """Yields a line for each changed setting. A strategy that is removed is named once, and not key by key."""
    edit = with_changes(tried.configured, present.configured, owner="")
    new, old = ([route.name for route in spec.settings.strategy] for spec in (tried, present))
    if new != old:
        yield f"strategies: {', '.join(old)} -> {', '.join(new)}"
    omitted = [f"strategy.{name}.{key}" for name in new for key in ("name:", "place:")]
    omitted += [f"strategy.{name}." for name in old if name not in new]
    yield from (change for change in (edit.changes if edit else ()) if not change.startswith(tuple(omitted)))


def _dollars_apart(tried: Outcome, present: Outcome) -> float:
    """Returns the dollars of margin between two answers to one RFO. Against a pass, that is the whole margin."""
    if (tried.last_price, tried.quoted_face) == (present.last_price, present.quoted_face):
        return 0.0
    tried_dollars, present_dollars = (
        (each.margin or 0.0) * each.quoted_face * each.principal / 100 for each in (tried, present)
    )
    # Answers that differ must count, even if their margins are equal.
    return abs(tried_dollars - present_dollars) or 1e-9


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    tables = {key for key, value in changes.items() if isinstance(value, dict) and isinstance(base.get(key), dict)}
    return base | changes | {key: _merged(base[key], changes[key]) for key in tables}
