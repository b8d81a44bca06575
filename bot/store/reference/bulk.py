"""Reading and writing many rows at a time, inside a batch's transaction."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

import sqlalchemy as sa

from bot.store import database
from bot.store.reference.tables import aliases, bonds, json_text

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

    def having(self, column: sa.ColumnClause[Any], keys: Collection[str]) -> sa.Join:
        """The column's table, for the rows with one of the keys.

        The keys travel as one value, since binding thousands costs more than looking them up.
        """
        wanted = sorted(set(keys))
        if not database.is_postgres(self.connection):
            each = sa.func.json_each(json_text(wanted)).table_valued("value")
        else:
            each = sa.func.unnest(sa.literal(wanted, sa.ARRAY(sa.Text))).table_valued("value").render_derived()
        assert column.table is not None
        return each.join(column.table, column == each.c.value)

    def insert(self, table: sa.TableClause, columns: Sequence[str], rows: list[Any], then: str = "") -> None:
        database.insert(self.connection, table.name, columns, rows, then)

    def aliased(self, keys: Collection[str]) -> dict[str, str]:
        """The bond's id, for each of the keys that is an alias."""
        if self.connection.scalar(sa.select(aliases.c.id).limit(1)) is None:  # Most desks have no FIGIs.
            return {}
        query = sa.select(aliases.c.alias, aliases.c.id).select_from(self.having(aliases.c.alias, keys))
        return self._pairs(query.order_by(aliases.c.batch))

    def terms(self, ids: Collection[str]) -> dict[str, str]:
        """The latest, as stored, for each of the ids that has any."""
        query = sa.select(bonds.c.id, bonds.c.terms).select_from(self.having(bonds.c.id, ids))
        return self._pairs(query.order_by(bonds.c.number))

    def known(self, ids: Collection[str]) -> set[str]:
        return set(self.connection.scalars(sa.select(bonds.c.id).select_from(self.having(bonds.c.id, ids))).all())

    def _pairs(self, query: sa.Select[*tuple[Any, ...]]) -> dict[str, str]:
        return dict(self.connection.execute(query).all())
