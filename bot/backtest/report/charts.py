"""Where the marks of a chart go. The report's template draws them, and escapes every word."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import ceil, floor, log10

WIDTH, HEIGHT = 520, 230
LEFT, RIGHT, TOP, BOTTOM = 56, 504, 10, 204

Point = tuple[float, float]
Tick = tuple[float, str]


@dataclass
class Series:
    name: str
    style: str
    """A class in the template. "band" is a closed shape, and "dots" a line with its points shown."""
    points: Sequence[Point]


@dataclass
class Chart:
    title: str
    caption: str
    series: list[Series] = field(default_factory=list)
    """Empty if there is nothing to draw."""
    x_ticks: list[Tick] = field(default_factory=list)
    y_ticks: list[Tick] = field(default_factory=list)


def chart(title: str, caption: str, series: list[Series], x_ticks: Sequence[Tick] = (), percent: bool = False) -> Chart:
    """Scaled to the drawing, with zero always in view."""
    if not (points := [point for each in series for point in each.points]):
        return Chart(title, "The recording does not tell.")
    xs, ys = [x for x, _ in points], _round_numbers([0, *(y for _, y in points)])
    x_ticks = x_ticks or [(x, f"{x:g}") for x in _round_numbers(xs)]
    xs += [x for x, _ in x_ticks]
    least, across = min(xs), (max(xs) - min(xs)) or 1

    def left(x: float) -> float:
        return round(LEFT + 12 + (RIGHT - LEFT - 24) * (x - least) / across, 1)

    def down(y: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * (y - ys[0]) / (ys[-1] - ys[0]), 1)

    return Chart(
        title,
        caption,
        [Series(each.name, each.style, [(left(x), down(y)) for x, y in each.points]) for each in series if each.points],
        [(left(x), label) for x, label in x_ticks],
        [(down(y), f"{100 * y:g}%" if percent else _short(y)) for y in ys],
    )


def band(name: str, lower: Sequence[Point], upper: Sequence[Point]) -> Series:
    return Series(name, "band", [*lower, *reversed(upper)])


def _round_numbers(values: Sequence[float]) -> list[float]:
    """About five that span the values."""
    low, high = min(values), max(values)
    rough = (high - low if high - low > 1e-6 else abs(high) or 1) / 5
    unit = 10.0 ** floor(log10(rough))
    step = next(unit * multiple for multiple in (1, 2, 5, 10) if unit * multiple >= rough)
    first = floor(low / step)
    return [round(index * step, 9) for index in range(first, max(ceil(high / step), first + 1) + 1)]


def _short(value: float) -> str:
    """To a bond trader, M is a thousand, so thousands are written out."""
    return f"{value / 1e6:,g}MM" if abs(value) >= 1e6 else f"{value:,g}"
