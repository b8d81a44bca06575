"""A grid of strategies' params: the best is chosen on the earlier days, and judged on the later ones."""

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

from bot.backtest.parallel import Days
from bot.backtest.recording.packed import PackedRecording
from bot.backtest.results.figures import BOUNDS, LEAST_DAYS, resampling
from bot.backtest.run import Trial
from bot.backtest.study import Progress, split_days
from bot.config.file import problems
from bot.model.errors import Failure, UsageError
from bot.plugins.pricer import InProcessPricer

Runner = Callable[[PackedRecording, Sequence[Trial]], Iterable[tuple[int, Days]]]

MOST_POINTS = 10_000
_SUMMED = ("rfos", "quoted", *BOUNDS[1::2], "margin", "profit")


class Point(Struct):
    params: dict[str, Any]
    earlier: dict[str, float]
    later: dict[str, float]


class Swept(Struct):
    earlier_days: tuple[date, date]
    later_days: tuple[date, date]
    chosen: Point
    present: Point
    gain: float
    """Of the chosen point over the present settings, in dollars of profit on the later days."""
    gain_interval: tuple[float, float] | None
    points: list[Point]
    """Best first, by profit on the earlier days."""
    notes: list[str]


def read_grid(axes: Sequence[str], present: Trial) -> list[tuple[dict[str, Any], Trial]]:
    """Every point is checked here, so that a slip does not show only after an hour."""
    grid = dict(map(_axis, axes))
    if len(grid) < len(axes):
        raise UsageError("A param is named twice. Give all its values at once, as in margin=0.1,0.2,0.3.")
    if (size := prod(map(len, grid.values()))) > MOST_POINTS:
        raise UsageError(f"The grid has {size:,} points, and the most is {MOST_POINTS:,}. Give fewer values.")
    strategies = InProcessPricer(present.configured.plugins, present.configured.params).strategies
    known = {name: list(strategy.Params.model_fields) for name, strategy in strategies.items()}
    targets = {key: _targets(key, known) for key in grid}
    points = []
    for values in product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        changes: dict[str, dict[str, Any]] = {name: {} for name in known}
        for key, value in point.items():
            for name in targets[key]:
                changes[name][key.rpartition(".")[2]] = value
        settings = present.configured.settings
        routes = [
            route | {"params": route.get("params", {}) | changes[route["name"]]} for route in settings["strategy"]
        ]
        for strategy, route in zip(strategies.values(), routes, strict=True):
            _check(strategy.Params, route, point)
        configured = structs.replace(present.configured, settings=settings | {"strategy": routes})
        points.append((point, replace(present, configured=configured)))
    return points


def sweep(
    tape: PackedRecording, present: Trial, grid: list[tuple[dict[str, Any], Trial]], run: Runner, progress: Progress
) -> Swept:
    """Each point is one backtest from first day to last, so the later days start from its own inventory."""
    found: dict[int, Days] = {}
    progress(0, len(grid) + 1)
    for place, days in run(tape, [*(trial for _, trial in grid), present]):
        if any(figures["expected_face"] is None for figures in days.figures.values()):
            raise Failure(f"There is nothing to choose by. {days.notes[0]}")
        if len(days.figures) < 2:
            raise Failure("A sweep chooses on earlier days and reports on later ones, so it needs RFOs on two or more.")
        found[place] = days
        progress(len(found), len(grid) + 1)
    earlier, later = split_days(list(found[0].figures))
    points = [
        Point(params, _total(found[place], earlier), _total(found[place], later))
        for place, params in enumerate([*(params for params, _ in grid), {}])
    ]
    best, *others = sorted(range(len(grid)), key=lambda place: -points[place].earlier["profit"])
    gains = [_total(found[best], [day])["profit"] - _total(found[len(grid)], [day])["profit"] for day in later]
    interval, notes = None, [note for note in found[best].notes if not note.startswith("Intervals")]
    if (resamples := resampling(len(later))) is None:
        notes.append(f"An interval for the gain needs {LEAST_DAYS} later days, and there are {len(later)}.")
    else:
        low, high = np.percentile(resamples @ np.array(gains), (2.5, 97.5))
        interval = round(float(low), 2), round(float(high), 2)
    ranked = [points[place] for place in (best, *others)]
    spans = (earlier[0], earlier[-1]), (later[0], later[-1])
    return Swept(*spans, points[best], points[-1], round(sum(gains), 2), interval, ranked, notes)


def _axis(text: str) -> tuple[str, list[Any]]:
    key, _, values = (part.strip() for part in text.partition("="))
    if not key or not all(value.strip() for value in values.split(",")):
        raise UsageError(f"{text} is not a param with its values. Write margin=0.1,0.2,0.3.")
    return key, [_value(value.strip()) for value in values.split(",")]


def _value(text: str) -> Any:
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(f"value = {text}")["value"]
    return text


def _targets(key: str, known: dict[str, list[str]]) -> list[str]:
    """`STRATEGY.param` is one strategy's, and a bare name is that of every strategy that has it."""
    strategy, _, param = key.rpartition(".")
    if names := [name for name, params in known.items() if param in params and strategy in ("", name)]:
        return names
    listed = "; ".join(f"{name}: {', '.join(params) or 'none'}" for name, params in known.items())
    raise UsageError(f"No strategy has the param {key}. They have these. {listed}.")


def _check(model: type[BaseModel], route: dict[str, Any], point: dict[str, Any]) -> None:
    try:
        model(**route["params"])
    except ValidationError as error:
        faults = " ".join(problem for _, problem in problems(error, model))
        raise UsageError(f'The strategy "{route["name"]}" refuses {named(point)}: {faults}') from None


def named(point: dict[str, Any]) -> str:
    return " ".join(f"{key}={value}" for key, value in point.items()) or "present settings"


def _total(days: Days, period: list[date]) -> dict[str, float]:
    return {name: round(sum(days.figures[day][name] or 0 for day in period), 2) for name in _SUMMED}
