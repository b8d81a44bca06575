"""Backtesting a grid of strategy params. The best point is chosen on the earlier days and judged on the later."""

import tomllib
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from itertools import product
from math import prod
from typing import Any

import numpy as np
from msgspec import Struct, structs
from pydantic import BaseModel, ValidationError

from bot.backtest.analysis import split_days
from bot.backtest.parallel import DailyFigures
from bot.backtest.recording.packed import PackedRecording
from bot.backtest.recording.recording import Progress
from bot.backtest.results.figures import MIN_DAYS_FOR_INTERVAL, confidence_interval, resample_days
from bot.backtest.run import RunSpec
from bot.config.problems import problems
from bot.model.errors import Failure, UsageError
from bot.plugins.pricer import InProcessPricer

Grid = list[tuple[dict[str, Any], RunSpec]]
"""The params of each point, with the backtest that tries them."""
Runner = Callable[[PackedRecording, Sequence[RunSpec]], Iterable[tuple[int, DailyFigures]]]

MAX_POINTS = 10_000
_SUMMED = ("rfos", "quoted", "certain_face", "expected_face", "possible_face", "margin", "profit")


class GridPoint(Struct):
    """One combination of params, with its totals over the earlier days and over the later days."""

    params: dict[str, Any]
    earlier: dict[str, float]
    later: dict[str, float]


class SweepResult(Struct):
    """The outcome of a sweep: the chosen point, how it compares with the present settings, and every point tried."""

    earlier_days: tuple[date, date]
    later_days: tuple[date, date]
    chosen: GridPoint
    present: GridPoint
    gain: float
    """The chosen point's profit on the later days, less that of the present settings, in dollars."""
    gain_interval: tuple[float, float] | None
    points: list[GridPoint]
    """The points in order of profit on the earlier days, best first."""
    notes: list[str]


def read_grid(axes: Sequence[str], present: RunSpec) -> Grid:
    """Expands arguments like `margin=0.1,0.2`. It checks every point, so that a mistake shows before the long run."""
    grid = dict(map(_parse_axis, axes))
    if len(grid) < len(axes):
        raise UsageError("A param is named twice. Give all its values at once, as in margin=0.1,0.2,0.3.")
    if (size := prod(map(len, grid.values()))) > MAX_POINTS:
        raise UsageError(f"The grid has {size:,} points, and the most is {MAX_POINTS:,}. Give fewer values.")
    strategies = InProcessPricer(present.configured.plugins, present.configured.params).strategies
    known = {name: list(strategy.Params.model_fields) for name, strategy in strategies.items()}
    targets = {key: _strategies_with(key, known) for key in grid}
    settings, points = present.configured.settings, []
    for values in product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        routes = [route | {"params": dict(route.get("params", {}))} for route in settings["strategy"]]
        for strategy, route in zip(strategies.values(), routes, strict=True):
            route["params"] |= {key.rpartition(".")[2]: point[key] for key in point if route["name"] in targets[key]}
            _check_params(strategy.Params, route, point)
        configured = structs.replace(present.configured, settings=settings | {"strategy": routes})
        points.append((point, replace(present, configured=configured)))
    return points


def sweep(recording: PackedRecording, present: RunSpec, grid: Grid, run: Runner, progress: Progress) -> SweepResult:
    """Runs each point as one backtest over all days, so that its later days start from its own inventory."""
    found: dict[int, DailyFigures] = {}
    progress(0, len(grid) + 1)
    for index, days in run(recording, [*(spec for _, spec in grid), present]):
        if any(figures["expected_face"] is None for figures in days.figures.values()):
            raise Failure(f"There is nothing to choose by. {days.notes[0]}")
        if len(days.figures) < 2:
            raise Failure("A sweep chooses on earlier days and reports on later ones, so it needs RFOs on two or more.")
        found[index] = days
        progress(len(found), len(grid) + 1)
    earlier, later = split_days(list(found[0].figures))
    points = [
        GridPoint(params, _total(found[index], earlier), _total(found[index], later))
        for index, params in enumerate([*(params for params, _ in grid), {}])
    ]
    order = sorted(range(len(grid)), key=lambda index: -points[index].earlier["profit"])
    best, baseline = found[order[0]], found[len(grid)]
    gains = [_total(best, [day])["profit"] - _total(baseline, [day])["profit"] for day in later]
    interval, notes = None, [note for note in best.notes if not note.startswith("Intervals")]
    if (resamples := resample_days(len(later))) is None:
        notes.append(f"An interval for the gain needs {MIN_DAYS_FOR_INTERVAL} later days, and there are {len(later)}.")
    else:
        interval = confidence_interval("profit", resamples @ np.array(gains))
    ranked = [points[index] for index in order]
    spans = (earlier[0], earlier[-1]), (later[0], later[-1])
    return SweepResult(*spans, ranked[0], points[-1], round(sum(gains), 2), interval, ranked, notes)


def _parse_axis(text: str) -> tuple[str, list[Any]]:
    key, _, values = (part.strip() for part in text.partition("="))
    if not key or not all(value.strip() for value in values.split(",")):
        raise UsageError(f"{text} is not a param with its values. Write margin=0.1,0.2,0.3.")
    return key, [_parse_value(value.strip()) for value in values.split(",")]


def _parse_value(text: str) -> Any:
    """Returns the text as a TOML value, or as a string if it is not one."""
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(f"value = {text}")["value"]
    return text


def _strategies_with(key: str, known: dict[str, list[str]]) -> list[str]:
    """Returns the strategies that a key sets: one for `STRATEGY.param`, and all that have it for a bare `param`."""
    strategy, _, param = key.rpartition(".")
    if names := [name for name, params in known.items() if param in params and strategy in ("", name)]:
        return names
    listed = "; ".join(f"{name}: {', '.join(params) or 'none'}" for name, params in known.items())
    raise UsageError(f"No strategy has the param {key}. They have these. {listed}.")


def _check_params(model: type[BaseModel], route: dict[str, Any], point: dict[str, Any]) -> None:
    try:
        model(**route["params"])
    except ValidationError as error:
        reasons = " ".join(problem for _, problem in problems(error, model))
        raise UsageError(f'The strategy "{route["name"]}" refuses {format_params(point)}: {reasons}') from None


def format_params(point: dict[str, Any]) -> str:
    """Returns a point's params as they are written on the command line."""
    return " ".join(f"{key}={value}" for key, value in point.items()) or "present settings"


def _total(days: DailyFigures, period: list[date]) -> dict[str, float]:
    return {name: round(sum(days.figures[day][name] or 0 for day in period), 2) for name in _SUMMED}
