"""The one table reader: it finds the header, hands over the rows, and accounts for those that are skipped."""

import csv
import re
from bisect import insort
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import islice
from operator import attrgetter
from typing import Any, Generic, TypeVar

from msgspec import Struct

from bot.importers.tabular.cells import Unreadable, text_of, word_of
from bot.importers.tabular.files import Delimited, Grid, Progress, Rows
from bot.importers.tabular.header import find_header
from bot.importers.tabular.layout import Column, Layout, check_header, match_columns, read_map, split_unit
from bot.importers.tabular.row_kinds import RowKinds
from bot.importers.tabular.row_widths import RowWidths
from bot.model.errors import Failure

T = TypeVar("T")
Options = TypeVar("Options", bound="TableOptions")

MAX_LISTED = 1000
FIRST_ROWS = 5
_SAMPLE_ROWS = 1000

Parser = Callable[[str], Any]
Values = dict[str, Any]
"""The parsed cells of a row, by field. A blank cell is left out."""


class NotARecord(Unreadable):
    """The error raised to skip a row that does not belong in the import, such as cash in a positions file."""


class TableOptions(Struct, frozen=True, kw_only=True):
    """The flags `--map` and `--sheet`, which say where in a file the fields are."""

    map: tuple[str, ...] = ()
    sheet: str | None = None


class SkippedRow(Struct, frozen=True):
    """A row that could not be read, by the number of its first line."""

    line: int
    cause: str


