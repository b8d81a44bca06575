"""Moves a bond's terms from one JSON column into a typed column each, and adds views of the current bonds and marks.

The database converts the rows itself, so memory does not grow with the number of bonds.
"""

from typing import Any

import msgspec
import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

# These are the fields of `Bond` at this revision. They are not imported, since `Bond` will gain more.
TERMS: dict[str, sa.types.TypeEngine[Any]] = {
    "product": sa.Text(),
    "coupon": sa.Double(),
    "maturity": sa.Date(),
    **dict.fromkeys(("kind", "cusip", "figi"), sa.Text()),
    **dict.fromkeys(("dated", "first_coupon"), sa.Date()),
    "frequency": sa.Integer(),
    **dict.fromkeys(("day_count", "calls", "status"), sa.Text()),
    "factor": sa.Double(),
    **dict.fromkeys(("min_denomination", "increment"), sa.BigInteger()),
    **dict.fromkeys(("issuer", "sector", "rating", "state", "tax_status"), sa.Text()),
    "issue_price": sa.Double(),
    "description": sa.Text(),
    "last_coupon": sa.Date(),
}
DEFAULTS = {"kind": "'fixed'", "frequency": "2", "factor": "1.0"}
"""The JSON leaves out a field that has its default. These are the defaults that are not null, as SQL."""


def upgrade() -> None:
    postgres = op.get_bind().dialect.name == "postgresql"
    for name, type_ in TERMS.items():
        op.add_column("bonds", sa.Column(name, type_))
    op.execute(f"UPDATE bonds SET ({', '.join(TERMS)}) = ({_postgres_terms() if postgres else _sqlite_terms()})")
    with op.batch_alter_table("bonds") as bonds:
        bonds.drop_column("terms")
        for name in ("product", "coupon", "maturity", *DEFAULTS):
            bonds.alter_column(name, nullable=False)
    _create_views(postgres)


def _postgres_terms() -> str:
    values = ", ".join(f"coalesce(t.{name}, {DEFAULTS.get(name, 'NULL')})" for name in TERMS)
    types = ", ".join(f"{name} {type_.compile(op.get_bind().dialect)}" for name, type_ in TERMS.items())
    return f"SELECT {values} FROM json_to_record(CAST(terms AS json)) AS t({types})"


def _sqlite_terms() -> str:
    """SQLite can misread the last bit of a float, so Python reads those."""
    driver: Any = op.get_bind().connection.driver_connection
    driver.create_function("exact_float", 2, lambda terms, path: msgspec.json.decode(terms).get(path[2:]))
    readers = {name: "exact_float" if isinstance(type_, sa.Double) else "json_extract" for name, type_ in TERMS.items()}
    return ", ".join(f"coalesce({readers[name]}(terms, '$.{name}'), {DEFAULTS.get(name, 'NULL')})" for name in TERMS)


def _create_views(postgres: bool) -> None:
    def is_current(bond_id: str) -> str:
        """A bond that has since been given its ISIN appears only under that."""
        renamed = f"SELECT a.id FROM aliases a WHERE a.alias = {bond_id} ORDER BY a.batch DESC LIMIT 1"
        return f"coalesce(({renamed}), {bond_id}) = {bond_id}"

    as_of = "to_timestamp(m.as_of / 1000000)" if postgres else "datetime(m.as_of / 1000000, 'unixepoch')"
    op.execute(f"""
        CREATE VIEW current_bonds AS
        SELECT b.* FROM bonds b
        WHERE NOT EXISTS (SELECT 1 FROM bonds l WHERE l.id = b.id AND l.number > b.number) AND {is_current("b.id")}
    """)
    op.execute(f"""
        CREATE VIEW current_marks AS
        SELECT c.id, nullif(c.source, '') AS source, {as_of} AS as_of, m.closing = 1 AS closing,
               CAST(m.price AS numeric) AS price, CAST(m.yield_ AS numeric) AS yield,
               CAST(m.spread AS numeric) AS spread, m.curve, m.benchmark, l.held IS NOT NULL AS on_hold, m.batch
        FROM mark_chains c
        JOIN marks l ON l.number = c.last
        JOIN marks m ON m.number = coalesce(l.standing, l.number)
        WHERE {is_current("c.id")}
    """)
