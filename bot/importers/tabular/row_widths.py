"""Fits each row to the width of the header, and refuses one whose cells a stray separator has shifted."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import pairwise

from bot.importers.tabular.cells import Unreadable, text_of

_WITH_THOUSANDS = re.compile(r"[-$( ]*\d{1,3},\d{3}(\.\d*)?\)?")


class RowWidths:
    """The widths that the rows of one table may have."""

    def __init__(
        self, width: int, named_width: int, separator: str | None, top_rows: Callable[[], Iterable[list[str]]]
    ) -> None:
        """`width` counts all the header's cells, and `named_width` leaves out the blank ones at its end."""
        self._width, self._named_width, self._separator, self._top_rows = width, named_width, separator, top_rows

    def fit(self, row: list[str]) -> list[str]:
        """Pads a short row. Refuses one with a stray separator, as in an unquoted 1,000,000, which shifts its cells."""
        width = self._width
        if self._separator and len(row) > self._named_width:
            split = self._separator == "," and _has_split_number(row) and len(row) != self._unsplit_width
            spilled = any(map(text_of, row[self._named_width :])) and not width < len(row) == self._usual_width
            if (spilled or split) if len(row) > width else (spilled and split and row[self._named_width].isdecimal()):
                raise Unreadable(f"it has more cells than the header's {self._named_width}: quote any with a separator")
        return row + [""] * (width - len(row))

    @cached_property
    def _usual_width(self) -> int | None:
        """The width of most rows, if those end in blank cells, as when the header leaves out a column of remarks."""
        rows = [row for row in self._top_rows() if row]
        widths = Counter(len(row) for row in rows if not any(map(text_of, row[self._named_width :])))
        return next((width for width, count in widths.items() if 2 * count > len(rows)), None)

    @cached_property
    def _unsplit_width(self) -> int | None:
        """The usual width, if it does not come of split numbers, so that 25 beside 100.5 is not taken for 25,100.5.

        A row of that width shows as much if it has no such pair of cells, or if it keeps a comma in quotes.
        """
        rows = (row for row in self._top_rows() if len(row) == self._usual_width and any(row))
        is_unsplit = any("," in "".join(row) or not _has_split_number(row) for row in rows)
        return self._usual_width if is_unsplit else None


def _has_split_number(row: list[str]) -> bool:
    """Returns whether two cells side by side could be one number with a comma for its thousands."""
    return any(_WITH_THOUSANDS.fullmatch(f"{left},{right}") for left, right in pairwise(row))
