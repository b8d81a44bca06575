"""Draws the screen of `rfobot watch`. `bot.monitoring.watch` gathers what it shows."""

import time
from collections.abc import Callable, Iterable
from itertools import islice

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.rule import Rule
from rich.table import Table
from rich.text import Text

from bot.core.risk.usage import LimitUsage
from bot.monitoring.watch import Dashboard
from bot.system.text import printable

REFRESH_SECONDS = 0.5
BAR_WIDTH = 10
TWO_COLUMN_WIDTH = 140
"""On a terminal at least this wide, the lists stand in two columns."""
PIPE_SIZE = 160, 40
"""The width and the height when there is no terminal."""


def show(read_dashboard: Callable[[], Dashboard], stopped: Callable[[], bool]) -> None:
    """Redraws the screen until it is stopped. Into a pipe or a file it prints the screen once."""
    console = Console()
    if not console.is_terminal:
        Console(width=PIPE_SIZE[0]).print(draw(read_dashboard(), *PIPE_SIZE))
        return
    with Live(console=console, screen=True, auto_refresh=False) as live:
        while not stopped():
            live.update(draw(read_dashboard(), *console.size), refresh=True)
            time.sleep(REFRESH_SECONDS)


def draw(dashboard: Dashboard, width: int, height: int) -> RenderableType:
    today, status = dashboard.today, dashboard.status
    first, *rest = str(status).splitlines()
    counts = f"{today.rfos:,} RFOs, {today.quoted:,} quoted, {today.fills:,} fills"
    head = [
        _line(first, "bold green" if status.quoting else "bold red"),
        *map(_line, rest),
        _line(f"Today: {counts}. Bought {today.bought:,} and sold {today.sold:,} face."),
    ]
    fullest = sorted(dashboard.limits, key=lambda use: -use.share)
    quotes = (f"{each.face:>9,}  {each.id:12}  {each.side} {each.price}  {each.phase}" for each in dashboard.quotes)
    lists: dict[str, Iterable[Text]] = {
        "RFOs": (_line(str(line), "dim" if line.what == "pass" else "") for line in dashboard.rfos),
        "Live quotes": map(_line, quotes),
        "Fills": (_line(str(line), "green" if line.what == "fill" else "yellow") for line in dashboard.fills),
        "Events": map(_line, dashboard.events),
    }
    wide = width >= TWO_COLUMN_WIDTH
    rows = max((height - len(head)) // (3 if wide else 5) - 1, 1)
    limits = _box("Limit use", map(_usage_bar, fullest), rows)
    passes = _box("Passes", (_line(f"{count:>7,}  {reason}") for reason, count in today.passes.items()), rows)
    boxes = [_box(title, lines, rows) for title, lines in lists.items()]
    below = [_side_by_side(boxes[0], boxes[1]), _side_by_side(boxes[2], boxes[3])] if wide else boxes
    return Group(*head, _side_by_side(limits, passes, ratio=1 if wide else 2), *below)


def _usage_bar(use: LimitUsage) -> Text:
    bar = ("#" * round(BAR_WIDTH * min(use.share, 1))).ljust(BAR_WIDTH, ".")
    text = f"{bar} {use.share:4.0%}  {use.rule} {use.value:,.0f} of {use.limit:,.0f}  {use.where}"
    return _line(text, "red" if use.share >= 0.9 else "yellow" if use.share >= 0.75 else "")


def _line(text: str, style: str = "") -> Text:
    return Text(printable(text), style, no_wrap=True, overflow="ellipsis")


def _box(title: str, lines: Iterable[Text], rows: int) -> RenderableType:
    """Returns a titled list that is always `rows` high, so that the screen does not jump about."""
    shown = list(islice(lines, rows))
    return Group(Rule(title, align="left", style="dim"), *shown, *[Text()] * (rows - len(shown)))


def _side_by_side(left: RenderableType, right: RenderableType, ratio: int = 1) -> RenderableType:
    grid = Table.grid(expand=True, padding=(0, 2))
    grid.add_column(ratio=ratio, no_wrap=True)
    grid.add_column(ratio=1, no_wrap=True)
    grid.add_row(left, right)
    return grid
