"""Reading and writing many rows at a time, inside a batch's transaction."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

import sqlalchemy as sa

from bot.store.reference_tables import aliases, bonds, json_text

T = TypeVar("T")

CHUNK = 5000


def chunks(values: Iterable[T]) -> Iterator[list[T]]:
    remaining = iter(values)
    while chunk := list(islice(remaining, CHUNK)):
        yield chunk


class Bulk:
    """It sees the batch's own rows as well as all earlier ones."""

    def __init__(self, connection: sa.Connection) -> None:
        self.connection = connection
        self._sqlite = connection.dialect.name == "sqlite"

    def among(self, column: sa.ColumnElement[Any], keys: Collection[str]) -> sa.ColumnElement[bool]:
        """The keys travel as one value, since binding thousands costs more than looking them up."""
        if self._sqlite:
            each = sa.func.json_each(json_text(list(keys))).table_valued("value")
            return column.in_(sa.select(each.c.value))
        return column == sa.any_(sa.literal(list(keys), sa.ARRAY(sa.Text)))

    def insert(self, table: sa.TableClause, columns: Sequence[str], rows: list[Any], then: str = "") -> None:
        if rows:
            places = ", ".join(["?" if self._sqlite else "%s"] * len(columns))
            statement = f"INSERT INTO {table.name} ({', '.join(columns)}) VALUES ({places}) {then}"
            self.connection.exec_driver_sql(statement, rows)

    def aliased(self, keys: Collection[str]) -> dict[str, str]:
        """The bond's id, for each of the keys that is an alias."""
        query = sa.select(aliases.c.alias, aliases.c.id).where(self.among(aliases.c.alias, keys))
        return self._pairs(query.order_by(aliases.c.alias, aliases.c.batch))

    def terms(self, ids: Collection[str]) -> dict[str, str]:
        """The latest, as stored, for each of the ids that has any."""
        query = sa.select(bonds.c.id, bonds.c.terms).where(self.among(bonds.c.id, ids))
        return self._pairs(query.order_by(bonds.c.id, bonds.c.batch, bonds.c.number))

    def _pairs(self, query: sa.Select[*tuple[Any, ...]]) -> dict[str, str]:
        return dict(self.connection.execute(query).all())
