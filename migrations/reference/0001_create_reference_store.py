"""Batches, and the terms, marks, curves and restrictions that they bring."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

ROW_NUMBER = sa.BigInteger().with_variant(sa.Integer, "sqlite")
KEY = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
"""In the order of its bytes, as in SQLite, whatever the server's locale."""


def upgrade() -> None:
    op.create_table(
        "reference_batches",
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("learned", sa.BigInteger, nullable=False),
        sa.Column("file", sa.Text, nullable=False),
        sa.Column("user", sa.Text, nullable=False),
        sa.Column("rows", sa.Integer, nullable=False),
        sa.Column("listings", sa.Integer, nullable=False),
        sa.Column("restrictions", sa.Integer, nullable=False),
    )
    op.create_table(
        "bonds",
        sa.Column("number", ROW_NUMBER, primary_key=True),
        sa.Column("id", KEY, nullable=False),
        sa.Column("batch", sa.Integer, nullable=False),
        sa.Column("terms", sa.Text, nullable=False),
    )
    op.create_index("bonds_by_id", "bonds", ["id", "batch"])
    op.create_table(
        "aliases",
        sa.Column("alias", KEY, primary_key=True),
        sa.Column("batch", sa.Integer, primary_key=True),
        sa.Column("id", KEY, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "marks",
        sa.Column("number", ROW_NUMBER, primary_key=True, autoincrement=False),
        sa.Column("batch", sa.Integer, nullable=False),
        sa.Column("previous", sa.BigInteger),
        sa.Column("standing", sa.BigInteger),
        sa.Column("held", sa.BigInteger),
        sa.Column("as_of", sa.BigInteger, nullable=False),
        sa.Column("closing", sa.SmallInteger, nullable=False),
        sa.Column("price", sa.Text),
        sa.Column("yield_", sa.Text),
        sa.Column("spread", sa.Text),
        sa.Column("curve", sa.Text),
        sa.Column("benchmark", sa.Text),
    )
    op.create_table(
        "mark_chains",
        sa.Column("id", KEY, primary_key=True),
        sa.Column("source", KEY, primary_key=True),
        sa.Column("last", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "curves",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("batch", sa.Integer, primary_key=True),
        sa.Column("as_of", sa.BigInteger, primary_key=True),
        sa.Column("closing", sa.SmallInteger, nullable=False),
        sa.Column("points", sa.Text, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "restrictions",
        sa.Column("batch", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("entries", sa.Text, nullable=False),
    )
