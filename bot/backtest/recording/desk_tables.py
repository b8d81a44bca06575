"""The desk's own tables as they were known at each moment of a recording."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

from bot.bonds.terms import Bond
from bot.model.desk_tables import Cells, keys_of


class StoredTables(NamedTuple):
    """Every version of the desk's tables, as its batch and its name, oldest first, and the reader of their rows."""

    versions: list[tuple[int, str]]
    row: Callable[[int, str], Cells | None]

    def packed(self, bonds: Iterable[Bond]) -> "StoredTables":
        """Returns a copy that holds the rows of these bonds itself, and so can be pickled."""
        keys = {key for bond in bonds for key in keys_of(bond)} if self.versions else ()
        rows = ((version, key, self.row(version, key)) for version, _ in self.versions for key in keys)
        return self._replace(
            row=partial(_packed_row, {(batch, key): row for batch, key, row in rows if row is not None})
        )


class DeskTableTimeline:
    """A backtest's reader of the desk's tables. It ignores the batch number that it is asked for.

    A table has no date of its own and may hold hindsight, so a version counts only from when it became known.
    """

    def __init__(self, stored: StoredTables, is_known: Callable[[int], bool]) -> None:
        """`is_known` says whether a batch is known by now."""
        self._stored, self._is_known = stored, is_known

    def versions(self, batch: int) -> Mapping[str, int]:
        known = bisect_right(self._stored.versions, False, key=lambda version: not self._is_known(version[0]))
        return {name: number for number, name in self._stored.versions[:known]}

    def row(self, version: int, key: str) -> Cells | None:
        return self._stored.row(version, key)


def _packed_row(rows: dict[tuple[int, str], Cells], version: int, key: str) -> Cells | None:
    return rows.get((version, key))
