"""Finding a table's header among the titles, separators and sheets of a file."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from bot.importers.tabular.cells import text_of, word_of
from bot.importers.tabular.dates import DATE_IN_TEXT, in_usual_order
from bot.importers.tabular.files import Grid
from bot.importers.tabular.id_column import with_id_column
from bot.importers.tabular.layout import Column, Layout, check_header, match_columns, quoted_list
from bot.model.errors import Failure, UsageError

_WEEKDAY = re.compile(r"(?i)\b(mon|tues|wednes|thurs|fri|satur|sun)day")
LIKE_A_NUMBER = re.compile(r"[-+($ ]*\.?\d")
_TITLE_UNIT = re.compile(r"(?i)\bin (\$ ?)?(thousands|millions|'?000'?s)|\((\$ ?)?('?000'?s?|mm|thousands|millions)\)")
_PRINT_DATE_LABEL = re.compile("(?i)export|print|generat")


class Header(NamedTuple):
    """A row that may be the header: row `at` among the `top` rows of a grid, with the columns that it names.

    A header that is only implied stands first among them, as line 0.
    """

    grid: Grid
    top: list[tuple[int, list[str]]]
    at: int
    columns: dict[str, Column]

    def title_dates(self, layout: Layout) -> list[str]:
        """Returns the dates above the table that it is as of. A date of printing or of inception does not."""
        dates = [text for cell in self.top[self.at][1] if DATE_IN_TEXT.fullmatch(text := text_of(cell))]
        dates = dates if len(dates) == 1 else []
        for label, text in (each for _, row in self.top[: self.at] for each in _labelled_dates(row)):
            if layout.date_label.fullmatch(label) and not _PRINT_DATE_LABEL.search(label):
                dates.append(text)
        return dates

    def download_dates(self, layout: Layout) -> list[str]:
        """Returns the dates on which a line above or below the table says that it was taken from its source."""
        rows = [*(row for _, row in self.top[: self.at]), *self.grid.bottom()]
        firsts = (first for row in rows for first in _labelled_dates(row)[:1])
        return [text for label, text in firsts if layout.download_label.fullmatch(label)]

    def title_unit(self) -> str | None:
        """Returns words above the table such as "in thousands", unless they label a figure beside them."""
        for _, row in self.top[: self.at]:
            cells = [text for cell in row if (text := text_of(cell)) and not DATE_IN_TEXT.fullmatch(text)]
            if not any(map(LIKE_A_NUMBER.match, cells[1:])) and (match := _TITLE_UNIT.search(" ".join(cells))):
                return match[0]
        return None


def find_header(grids: Sequence[Grid], layout: Layout, mapped: dict[str, str], sheet: str | None) -> Header:
    """Returns the row that names the most columns, under whichever separator or on whichever sheet."""
    if sheet is not None:
        names = [grid.name for grid in grids]
        if not (grids := [grid for grid in grids if grid.name.casefold() == sheet.casefold()]):
            raise UsageError(f"--sheet {sheet}: the file has {quoted_list(names) or 'no sheets'}.")

    def score(header: Header) -> tuple[int, bool, int]:
        is_ours = not layout.heads_another_table(header.top[header.at][1])
        return -len(layout.missing(header.columns)), is_ours, len(header.columns)

    best, seen = [], []
    for grid in grids:
        top = grid.top()
        first = ",".join(map(text_of, top[0][1])) if top else ""
        top[:0] = [(0, text.split(",")) for row, text in layout.implied_headers.items() if row.fullmatch(first)]
        rows = [Header(grid, top, at, match_columns(row, layout, mapped)) for at, (_, row) in enumerate(top)]
        seen += [header for header in rows if not layout.missing(header.columns)]
        if top:
            header = max(rows, key=score)
            table = [row for _, row in top[header.at :]]
            best.append(header._replace(columns=with_id_column(header.columns, table, layout, mapped)))
    complete = [header for header in best if not layout.missing(header.columns)]
    if len(complete) > 1 and complete[0].grid.name:
        names = [header.grid.name for header in complete]
        if not (complete := [header for header in complete if word_of(header.grid.name) == layout.kind]):
            raise UsageError(f"Sheets {quoted_list(names)} could each hold the {layout.kind}. Choose with --sheet.")
    if not complete:
        raise _no_header_error(max(best, key=score, default=None), layout, mapped)
    found = max(complete, key=score)
    _check_titles(found, [header for header in seen if header.grid.name == found.grid.name], layout)
    return found


def _labelled_dates(row: list[str]) -> list[tuple[str, str]]:
    """Returns each date in a line of prose, after the words that lead up to it as `word_of` gives them."""
    line, start, found = in_usual_order(" ".join(filter(None, map(text_of, row)))), 0, []
    for match in DATE_IN_TEXT.finditer(line):
        found.append((word_of(_WEEKDAY.sub("", line[start : match.start()])), match[0]))
        start = match.end()
    return found


def _check_titles(found: Header, headers: list[Header], layout: Layout) -> None:
    """Refuses data above the header, which would go unread. It comes of sorting a sheet, or of a second table."""
    start = found.top[found.at][0]
    for header in headers:
        for line, row in header.top:
            if line < start and _is_data(row, header.columns, layout):
                raise Failure(
                    f"Line {line} has a {layout.row_noun} above the header on line {start}. "
                    "Put the header first, and each table in a file of its own."
                )


def _is_data(row: list[str], columns: dict[str, Column], layout: Layout) -> bool:
    """A title may hold an identifier too, but not in the column of identifiers with figures beside it."""
    cells = {field: text_of(row[column.place]) for field, column in columns.items() if column.place < len(row)}
    others = [text for field, text in cells.items() if field not in layout.id_fields]
    has_id = any(layout.is_id(cells.get(field, "").upper()) for field in layout.id_fields)
    is_list = columns.keys() <= {*layout.id_fields, layout.name_field}
    return has_id and (is_list or any(map(LIKE_A_NUMBER.match, others)))


def _no_header_error(nearest: Header | None, layout: Layout, mapped: dict[str, str]) -> Failure:
    columns = nearest.columns if nearest else {}
    missing = layout.missing(columns)
    needs = "; ".join(" or ".join(group) for group in missing)
    if not (nearest and columns):
        return Failure(f"No header row was found. A {layout.kind} file needs columns headed: {needs}.")
    line, row = nearest.top[nearest.at]
    check_header(row, {}, layout, mapped)
    advice = "Rename the columns" if missing[0][0] == layout.series else f"Name it with --map {missing[0][0]}=COLUMN"
    headings = quoted_list([text_of(cell) for cell in row])
    return Failure(f"The header on line {line} has no column for: {needs}. It has {headings}. {advice}.")
