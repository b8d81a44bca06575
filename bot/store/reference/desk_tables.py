"""Reading and writing the desk's own tables. Each import stores a whole version of one table."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import msgspec
import sqlalchemy as sa

from bot.model.desk_tables import Cells
from bot.store.database import Query, insert_rows
from bot.store.reference.bulk import chunks
from bot.store.reference.tables import desk_rows, desk_tables, json_text

CACHED_ROWS = 50_000

_BATCH: sa.BindParameter[int] = sa.bindparam("batch")
_VERSIONS = sa.select(desk_tables).where(desk_tables.c.batch <= _BATCH).order_by(desk_tables.c.batch)
_ROW = sa.select(desk_rows.c.cells).where(desk_rows.c.batch == _BATCH, desk_rows.c.key == sa.bindparam("key"))
_decode_cells = msgspec.json.Decoder(Cells).decode


class DeskTableReader:
    """Answers as of any batch, as `bot.model.desk_tables.DeskTables` describes."""

    def __init__(self, prepare: Callable[[Query], Callable[..., list[Any]]]) -> None:
        self._versions, self._rows = prepare(_VERSIONS), prepare(_ROW)
        self._cached_row = lru_cache(CACHED_ROWS)(self._read_row)

    def versions(self, batch: int) -> dict[str, int]:
        return dict(self._versions(batch=batch))

    def row(self, version: int, key: str) -> Cells | None:
        return self._cached_row(version, key)

    def every_version(self, batch: int) -> list[tuple[int, str]]:
        """Returns the batch and the name of each import of a table, for a backtest to choose among by time."""
        return [(number, name) for name, number in self._versions(batch=batch)]

    def _read_row(self, version: int, key: str) -> Cells | None:
        return _decode_cells(found[0][0]) if (found := self._rows(batch=version, key=key)) else None


def write_table(connection: sa.Connection, batch: int, name: str, rows: Iterable[tuple[str, Cells]]) -> None:
    insert_rows(connection, desk_tables, [(name, batch)])
    for chunk in chunks(rows):
        insert_rows(connection, desk_rows, [(batch, key, json_text(cells)) for key, cells in chunk])
