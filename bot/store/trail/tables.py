"""The trail's tables. The migrations create them, together with their triggers and the views that people query."""

import sqlalchemy as sa

from bot.store.database import ROW_NUMBER, SORTED_TEXT

UNINDEXED_KINDS = "sent", "moved", "quote_report", "opened", "asked", "answer", "quoted", "withdrawn", "woke"
"""The kinds of row that the index `trail_by_kind` leaves out."""

metadata = sa.MetaData()

# Only the migration says which indexes are partial or hashed. Saying so here would load both dialects on every start.
trail = sa.Table(
    "trail",
    metadata,
    sa.Column("number", ROW_NUMBER, primary_key=True, autoincrement=False),
    sa.Column("time", SORTED_TEXT, nullable=False),
    sa.Column("steady", sa.Double, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("version", sa.Integer, nullable=False),
    sa.Column("rfo", sa.Text),
    sa.Column("ref", sa.Text),
    sa.Column("payload", sa.Text, nullable=False),
    sa.Column("hash", sa.Text, nullable=False),
    *(sa.Index(f"trail_by_{column}", column) for column in ("rfo", "ref", "kind")),
)

snapshots = sa.Table(
    "snapshots",
    metadata,
    sa.Column("number", ROW_NUMBER, primary_key=True, autoincrement=False),
    sa.Column("release", sa.Text, nullable=False),
    sa.Column("seal", sa.Text, nullable=False),
    sa.Column("state", sa.LargeBinary, nullable=False),
)

# A row is one archive, whose files are in the folder `name`. `manifest` is a copy of the archive's own, as JSON.
archives = sa.Table(
    "archives",
    metadata,
    sa.Column("last_row", ROW_NUMBER, primary_key=True, autoincrement=False),
    *(sa.Column(name, sa.Text, nullable=False) for name in ("name", "seal", "manifest")),
)
LAST_ARCHIVED = sa.select(sa.func.coalesce(sa.func.max(archives.c.last_row), 0))

# The only row is the state after the last archived row, as `bot.engine.checkpoint` encodes it.
checkpoints = sa.Table(
    "checkpoints",
    metadata,
    sa.Column("number", ROW_NUMBER, primary_key=True, autoincrement=False),
    sa.Column("seal", sa.Text, nullable=False),
    sa.Column("state", sa.LargeBinary, nullable=False),
)


def of_kinds(*kinds: str) -> sa.ColumnElement[bool]:
    """Selects the rows of those kinds. It repeats the partial index's condition, or SQLite would not use the index."""
    indexed = (trail.c.kind != sa.literal_column(f"'{kind}'") for kind in UNINDEXED_KINDS)
    return sa.and_(trail.c.kind.in_(kinds), *(indexed if set(kinds).isdisjoint(UNINDEXED_KINDS) else ()))
