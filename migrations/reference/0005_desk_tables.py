"""Adds the desk's own tables, which strategies see as `view.data`."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

SORTED_TEXT = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "desk_tables",
        sa.Column("name", SORTED_TEXT, primary_key=True),
        sa.Column("batch", sa.Integer, primary_key=True),
    )
    op.create_table(
        "desk_rows",
        sa.Column("batch", sa.Integer, primary_key=True),
        sa.Column("key", SORTED_TEXT, primary_key=True),
        sa.Column("cells", sa.Text, nullable=False),
        sqlite_with_rowid=False,
    )
