"""Draws the screen of `rfobot watch`. `bot.monitoring.watch` gathers what it shows."""

import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from msgspec.structs import replace
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.rule import Rule
from rich.table import Table
from rich.text import Text

from bot.accounts.statement import LOSS_COVERS, Statement, in_words
from bot.audit.blotter import BlotterLine
from bot.core.risk.usage import LimitUsage
from bot.monitoring.watch import Dashboard
from bot.system.text import printable

REFRESH_SECONDS = 0.5
BAR_WIDTH = 10
TWO_COLUMN_WIDTH = 180
"""On a terminal at least this wide, the lists stand in two columns."""
ID_WIDTH = 110
"""In a list at least this wide, a bond has its ID and its whole name."""
PIPE_SIZE = 240, 40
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
        *map(_line, _profit_lines(dashboard.profit)),
    ]
    wide = width >= TWO_COLUMN_WIDTH
    has_ids = width // (1 + wide) >= ID_WIDTH
    names = {bond: name if has_ids else _shortened(name) for bond, name in dashboard.names.items()}
    longest = max(map(len, names.values()), default=0)

    def named(bond: str | None) -> str:
        name = names.get(bond or "")
        return f"{bond or '':12}  {name or '':{longest}}" if has_ids else f"{name or bond or '':{longest}}"

    def blotter_line(line: BlotterLine, style: str) -> Text:
        return _line(str(replace(line, id=named(line.id))), style)

    fullest = sorted(dashboard.limits, key=lambda use: -use.share)
    quotes = (f"{each.face:>9,}  {named(each.id)}  {each.side} {each.price}  {each.phase}" for each in dashboard.quotes)
    lists: dict[str, Iterable[Text]] = {
        "RFOs": (blotter_line(line, "dim" if line.what == "pass" else "") for line in dashboard.rfos),
        "Live quotes": map(_line, quotes),
        "Fills": (blotter_line(line, "green" if line.what == "fill" else "yellow") for line in dashboard.fills),
        "Events": map(_line, dashboard.events),
    }
    rows = max((height - len(head)) // (3 if wide else 5) - 1, 1)
    limits = _box("Limit use", (_usage_bar(use, dashboard.names) for use in fullest), rows)
    passes = _box("Passes", (_line(f"{count:>7,}  {reason}") for reason, count in today.passes.items()), rows)
    boxes = [_box(title, lines, rows) for title, lines in lists.items()]
    below = [_side_by_side(boxes[0], boxes[1]), _side_by_side(boxes[2], boxes[3])] if wide else boxes
    return Group(*head, _side_by_side(limits, passes, ratio=1 if wide else 2), *below)


def _shortened(name: str) -> str:
    """Cuts the issuer short, so that the coupon, the maturity and the price all fit in 80 columns."""
    issuer, *terms = name.rsplit(" ", 2)
    return " ".join([issuer[:9].rstrip(), *terms])


def _profit_lines(profit: Statement | None) -> Iterator[str]:
    if profit:
        yield f"Whole book's profit today: {profit.total:+z,.0f} ({in_words(profit.parts)})"
    if profit and profit.unvalued:
        bonds = ", ".join(each.name or each.id for each in profit.unvalued[:5])
        yield f"Positions left out of it, for want of a fair value: {len(profit.unvalued):,} ({bonds})"


def _usage_bar(use: LimitUsage, names: dict[str, str]) -> Text:
    where = LOSS_COVERS if use.rule == "max_daily_loss" else names.get(use.where, use.where)
    bar = ("#" * round(BAR_WIDTH * min(use.share, 1))).ljust(BAR_WIDTH, ".")
    text = f"{bar} {use.share:4.0%}  {use.rule} {use.value:,.0f} of {use.limit:,.0f}  {where}"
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
