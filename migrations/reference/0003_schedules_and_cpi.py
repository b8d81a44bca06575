"""Adds the terms of called, sinking, step-up and inflation-linked bonds, and the CPI.

It also adds a flag on accepted marks, and each batch's list of the bonds that it changed.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for name in ("call_style", "redemption", "sinks", "steps", "seniority"):
        op.add_column("bonds", sa.Column(name, sa.Text))
    op.add_column("bonds", sa.Column("reference_cpi", sa.Double))
    op.add_column("bonds", sa.Column("end_of_month", sa.Boolean))
    op.add_column("marks", sa.Column("accepted", sa.SmallInteger, nullable=False, server_default="0"))
    op.add_column("reference_batches", sa.Column("bonds", sa.Text))
    op.create_table(
        "cpi",
        sa.Column("month", sa.Date, primary_key=True),
        sa.Column("batch", sa.Integer, primary_key=True),
        sa.Column("cpi", sa.Double, nullable=False),
        sqlite_with_rowid=False,
    )
    if op.get_bind().dialect.name == "postgresql":  # It fixes the columns of `b.*` when the view is made.
        op.execute("""
            CREATE OR REPLACE VIEW current_bonds AS
            SELECT b.* FROM bonds b
            WHERE NOT EXISTS (SELECT 1 FROM bonds l WHERE l.id = b.id AND l.number > b.number)
            AND coalesce((SELECT a.id FROM aliases a WHERE a.alias = b.id ORDER BY a.batch DESC LIMIT 1), b.id) = b.id
        """)
