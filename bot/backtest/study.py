"""What `backtest` and `report` do: one run or two side by side, or a period as it really went."""

import tomllib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from heapq import heappush, heappushpop
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

from pydantic import ValidationError

from bot.audit.export import write_csv
from bot.backtest.recording.events import Recorded, Requests
from bot.backtest.recording.recording import POSITIONS, Recording
from bot.backtest.results import rows
from bot.backtest.results.figures import Results, summarise
from bot.backtest.results.tally import KINDS, Outcome, Tally
from bot.backtest.run import Backtest, Trial
from bot.config.encoding import decode
from bot.config.file import load_settings, problems
from bot.config.settings import Settings
from bot.model.errors import Failure, UsageError
from bot.plugins.pricer import InProcessPricer
from bot.plugins.versions import load_in_process, with_changes

Progress = Callable[[int, int], None]
"""So many done, of so many."""

DIFFERENCES_SHOWN = 10
_PROGRESS_EVERY = 500
_EVENTS_A_TURN = 1000


@dataclass
class Study:
    results: Results
    present: Results | None = None
    """The present settings' results, if `results` are those of others."""
    changes: tuple[str, ...] = ()
    differing: int = 0
    differences: list[dict[str, Any]] = field(default_factory=list)

    def document(self) -> dict[str, Any]:
        if self.present is None:
            return self.results.document()
        comparison = {"changes": self.changes, "differing": self.differing, "differences": self.differences}
        return self.results.document() | {"present": self.present.document()} | comparison


def trial_of(settings: Settings, folder: Path, delay: float = 0.0, seed: int = 1) -> Trial:
    """Shadow settings are tried as if live, since what they would have traded is the question."""
    live = settings.model_copy(update={"mode": "live"})
    return Trial(load_in_process(live, folder, InProcessPricer()), delay, seed)


def settings_to_try(path: Path, present: Settings, folder: Path) -> tuple[Settings, Path]:
    """A whole settings file, or only the keys that differ. Also the folder that its strategies' files count from."""
    try:
        tables = tomllib.loads(decode(path.read_bytes()))
    except OSError as error:
        raise UsageError(f"--try {path} cannot be read: {error.strerror}.") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}.") from None
    if tables.keys() >= {"venue", "limits", "strategy"}:
        return load_settings(path), path.parent
    try:
        return Settings.model_validate(
            _laid_over(present.public(), tables)
        ), path.parent if "strategy" in tables else folder
    except ValidationError as error:
        raise UsageError("\n".join(f"{path}: {problem}" for _, problem in problems(error, Settings))) from None


def backtest(
    recording: Recording,
    trial: Trial,
    present: Trial | None = None,
    out: TextIO | None = None,
    progress: Progress = lambda done, total: None,
) -> Study:
    """Writes a row of CSV for each RFO to `out`."""
    trials = [trial, present] if present else [trial]
    runs = [Backtest(each, recording.archive) for each in trials]
    events = counted(recording.events(), recording.requests, progress)
    widest, differing = list[tuple[float, int, dict[str, Any]]](), 0

    def lines() -> Iterator[Iterable[object]]:
        nonlocal differing
        yield rows.headings(compared=present is not None)
        for outcomes in _in_step(runs, events):
            if present and (gap := _gap(*outcomes)):
                differing += 1
                if len(widest) < DIFFERENCES_SHOWN or gap > widest[0][0]:
                    push = heappush if len(widest) < DIFFERENCES_SHOWN else heappushpop
                    push(widest, (gap, -differing, dict(zip(rows.headings(True), rows.row(*outcomes), strict=True))))
            yield rows.row(*outcomes) if out else ()

    write_csv(lines(), out) if out else _exhaust(lines())
    results = [summarise(run.tally) for run in runs]
    if present is None:
        return Study(results[0])
    differences = [row for _, _, row in sorted(widest, reverse=True)]
    return Study(results[0], results[1], tuple(_changes(trial, present)), differing, differences)


def live_period(recording: Recording, progress: Progress = lambda done, total: None) -> Study:
    if not recording.own_requests:
        period = " in that period" if recording.since or recording.until else ""
        cure = "Imported logs are for `rfobot backtest`" if recording.requests else "`rfobot run` records them"
        raise Failure(f"The trail has no RFOs{period}. {cure}.")
    tally = Tally(recording.settings, recording.archive, backtest=False)
    for _, entry in recording.entries((*KINDS, *POSITIONS, "halted"), earlier=POSITIONS):
        tally.read((entry,))
        if isinstance(entry.record, Requests):
            _exhaust(tally.settled())
            if not tally.rfos % _PROGRESS_EVERY:
                progress(tally.rfos, recording.own_requests)
    _exhaust(tally.finish())
    return Study(summarise(tally))


def counted(events: Iterable[Recorded], total: int, progress: Progress) -> Iterator[Recorded]:
    done = 0
    for event in events:
        if isinstance(event.record, Requests):
            done += 1
            if not done % _PROGRESS_EVERY:
                progress(done, total)
        yield event


def split_days(days: list[date]) -> tuple[list[date], list[date]]:
    """Two thirds to learn from, and the last third to check on."""
    cut = len(days) - max(round(len(days) / 3), 1)
    return days[:cut], days[cut:]


def _in_step(runs: list[Backtest], events: Iterator[Recorded]) -> Iterator[tuple[Outcome, ...]]:
    """Each RFO's outcome in every run. They take turns, so that progress is that of all and no backlog builds up."""
    waiting = [deque[Outcome]() for _ in runs]
    while chunk := list(islice(events, _EVENTS_A_TURN)):
        for run, outcomes in zip(runs, waiting, strict=True):
            outcomes.extend(run.play(chunk))
        while all(waiting):
            yield tuple(map(deque.popleft, waiting))
    yield from zip(*(chain(outcomes, run.finish()) for run, outcomes in zip(runs, waiting, strict=True)), strict=True)


def _changes(tried: Trial, present: Trial) -> Iterator[str]:
    """A strategy that goes is named once, and not key by key."""
    edit = with_changes(tried.configured, present.configured, owner="")
    new, old = ([route.name for route in trial.settings.strategy] for trial in (tried, present))
    if new != old:
        yield f"strategies: {', '.join(old)} -> {', '.join(new)}"
    untold = [f"strategy.{name}.{key}" for name in new for key in ("name:", "place:")]
    untold += [f"strategy.{name}." for name in old if name not in new]
    yield from (change for change in (edit.changes if edit else ()) if not change.startswith(tuple(untold)))


def _gap(tried: Outcome, present: Outcome) -> float:
    """The dollars at stake between two answers to one RFO. Against a pass, that is the quote's whole margin."""
    if (tried.last_price, tried.quoted_face) == (present.last_price, present.quoted_face):
        return 0.0
    ours, theirs = ((each.margin or 0.0) * each.quoted_face / 100 for each in (tried, present))
    return abs(ours - theirs) or 1e-9


def _laid_over(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    tables = {key for key, value in changes.items() if isinstance(value, dict) and isinstance(base.get(key), dict)}
    return base | changes | {key: _laid_over(base[key], changes[key]) for key in tables}


def _exhaust(values: Iterable[object]) -> None:
    for _ in values:
        pass
