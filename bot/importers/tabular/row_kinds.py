"""Tells whether a row that cannot be read is a damaged record, or only a note or a total."""

import re
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import starmap

from bot.importers.tabular.cells import SHEET_ERRORS, text_of, word_of
from bot.importers.tabular.header import LIKE_A_NUMBER
from bot.importers.tabular.layout import Column, Layout

_LIKE_AN_ID = re.compile(r"(?=.*\d)[\w.+*@#/-]{5,14}")
_BRIEF = re.compile(r"\w[^ :]*( [^ :]+){0,2}")
_TOTAL = re.compile(r"(?i)\W*((\w+ ){0,3}(sub-?)?totals?( (face|par|[a-z]+s))?( \(.{0,40}\))?|sum)\W*")


class RowKinds:
    """Judges the rows of one table. Each row must be at least as wide as the header."""

    def __init__(
        self, layout: Layout, header: list[str], columns: dict[str, Column], sample_rows: Callable[[], list[list[str]]]
    ) -> None:
        """`columns` is the table's own dictionary, so a column that the table drops later is dropped here too."""
        self._layout, self._header, self._columns, self._sample_rows = layout, header, columns, sample_rows

    def signs_of_data(self, row: list[str]) -> Iterator[bool]:
        """Yields, for each field, whether its cell looks like an identifier or a number."""
        for field, column in self._columns.items():
            pattern = _LIKE_AN_ID.fullmatch if field in self._layout.id_fields else LIKE_A_NUMBER.match
            yield bool(pattern(text_of(row[column.place])))

    def is_note(self, row: list[str]) -> bool:
        """A note is a total, or a row with nothing like a number and a gap or prose where a value is required."""
        if self._has_identifier(row):
            return False
        if _TOTAL.fullmatch(next(filter(None, map(text_of, row)), "")):
            return True
        if any(text_of(row[column.place]) in SHEET_ERRORS for column in self._columns.values()):
            return False
        brief = {field: at for field, at in self._columns.items() if _BRIEF.fullmatch(text_of(row[at.place]))}
        return not any(self.signs_of_data(row)) and bool(self._layout.missing(brief))

    def may_be_a_record(self, row: list[str]) -> bool:
        """Returns False only for a row that has no identifier, and has a harmless word such as Cash."""
        return self._has_identifier(row) or not any(starmap(self._is_harmless, enumerate(row)))

    def _has_identifier(self, row: list[str]) -> bool:
        ids = [text_of(row[self._columns[field].place]) for field in self._layout.id_fields if field in self._columns]
        # An account's number may pass for an identifier. A long cell in its place is a row that was not split.
        own = " ".join(cell for place, cell in enumerate(row) if place not in self._foreign or len(cell) > 20)
        return (
            any(map(_LIKE_AN_ID.fullmatch, ids))
            or any(map(self._layout.is_id, re.findall(r"\b[0-9A-Z]{9,12}\b", own)))
            or any(self._layout.record_cell.search(cell) for cell in row if len(cell) < 100)
        )

    @cached_property
    def _foreign(self) -> set[int]:
        words = (word_of(text_of(cell)) for cell in self._header)
        return {place for place, word in enumerate(words) if self._layout.foreign_heading.search(word)}

    def _is_harmless(self, place: int, cell: str) -> bool:
        """A word that records have in the same column shows nothing, as when Cash is the type of the account."""
        return bool(self._layout.harmless_cell.match(text_of(cell))) and not any(
            row[place : place + 1] == [cell] and self._has_identifier(row + [""] * len(self._header))
            for row in self._sample_rows()
        )
