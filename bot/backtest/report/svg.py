"""Drawing a chart as SVG. pygal lays it out, and the style sheet in the report's template colours it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pygal
from pygal.etree import etree

Point = tuple[float, float]
Tick = tuple[float, str]

_LAYOUT = {"width": 520, "height": 230, "margin": 6, "margin_right": 24, "min_scale": 3, "max_scale": 8}


class Series(NamedTuple):
    """One line or shaded band of a chart."""

    name: str
    style: str
    """A class in the template: "main", "other", a part of the profit, "band" for a filled outline, or "dots" for a
    line with its points shown."""
    points: Sequence[Point]


@dataclass
class Chart:
    """One chart of the report. Zero is always in view on its y axis."""

    title: str
    caption: str
    series: list[Series]
    x_ticks: Sequence[Tick] = ()
    """The labels of the x axis. Without them it shows round numbers."""
    percent: bool = False

    def drawing(self) -> str:
        """Returns the markup inside the `svg` element, without the script and the styles that pygal would add."""
        plot = pygal.XY(**_LAYOUT, show_legend=False, include_x_axis=True, truncate_label=-1)
        plot.x_labels = [{"value": x, "label": label} for x, label in self.x_ticks]
        plot.x_value_formatter, plot.value_formatter = "{:g}".format, _percent if self.percent else _amount
        for series in self.series:
            plot.add(series.name, series.points, show_dots=series.style == "dots", dots_size=3.5)
        drawing = plot.render_tree().find("g")
        for index, series in enumerate(self.series):
            for group in drawing.iterfind(f".//g[@class='series serie-{index} color-{index}']"):
                group.set("class", f"series {series.style}")
        return str(etree.tostring(drawing, encoding="unicode"))


def band(name: str, lower: Sequence[Point], upper: Sequence[Point]) -> Series:
    return Series(name, "band", [*lower, *reversed(upper), *lower[:1]])


def _percent(value: float) -> str:
    return f"{100 * value:g}%"


def _amount(value: float) -> str:
    """Writes thousands out in full, because M means a thousand to a bond trader and a million to others."""
    return f"{value / 1e6:,g}MM" if abs(value) >= 1e6 else f"{value:,g}"
