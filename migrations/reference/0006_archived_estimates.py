"""Adds the list of the archives that have taken over prints and fitted yields."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "archived_estimates",
        sa.Column("last_batch", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("first_batch", sa.Integer, nullable=False),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("archive", "seal")),
    )
