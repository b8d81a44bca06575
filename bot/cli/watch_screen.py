"""The screen of `watch`."""

import time
from collections.abc import Callable, Iterable
from itertools import islice

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.rule import Rule
from rich.table import Table
from rich.text import Text

from bot.audit.narration import printable
from bot.core.risk.usage import LimitUsage
from bot.monitoring.watch import Dashboard

REFRESH_SECONDS = 0.5
BAR = 10
SIDE_BY_SIDE = 140
"""The width from which lists of RFOs and of fills fit in two columns."""
PLAIN = 160, 40
"""The width and the height when there is no terminal."""


def show(look: Callable[[], Dashboard], stopped: Callable[[], bool]) -> None:
    """Into a pipe or a file it prints one picture."""
    console = Console()
    if not console.is_terminal:
        Console(width=PLAIN[0]).print(draw(look(), *PLAIN))
        return
    with Live(console=console, screen=True, auto_refresh=False) as live:
        while not stopped():
            live.update(draw(look(), *console.size), refresh=True)
            time.sleep(REFRESH_SECONDS)


def draw(picture: Dashboard, width: int, height: int) -> RenderableType:
    today, status = picture.today, picture.status
    first, *rest = str(status).splitlines()
    counts = f"{today.rfos:,} RFOs, {today.quoted:,} quoted, {today.fills:,} fills"
    head = [
        _line(first, "bold green" if status.quoting else "bold red"),
        *map(_line, rest),
        _line(f"Today: {counts}. Bought {today.bought:,} and sold {today.sold:,} face."),
    ]
    fullest = sorted(picture.limits, key=lambda use: -use.share)
    quotes = (f"{each.face:>9,}  {each.id:12}  {each.side} {each.price}  {each.phase}" for each in picture.quotes)
    lists: dict[str, Iterable[Text]] = {
        "RFOs": (_line(str(line), "dim" if line.what == "pass" else "") for line in picture.rfos),
        "Live quotes": map(_line, quotes),
        "Fills": (_line(str(line), "green" if line.what == "fill" else "yellow") for line in picture.fills),
        "Events": map(_line, picture.events),
    }
    bands = 3 if width >= SIDE_BY_SIDE else 5
    rows = max((height - len(head)) // bands - 1, 1)
    limits = _box("Limit use", map(_use, fullest), rows)
    passes = _box("Passes", (_line(f"{count:>7,}  {reason}") for reason, count in today.passes.items()), rows)
    boxes = [_box(title, lines, rows) for title, lines in lists.items()]
    below = [_beside(boxes[0], boxes[1]), _beside(boxes[2], boxes[3])] if width >= SIDE_BY_SIDE else boxes
    return Group(*head, _beside(limits, passes, ratio=1 if width >= SIDE_BY_SIDE else 2), *below)


def _use(use: LimitUsage) -> Text:
    bar = ("#" * round(BAR * min(use.share, 1))).ljust(BAR, ".")
    text = f"{bar} {use.share:4.0%}  {use.rule} {use.value:,.0f} of {use.limit:,.0f}  {use.where}"
    return _line(text, "red" if use.share >= 0.9 else "yellow" if use.share >= 0.75 else "")


def _line(text: str, style: str = "") -> Text:
    return Text(printable(text), style, no_wrap=True, overflow="ellipsis")


def _box(title: str, lines: Iterable[Text], rows: int) -> RenderableType:
    """Always of one height, so that nothing jumps about."""
    shown = list(islice(lines, rows))
    return Group(Rule(title, align="left", style="dim"), *shown, *[Text()] * (rows - len(shown)))


def _beside(left: RenderableType, right: RenderableType, ratio: int = 1) -> RenderableType:
    grid = Table.grid(expand=True, padding=(0, 2))
    grid.add_column(ratio=ratio, no_wrap=True)
    grid.add_column(ratio=1, no_wrap=True)
    grid.add_row(left, right)
    return grid