class Table(Generic[Options]):
    """The table in a file, with its columns matched to the fields of a layout."""

    def __init__(
        self,
        grids: Sequence[Grid],
        layout: Layout,
        options: Options,
        progress: Progress | None = None,
        other_fields: Sequence[str] = (),
    ) -> None:
        """`other_fields` are those that `--map` may set for another reading of the same file."""
        self.layout, self.options, self._progress = layout, options, progress
        self._mapped = read_map(options.map, list(dict.fromkeys([*layout.fields, *other_fields])))
        header = find_header(grids, layout, self._mapped, options.sheet)
        self._grid, top, at, self.columns = header
        self._header_places = _places(match_columns(top[at][1], layout, self._mapped))
        self._found, self._searched = header, set[int]()
        self.title_dates, self.title_unit = header.title_dates(layout), header.title_unit()
        self._header = top[at][1]
        self.title = " ".join(text for _, row in top[:at] for text in map(text_of, row) if text)
        """All that stands above the header."""
        check_header(self._header, self.columns, layout, self._mapped)
        if len(self._header) == 1 and isinstance(self._grid, Delimited):
            self._grid = self._grid.as_one_column()  # A list of names has commas, and no reason to quote them.
        self._first_row = at + bool(top[at][0]) + self._take_units([row for _, row in top[at + 1 : at + 2]])
        self._named_width = max(place for place, cell in enumerate(self._header) if cell.strip()) + 1
        self._widths = RowWidths(len(self._header), self._named_width, self._grid.separator, self._top_rows)
        self._kinds = RowKinds(layout, self._header, self.columns, lambda: self._sample_rows)
        self.line = 0
        self.row: list[str] = []
        """The row being read, which starts on `line`."""
        self.skipped = 0
        self.set_aside = 0
        """How many of those were `NotARecord`."""
        self.skips: list[SkippedRow] = []
        """The first `MAX_LISTED` of the skipped rows."""
        self.first_lost: SkippedRow | None = None
        """The first skipped row that may have stood for a record, unlike a total or a `NotARecord`."""
        self.note_lines: list[int] = []
        """The lines of the first rows that were taken for notes or totals."""
        self.warnings: list[str] = []
        self.first_rows: list[Any] = []
        """What was made of the first rows. An importer that combines rows puts its own results here."""
        if (column := self.columns.get(any_id := layout.id_fields[0])) and any_id not in self._mapped:
            known = [*layout.field_words[any_id], *layout.field_words["description"]]
            if word_of(column.heading) not in known:
                self.warnings.append(
                    f'"{column.heading}" is taken as the identifier, since its values verify as one. '
                    f"Confirm that, or choose another column, with --map {any_id}=COLUMN."
                )

    @cached_property
    def download_dates(self) -> list[str]:
        return self._found.download_dates(self.layout)

    def read(self, parsers: Mapping[str, Parser], build: Callable[[Values], T]) -> Iterator[T]:
        """Builds a value from each row, in which a field that has no parser stays text.

        A row that raises `Unreadable` is skipped, or is ignored if it is a note.
        """
        values = (value for value in self.read_with_skips(parsers, build) if not isinstance(value, SkippedRow))
        for value in islice(values, FIRST_ROWS):
            self.first_rows.append(value)
            yield value
        yield from values

    def read_with_skips(self, parsers: Mapping[str, Parser], build: Callable[[Values], T]) -> Iterator[T | SkippedRow]:
        """Does as `read` does, but also yields each skipped row in its turn."""
        places = _places(self.columns)
        cells = [(field, at, self.cell_reader(field, parsers.get(field, str))) for field, at in places.items()]
        width = len(self._header)
        self.row = []
        for line, row in self._rows(self._progress):
            if line > self.line + 1:
                self._check_quotes(self.row)
            self.line, self.row = line, row
            try:
                if len(row) != width or width != self._named_width:
                    row = self.row = self._widths.fit(row)
                yield build({field: value for field, at, read in cells if (value := read(row[at])) is not None})
            except Unreadable as error:
                if self.layout.heads_another_table(row) and not self.layout.heads_another_table(self._header):
                    self.warnings.append(f"Line {line} starts a table of something else, so the rest was not read.")
                    return
                if skip := self._skip(row + [""] * width, error):
                    yield skip
        self._check_quotes(self.row)

    def skip(self, line: int, cause: str) -> SkippedRow:
        """Lists a row as skipped. An importer calls this for a row whose fault shows only once others are read."""
        skip = SkippedRow(line, cause)
        self.skipped += 1
        if len(self.skips) < MAX_LISTED:
            insort(self.skips, skip, key=attrgetter("line"))
        return skip

    def ignore(self, field: str, headings: Sequence[str]) -> None:
        """Leaves the field unread if its column has one of the headings, unless `--map` chose it."""
        column = self.columns.get(field)
        if column and field not in self._mapped and word_of(split_unit(column.heading)[0]) in map(word_of, headings):
            del self.columns[field]

    def is_mapped(self, field: str) -> bool:
        """Returns whether `--map` chose the field's column, or said that it has none."""
        return field in self._mapped

    def search(self, heading: re.Pattern[str]) -> list[int]:
        """Returns the places of the columns in whose heading the pattern is found, for an importer to look through.

        A heading is searched as `word_of` gives it. A column that `--map` turned off is left out.
        """
        found = [
            place
            for place, word in enumerate(word_of(text_of(cell)) for cell in self._header)
            if heading.search(word) and not self.layout.foreign_heading.search(word) and word not in self._turned_off
        ]
        self._searched.update(found)
        return found

    def cell(self, field: str) -> str:
        """Returns the field's cell in the row being read, as it was written."""
        column = self.columns.get(field)
        return self.row[column.place] if column and column.place < len(self.row) else ""

    def unread_columns(self) -> list[Column]:
        """Returns the columns that give no field, and that nobody has searched."""
        used = {column.place for column in self.columns.values()} | self._searched
        columns = (Column(place, text_of(cell), "") for place, cell in enumerate(self._header) if place not in used)
        return [column for column in columns if column.heading]

    def searched_headings(self) -> list[str]:
        """Returns the headings of the columns that give no field, but were searched."""
        used = {column.place for column in self.columns.values()}
        return [text_of(self._header[place]) for place in sorted(self._searched - used)]

    def overlooked(self, heading: re.Pattern[str]) -> list[str]:
        """Returns the headings in which the pattern is found, of unread columns that have values near the top."""
        words = ((column, word_of(column.heading)) for column in self.unread_columns())
        suspects = [column for column, word in words if heading.search(word) and word not in self._turned_off]
        return [column.heading for column in suspects if any(self.sample(column.place))]

    def sample(self, place: int) -> list[str]:
        """Returns the cells of a column in the first rows."""
        return [text_of(row[place]) for row in self._sample_rows if place < len(row)]

    @property
    def separator(self) -> str:
        """The character between the cells, or nothing in a workbook."""
        return self._grid.separator or ""

    def cell_reader(self, field: str, parse: Parser) -> Parser:
        """Wraps a parser so that it returns None for a blank cell, and names the column and the cell if it fails."""

        def read(cell: str) -> Any:
            if not (text := text_of(cell)):
                return None
            try:
                return parse(text)
            except Unreadable as error:
                raise Unreadable(f'{self.columns[field].heading} "{text[:60]}" {error}') from None

        # A million rows have only some thousands of different values in a column, unless it names the row.
        return read if field in (*self.layout.id_fields, "description") else lru_cache(1 << 16)(read)

    def texts(self, fields: Sequence[str]) -> Iterator[tuple[str, str]]:
        """Yields the field and the text of each filled cell in some columns, to learn how the file writes them."""
        places = [(field, self.columns[field].place) for field in fields if field in self.columns]
        clean = lru_cache(1 << 14)(text_of)
        for _, row in self._rows(None) if places else ():
            for field, place in places:
                if place < len(row) and (text := clean(row[place])):
                    yield field, text

    def sample_texts(self) -> Iterator[str]:
        """Yields every cell of the first rows, whatever its column."""
        return (text_of(cell) for row in self._sample_rows for cell in row)

    @cached_property
    def _sample_rows(self) -> list[list[str]]:
        return [row[: len(self._header)] for row in self._top_rows()]

    def _top_rows(self) -> Iterator[list[str]]:
        return (row for _, row in islice(self._rows(None), _SAMPLE_ROWS))

    @cached_property
    def _turned_off(self) -> set[str]:
        """The headings of the fields that `--map FIELD=` leaves without a column."""
        words = self.layout.field_words
        return {word for field, name in self._mapped.items() if not name for word in words.get(field, ())}

    def _rows(self, progress: Progress | None) -> Rows:
        return islice(self._grid.rows(progress), self._first_row, None)

    def _take_units(self, below: list[list[str]]) -> bool:
        """Adds to the columns any row of units under the header, and returns whether there was one."""
        units = {place: split_unit(text_of(cell)) for row in below for place, cell in enumerate(row)}
        if not any(unit for _, unit in units.values()) or any(name.strip("([") for name, _ in units.values()):
            return False
        for field, column in self.columns.items():
            self.columns[field] = column._replace(unit=column.unit or units.get(column.place, ("", ""))[1])
        return True

    def _check_quotes(self, row: list[str]) -> None:
        """A cell that holds a whole row comes of a quotation left open, which hides the rows after it."""
        if not (separator := self._grid.separator):
            return
        for hidden in (line for cell in row for line in cell.splitlines()[1:]):
            cells = next(csv.reader([hidden], delimiter=separator), [])
            if len(cells) >= self._named_width and any(self._kinds.signs_of_data(cells + [""] * len(self._header))):
                raise Failure(f"Line {self.line} opens a quotation that runs into the next rows. Close it.")

    def _skip(self, row: list[str], cause: Unreadable) -> SkippedRow | None:
        """Records an unreadable row, or returns None if it is blank, a repeated header or a note."""
        if not any(map(text_of, row)) or self._is_heading(row):
            return None
        if not isinstance(cause, NotARecord) and self._kinds.is_note(row):
            self.note_lines += [self.line] * (len(self.note_lines) < MAX_LISTED)
            return None
        skip = self.skip(self.line, str(cause))
        self.set_aside += isinstance(cause, NotARecord)
        if self.first_lost is not None or isinstance(cause, NotARecord):
            return skip
        if self._kinds.may_be_a_record(row):
            self.first_lost = skip
        return skip

    def _is_heading(self, row: list[str]) -> bool:
        """Printouts repeat the header on every page."""
        if list(map(text_of, row[: self._named_width])) == list(map(text_of, self._header[: self._named_width])):
            return True
        if any(self._kinds.signs_of_data(row)):
            return False
        columns = match_columns(row, self.layout, self._mapped)
        if self.layout.missing(columns):
            return False
        if _places(columns) != self._header_places:
            raise Failure(f"Line {self.line} starts a second table with other columns. Split the file.")
        return True


def require(values: Values, *fields: str) -> None:
    """Skips a row in which one of the fields is blank or zero."""
    for field in fields:
        if not values.get(field):
            raise Unreadable(f"it has no {field}")


def _places(columns: dict[str, Column]) -> dict[str, int]:
    return {field: column.place for field, column in columns.items()}
