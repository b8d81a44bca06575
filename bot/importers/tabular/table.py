"""The one table reader: it finds the header, hands over the rows, and accounts for those that are skipped."""

import csv
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any, TypeVar

from msgspec import Struct

from bot.bonds.identifiers import source_of
from bot.importers.options import ImportOptions
from bot.importers.tabular.cells import SHEET_ERRORS, Unreadable, text_of, word_of
from bot.importers.tabular.files import Delimited, Grid, Progress, Rows
from bot.importers.tabular.header import LIKE_A_NUMBER, find_header
from bot.importers.tabular.layout import (
    IDENTIFIERS,
    Column,
    Layout,
    check_header,
    match_columns,
    read_map,
    split_unit,
)
from bot.model.errors import Failure

T = TypeVar("T")

MAX_LISTED = 1000

Parser = Callable[[str], Any]
Values = dict[str, Any]
"""A row's cells by field, as parsed. A blank one is left out."""

_LIKE_AN_ID = re.compile(r"(?=.*\d)[\w.+*@#/-]{5,14}")
_BRIEF = re.compile(r"\w[^ :]*( [^ :]+){0,2}")
_TOTAL = re.compile(r"(?i)\W*((\w+ ){0,3}(sub-?)?totals?( (face|par|[a-z]+s))?( \(.{0,40}\))?|sum)\W*")
_NO_BOND = re.compile(r"(?i)\W*(\w{2,3} )?cash\b|us dollars?$|(date )?(as of|downloaded|exported|printed)\b")
_CASH_CLASS = re.compile(r"(?i)cash (and|&)\b.*|money market( funds?)?")


class Cash(Unreadable):
    """A row that is skipped with no bond lost, though it has an identifier."""


class SkippedRow(Struct, frozen=True):
    line: int
    cause: str


