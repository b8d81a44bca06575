"""Adds what estimates rest on: prints, the desk's grid of spreads, and fits of comparables."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

SORTED_TEXT = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "prints",
        sa.Column("id", SORTED_TEXT, primary_key=True),
        sa.Column("time", sa.BigInteger, primary_key=True),
        sa.Column("price", sa.Double, primary_key=True),
        sa.Column("face", sa.BigInteger, primary_key=True),
        sa.Column("side", SORTED_TEXT, primary_key=True),
        sa.Column("batch", sa.Integer, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "grids",
        sa.Column("batch", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("curves", sa.Text, nullable=False),
    )
    op.create_table(
        "fits",
        sa.Column("product", sa.Text, primary_key=True),
        sa.Column("batch", sa.Integer, primary_key=True),
        sa.Column("as_of", sa.BigInteger, nullable=False),
        *(sa.Column(name, sa.SmallInteger, nullable=False) for name in ("closing", "has_curve")),
        sa.Column("marks", sa.Integer, nullable=False),
        *(sa.Column(name, sa.Double, nullable=False) for name in ("median_error_bp", "mean_error_bp", "band_held")),
    )
    op.create_table(
        "fitted_yields",
        sa.Column("batch", sa.Integer, primary_key=True),
        sa.Column("id", SORTED_TEXT, primary_key=True),
        sa.Column("estimate", sa.LargeBinary, nullable=False),
        sqlite_with_rowid=False,
    )
