"""The work of the `backtest` and `report` commands: one backtest, two compared, or a period as it really went."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, TextIO

from pydantic import ValidationError

from bot.backtest.recording.events import AnyRequest
from bot.backtest.recording.recording import POSITION_KINDS, Progress, Recording
from bot.backtest.results.figures import summarise
from bot.backtest.results.scoring import Analysis, score
from bot.backtest.results.tally import RFO_KINDS, Tally
from bot.backtest.run import Backtest, RunSpec, play_in_turns
from bot.backtest.second_core import SecondCore
from bot.config.file import MAX_BYTES, load_settings, parse_toml, read_at_most
from bot.config.problems import problems
from bot.config.settings import Settings
from bot.model.errors import Failure, UsageError
from bot.plugins.pricer import InProcessPricer
from bot.plugins.sources import load_in_process
from bot.plugins.versions import with_changes
from bot.system.interpreter import usable_cores

RFOS_PER_PROGRESS = 500
LEAST_RFOS_FOR_SECOND_CORE = 5000
"""A shorter backtest is nearly over by the time that a child process has started."""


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
    specs = [each for each in (spec, present) if each]
    runs, settings = [Backtest(each, recording.archive) for each in specs], [each.settings for each in specs]
    turns = recording.turns()
    if recording.requests < LEAST_RFOS_FOR_SECOND_CORE or usable_cores() < 2:
        analysis = score(settings, recording.archive, play_in_turns(runs, recording.shown(turns, progress)), out)
    else:
        with SecondCore(recording, settings, out) as child:
            analysis = child.score(play_in_turns(runs, recording.shown(child.take_over(turns), progress)))
    return replace(analysis, changes=tuple(_describe_changes(spec, present))) if present else analysis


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


def _describe_changes(tried: RunSpec, present: RunSpec) -> Iterator[str]:
    """Yields a line for each changed setting. A strategy that is removed is named once, and not key by key."""
    edit = with_changes(tried.configured, present.configured, owner="")
    new, old = ([route.name for route in spec.settings.strategy] for spec in (tried, present))
    if new != old:
        yield f"strategies: {', '.join(old)} -> {', '.join(new)}"
    omitted = [f"strategy.{name}.{key}" for name in new for key in ("name:", "place:")]
    omitted += [f"strategy.{name}." for name in old if name not in new]
    yield from (change for change in (edit.changes if edit else ()) if not change.startswith(tuple(omitted)))


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    tables = {key for key, value in changes.items() if isinstance(value, dict) and isinstance(base.get(key), dict)}
    return base | changes | {key: _merged(base[key], changes[key]) for key in tables}
