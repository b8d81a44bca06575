"""Looking up many keys at a time, inside the transaction that writes a batch.

Each look-up sees that batch's own rows as well as all earlier ones.
"""

from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

import sqlalchemy as sa

from bot.store import database
from bot.store.reference.tables import BOND_COLUMNS, aliases, bonds, json_text

T = TypeVar("T")

CHUNK_ROWS = 5000


def chunks(values: Iterable[T]) -> Iterator[list[T]]:
    remaining = iter(values)
    while chunk := list(islice(remaining, CHUNK_ROWS)):
        yield chunk


def with_keys(connection: sa.Connection, column: sa.Column[Any], keys: Collection[str]) -> sa.Join:
    """Returns the column's table, narrowed to the rows that have one of the keys.

    The keys travel as one value, since binding thousands costs more than looking them up.
    """
    wanted = sorted(set(keys))
    if database.is_postgres(connection):
        each = sa.func.unnest(sa.literal(wanted, sa.ARRAY(sa.Text))).table_valued("value").render_derived()
    else:
        each = sa.func.json_each(json_text(wanted)).table_valued("value")
    return each.join(column.table, column == each.c.value)


def aliased_ids(connection: sa.Connection, keys: Collection[str]) -> dict[str, str]:
    """Returns the bond's id for each of the keys that is an alias."""
    if connection.scalar(sa.select(aliases.c.id).limit(1)) is None:  # Most desks have no FIGIs.
        return {}
    query = sa.select(aliases.c.alias, aliases.c.id).select_from(with_keys(connection, aliases.c.alias, keys))
    return dict(connection.execute(query.order_by(aliases.c.batch)).all())


def latest_terms(connection: sa.Connection, ids: Collection[str]) -> dict[str, Any]:
    """Returns the latest row of `BOND_COLUMNS` for each of the ids that has any."""
    query = sa.select(*BOND_COLUMNS).select_from(with_keys(connection, bonds.c.id, ids))
    with connection.execute(query.order_by(bonds.c.number)) as result:
        return {row[0]: row for row in result.cursor.fetchall()}  # The driver's own rows take a quarter less time.


def latest_treasuries(connection: sa.Connection, ids: Collection[str]) -> dict[str, Any]:
    """Returns what `latest_terms` does, for only those of the ids that have ever been a Treasury's."""
    query = sa.select(bonds.c.id).select_from(with_keys(connection, bonds.c.id, ids))
    return latest_terms(connection, connection.scalars(query.where(bonds.c.product == "treasury")).all())


def known_ids(connection: sa.Connection, ids: Collection[str]) -> set[str]:
    """Returns those of the ids that have terms."""
    return set(connection.scalars(sa.select(bonds.c.id).select_from(with_keys(connection, bonds.c.id, ids))).all())
