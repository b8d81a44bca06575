"""Finding a table's header among the titles, separators and sheets of a file."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from bot.bonds.identifiers import source_of
from bot.importers.tabular.cells import text_of, word_of
from bot.importers.tabular.dates import DATE_IN_TEXT
from bot.importers.tabular.files import Grid
from bot.importers.tabular.layout import IDENTIFIERS, Column, Layout, check_header, listed, match_columns
from bot.model.errors import Failure, UsageError

_DATE_LABEL = re.compile(
    r"|.*as(of|at)(date)?|(price|pricing|valuation|position|holdings|close|business|curve)?date"
    r"|.*(holdings|prices|marks|positions|curve|close|report)(for|on|at|of|dated)?"
)
_WEEKDAY = re.compile(r"(?i)\b(mon|tues|wednes|thurs|fri|satur|sun)day")
LIKE_A_NUMBER = re.compile(r"[-+($ ]*\.?\d")
_SCALED = re.compile(r"(?i)\bin (\$ ?)?(thousands|millions|'?000'?s)|\((\$ ?)?('?000'?s?|mm|thousands|millions)\)")
_OF_PRINTING = re.compile("(?i)export|print|generat")


class Header(NamedTuple):
    grid: Grid
    top: list[tuple[int, list[str]]]
    at: int
    columns: dict[str, Column]

    def title_dates(self) -> list[str]:
        """Dates above the table that say when it held. A date of printing or of inception does not."""
        dates = [text for cell in self.top[self.at][1] if DATE_IN_TEXT.fullmatch(text := text_of(cell))]
        dates = dates if len(dates) == 1 else []
        for _, row in self.top[: self.at]:
            title, start = " ".join(filter(None, map(text_of, row))), 0
            for match in DATE_IN_TEXT.finditer(title):
                label = _WEEKDAY.sub("", title[start : match.start()])
                if _DATE_LABEL.fullmatch(word_of(label)) and not _OF_PRINTING.search(label):
                    dates.append(match[0])
                start = match.end()
        return dates

    def title_unit(self) -> str | None:
        """Words above the table such as "in thousands", unless they label a figure beside them."""
        for _, row in self.top[: self.at]:
            cells = [text for cell in row if (text := text_of(cell)) and not DATE_IN_TEXT.fullmatch(text)]
            if not any(map(LIKE_A_NUMBER.match, cells[1:])) and (match := _SCALED.search(" ".join(cells))):
                return match[0]
        return None


def find_header(grids: Sequence[Grid], layout: Layout, chosen: dict[str, str], sheet: str | None) -> Header:
    """The row that names the most columns, under whichever separator or on whichever sheet."""
    if sheet is not None:
        names = [grid.name for grid in grids]
        if not (grids := [grid for grid in grids if grid.name.casefold() == sheet.casefold()]):
            raise UsageError(f"--sheet {sheet}: the file has {listed(names) or 'no sheets'}.")

    def merit(header: Header) -> tuple[int, int]:
        return -len(layout.lacking(header.columns)), len(header.columns)

    best, seen = [], []
    for grid in grids:
        top = grid.top()
        rows = [Header(grid, top, at, match_columns(row, layout, chosen)) for at, (_, row) in enumerate(top)]
        seen += [header for header in rows if not layout.lacking(header.columns)]
        best += [max(rows, key=merit)] if top else []
    whole = [header for header in best if not layout.lacking(header.columns)]
    if len(whole) > 1 and whole[0].grid.name:
        names = [header.grid.name for header in whole]
        if not (whole := [header for header in whole if word_of(header.grid.name) == layout.kind]):
            raise UsageError(f"Sheets {listed(names)} could each hold the {layout.kind}. Choose with --sheet.")
    if not whole:
        raise _no_table(max(best, key=merit, default=None), layout, chosen)
    found = max(whole, key=merit)
    _check_titles(found, [header for header in seen if header.grid.name == found.grid.name])
    return found


def _check_titles(found: Header, headers: list[Header]) -> None:
    """What stands above the header is not read, so it must be no row of a table: this one, sorted, or another."""
    start = found.top[found.at][0]
    for header in headers:
        for line, row in header.top:
            if line < start and _is_data(row, header.columns):
                raise Failure(
                    f"Line {line} has a bond above the header on line {start}. "
                    "Put the header first, and each table in a file of its own."
                )


def _is_data(row: list[str], columns: dict[str, Column]) -> bool:
    """A title may name a bond or a fund too, but not in the column of identifiers with figures beside it."""
    cells = {field: text_of(row[column.place]) for field, column in columns.items() if column.place < len(row)}
    others = [text for field, text in cells.items() if field not in IDENTIFIERS]
    named = any(source_of(cells.get(field, "").upper()) for field in IDENTIFIERS)
    return named and (columns.keys() <= {*IDENTIFIERS, "issuer"} or any(map(LIKE_A_NUMBER.match, others)))


def _no_table(nearest: Header | None, layout: Layout, chosen: dict[str, str]) -> Failure:
    columns = nearest.columns if nearest else {}
    lacking = layout.lacking(columns)
    needs = "; ".join(" or ".join(group) for group in lacking).replace("tenor", 'tenors such as "10 Yr"')
    if not (nearest and columns):
        return Failure(f"No header row was found. A {layout.kind} file needs columns headed: {needs}.")
    line, row = nearest.top[nearest.at]
    check_header(row, {}, chosen)
    cure = "Rename the columns" if lacking[0] == ("tenor",) else f"Name it with --map {lacking[0][0]}=COLUMN"
    return Failure(
        f"The header on line {line} has no column for: {needs}. It has {listed(list(map(text_of, row)))}. {cure}."
    )