class Table:
    def __init__(
        self,
        grids: Sequence[Grid],
        layout: Layout,
        options: ImportOptions,
        progress: Progress | None = None,
        also: Sequence[str] = (),
    ) -> None:
        """`also` names fields that `--map` may set for another reading of the same file."""
        self.layout, self.options, self._progress = layout, options, progress
        self._chosen = read_map(options.map, list(dict.fromkeys([*layout.fields, *also])))
        header = find_header(grids, layout, self._chosen, options.sheet)
        self._grid, top, at, self.columns = header
        self._places = _places(self.columns)
        self.title_dates, self.title_unit = header.title_dates(), header.title_unit()
        self._header = top[at][1]
        check_header(self._header, self.columns, self._chosen)
        if len(self._header) == 1 and isinstance(self._grid, Delimited):
            self._grid = self._grid.undivided()  # A list of issuers has commas, and no reason to quote them.
        self._first = at + 1 + self._take_units([row for _, row in top[at + 1 : at + 2]])
        self._named = max(place for place, cell in enumerate(self._header) if cell.strip()) + 1
        self.line = 0
        self._row: list[str] = []
        self.skipped = 0
        self.skips: list[SkippedRow] = []
        """The first `MAX_LISTED` of them."""
        self.lost: SkippedRow | None = None
        """The first skipped row that may have stood for a bond, and not for cash or a total."""
        self.note_lines: list[int] = []
        """Those of the first rows that were taken for notes or totals."""
        self.warnings: list[str] = []

    def read(self, parsers: Mapping[str, Parser], build: Callable[[Values], T]) -> Iterator[T]:
        """Builds a value from each row. One that raises `Unreadable` is skipped, or ignored if a note."""
        return (value for value in self.attempt(parsers, build) if not isinstance(value, SkippedRow))

    def attempt(self, parsers: Mapping[str, Parser], build: Callable[[Values], T]) -> Iterator[T | SkippedRow]:
        cells = [
            (field, column.place, self.cell_reader(field, parsers[field]))
            for field, column in self.columns.items()
            if field in parsers
        ]
        width, spanned = len(self._header), self._named
        self._row = []
        for line, row in self._rows(self._progress):
            if line > self.line + 1:
                self._check_quotes(self._row)
            self.line, self._row = line, row
            try:
                if len(row) != width or width != spanned:
                    row = self._fitted(row)
                yield build({field: value for field, at, read in cells if (value := read(row[at])) is not None})
            except Unreadable as error:
                if skip := self._skip(row + [""] * width, error):
                    yield skip
        self._check_quotes(self._row)

    def ignore(self, field: str, headings: Sequence[str]) -> None:
        """Leaves the field unread if its column has one of the headings, unless `--map` chose it."""
        column = self.columns.get(field)
        if column and field not in self._chosen and word_of(split_unit(column.heading)[0]) in map(word_of, headings):
            del self.columns[field]

    def cell(self, field: str) -> str:
        """Of the row being read, as it was written."""
        column = self.columns.get(field)
        return self._row[column.place] if column and column.place < len(self._row) else ""

    def unread(self) -> list[str]:
        """The headings of the columns that give no field."""
        used = {column.place for column in self.columns.values()}
        return [text for place, cell in enumerate(self._header) if place not in used and (text := text_of(cell))]

    def classed_as_cash(self) -> bool:
        """Of the row being read. A bare "cash" is not enough, since that is also a type of account."""
        return any(_CASH_CLASS.fullmatch(text_of(cell)) for cell in self._row)

    def cell_reader(self, field: str, parse: Parser) -> Parser:
        """Gives None for a blank cell, and names the column and the cell if it is unreadable."""

        def read(cell: str) -> Any:
            if not (text := text_of(cell)):
                return None
            try:
                return parse(text)
            except Unreadable as error:
                raise Unreadable(f'{self.columns[field].heading} "{text[:60]}" {error}') from None

        # A million rows have only some thousands of different coupons, dates and issuers.
        return read if field in (*IDENTIFIERS, "description") else lru_cache(1 << 16)(read)

    def texts(self, fields: Sequence[str]) -> Iterator[tuple[str, str]]:
        """A separate pass over some columns, to learn how the file writes them. Blank cells are left out."""
        places = [(field, self.columns[field].place) for field in fields if field in self.columns]
        clean = lru_cache(1 << 14)(text_of)
        for _, row in self._rows(None) if places else ():
            for field, place in places:
                if place < len(row) and (text := clean(row[place])):
                    yield field, text

    def _rows(self, progress: Progress | None) -> Rows:
        return islice(self._grid.rows(progress), self._first, None)

    def _take_units(self, below: list[list[str]]) -> bool:
        """A row of units under the header belongs to it."""
        units = {place: split_unit(text_of(cell)) for row in below for place, cell in enumerate(row)}
        if not any(unit for _, unit in units.values()) or any(name.strip("([") for name, _ in units.values()):
            return False
        for field, column in self.columns.items():
            self.columns[field] = column._replace(unit=column.unit or units.get(column.place, ("", ""))[1])
        return True

    def _fitted(self, row: list[str]) -> list[str]:
        """A stray separator, as in an unquoted 1,000,000, puts every later cell in the wrong column."""
        width = len(self._header)
        if self._grid.separator and len(row) > self._named:
            split = self._grid.separator == "," and any(map(_split_thousands, row, row[1:]))
            spilled = any(map(str.strip, row[self._named :]))
            if (spilled or split) if len(row) > width else (spilled and split and row[self._named].isdecimal()):
                raise Unreadable(f"it has more cells than the header's {self._named}: quote any with a separator")
        return row + [""] * (width - len(row))

    def _check_quotes(self, row: list[str]) -> None:
        """A cell that holds a whole row comes of a quotation left open, which hides the rows after it."""
        if not (separator := self._grid.separator):
            return
        for hidden in (line for cell in row for line in cell.splitlines()[1:]):
            cells = next(csv.reader([hidden], delimiter=separator), [])
            if len(cells) >= self._named and any(self._signs_of_data(cells + [""] * len(self._header))):
                raise Failure(f"Line {self.line} opens a quotation that runs into the next rows. Close it.")

    def _signs_of_data(self, row: list[str]) -> Iterator[bool]:
        for field, column in self.columns.items():
            pattern = _LIKE_AN_ID.fullmatch if field in IDENTIFIERS else LIKE_A_NUMBER.match
            yield bool(pattern(text_of(row[column.place])))

    def _skip(self, row: list[str], cause: Unreadable) -> SkippedRow | None:
        if not any(map(text_of, row)) or self._is_heading(row):
            return None
        if self._is_note(row):
            self.note_lines += [self.line] * (len(self.note_lines) < MAX_LISTED)
            return None
        skip = SkippedRow(self.line, str(cause))
        self.skipped += 1
        if len(self.skips) < MAX_LISTED:
            self.skips.append(skip)
        if self.lost is not None or isinstance(cause, Cash):
            return skip
        if self._names_a_bond(row) or not any(map(_NO_BOND.match, map(text_of, row))):
            self.lost = skip
        return skip

    def _is_heading(self, row: list[str]) -> bool:
        """Printouts repeat the header on every page."""
        if any(self._signs_of_data(row)):
            return False
        columns = match_columns(row, self.layout, self._chosen)
        if self.layout.lacking(columns):
            return False
        if _places(columns) != self._places:
            raise Failure(f"Line {self.line} starts a second table with other columns. Split the file.")
        return True

    def _is_note(self, row: list[str]) -> bool:
        """A total, or a row with nothing like a number, and a gap or prose where a value is needed."""
        if self._names_a_bond(row):
            return False
        if _TOTAL.fullmatch(next(filter(None, map(text_of, row)), "")):
            return True
        if any(text_of(row[column.place]) in SHEET_ERRORS for column in self.columns.values()):
            return False
        brief = {field: at for field, at in self.columns.items() if _BRIEF.fullmatch(text_of(row[at.place]))}
        return not any(self._signs_of_data(row)) and bool(self.layout.lacking(brief))

    def _names_a_bond(self, row: list[str]) -> bool:
        ids = [text_of(row[self.columns[field].place]) for field in IDENTIFIERS if field in self.columns]
        astray = re.findall(r"\b[0-9A-Z]{9,12}\b", " ".join(row))
        return any(map(_LIKE_AN_ID.fullmatch, ids)) or any(map(source_of, astray))


def _places(columns: dict[str, Column]) -> dict[str, int]:
    return {field: column.place for field, column in columns.items()}


def _split_thousands(left: str, right: str) -> bool:
    return bool(re.fullmatch(r"[-$( ]*\d{1,3},\d{3}(\.\d*)?\)?", f"{left},{right}"))
