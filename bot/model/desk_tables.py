"""The desk's own tables, such as its axes or its credit scores, and how a strategy is shown a bond's rows of them."""

from collections.abc import Iterator, Mapping
from typing import Protocol

from bot.bonds.terms import Bond
from bot.model.names import name_key

Cell = str | int | float | None
Cells = dict[str, Cell]
"""One row, by the headings of the file. A blank cell is None."""


class DeskTables(Protocol):
    """The reader of the desk's tables. A version of a table is the number of the batch that brought it."""

    def versions(self, batch: int) -> Mapping[str, int]:
        """Returns the version of each table that is in force at the batch, by name."""

    def row(self, version: int, key: str) -> Cells | None:
        """Returns the row for a bond's ID, or for an `issuer_key`."""


def issuer_key(issuer: str) -> str:
    return f"issuer {name_key(issuer)}"


def keys_of(bond: Bond) -> list[str]:
    """Returns the keys under which a table may have a row for the bond, the most particular first."""
    return [key for key in (bond.id, bond.figi, bond.issuer and issuer_key(bond.issuer)) if key]


def rows_of(bond: Bond, tables: DeskTables, versions: Mapping[str, int]) -> dict[str, Cells]:
    """Returns the bond's own row of each table, or else its issuer's. A table with neither is left out."""
    keys, found = keys_of(bond), {}
    for name, version in versions.items():
        for key in keys:
            if (cells := tables.row(version, key)) is not None:
                found[name] = cells
                break
    return found


class TableRow(Mapping[str, Cell]):
    """A read-only row of one of the desk's tables. A heading is found whatever its case and spacing."""

    def __init__(self, cells: Mapping[str, Cell]) -> None:
        self._cells = cells

    def __getitem__(self, heading: str) -> Cell:
        if heading not in self._cells:
            heading = next((each for each in self._cells if name_key(each) == name_key(heading)), heading)
        return self._cells[heading]

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells)

    def __len__(self) -> int:
        return len(self._cells)

    def __repr__(self) -> str:
        return repr(dict(self))


class TableRows(Mapping[str, TableRow | None]):
    """One bond's rows, by the name of the table. It lists the tables that have a row, and gives None for any other."""

    def __init__(self, rows: Mapping[str, Cells]) -> None:
        self._rows = rows

    def __getitem__(self, table: str) -> TableRow | None:
        return None if (cells := self._rows.get(table.lower())) is None else TableRow(cells)

    def __contains__(self, table: object) -> bool:
        return str(table).lower() in self._rows

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)
