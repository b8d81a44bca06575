"""The trail, its snapshots, and the views that people query."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

# Nobody looks for these by their kind, and each would add a page to every commit.
UNINDEXED = "sent", "moved", "quote_report", "opened", "asked", "answer", "quoted", "withdrawn", "woke"
# For NOT IN, SQLite would build a temporary table on each insert.
INDEXED = " AND ".join(f"kind <> '{kind}'" for kind in UNINDEXED)


def upgrade() -> None:
    postgres = op.get_bind().dialect.name == "postgresql"
    number = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
    op.create_table(
        "trail",
        sa.Column("number", number, autoincrement=False),
        sa.Column("time", sa.Text(collation="C" if postgres else None), nullable=False),
        sa.Column("steady", sa.Double, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("rfo", sa.Text),
        sa.Column("ref", sa.Text),
        sa.Column("payload", sa.Text, nullable=False),
        sa.Column("hash", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("number", name="trail_pkey"),
    )
    for column in ("rfo", "ref"):
        present = sa.text(f"{column} IS NOT NULL")
        # PostgreSQL's B-tree refuses a long value, and the venue chooses these.
        op.create_index(f"trail_by_{column}", "trail", [column], sqlite_where=present, postgresql_using="hash")
    indexed = sa.text(INDEXED)
    op.create_index("trail_by_kind", "trail", ["kind"], sqlite_where=indexed, postgresql_where=indexed)
    op.create_table(
        "snapshots",
        sa.Column("number", number, autoincrement=False),
        sa.Column("release", sa.Text, nullable=False),
        sa.Column("seal", sa.Text, nullable=False),
        sa.Column("state", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("number", name="snapshots_pkey"),
    )
    _refuse_changes(postgres)
    _create_views(postgres)


def _refuse_changes(postgres: bool) -> None:
    refusal = "'the trail is append-only'"
    if postgres:
        op.execute(
            "CREATE FUNCTION trail_refuse() RETURNS trigger LANGUAGE plpgsql AS "
            f"$$ BEGIN RAISE EXCEPTION {refusal}; END $$"
        )
        op.execute(
            "CREATE TRIGGER trail_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON trail "
            "FOR EACH STATEMENT EXECUTE FUNCTION trail_refuse()"
        )
        return
    abort = f"BEGIN SELECT RAISE(ROLLBACK, {refusal}); END"  # ABORT would make each insert keep a journal.
    op.execute(f"CREATE TRIGGER trail_no_update BEFORE UPDATE ON trail {abort}")
    op.execute(f"CREATE TRIGGER trail_no_delete BEFORE DELETE ON trail {abort}")
    op.execute(  # INSERT OR REPLACE deletes a row without firing the trigger above.
        "CREATE TRIGGER trail_no_replace BEFORE INSERT ON trail "
        f"WHEN NEW.number <= (SELECT max(number) FROM trail) {abort}"
    )


def _create_views(postgres: bool) -> None:
    def field(path: str, row: str = "t") -> str:
        if postgres:  # Its JSON operators refuse a document with a NUL anywhere.
            return rf"CAST(replace({row}.payload, '\u0000', '\u0020') AS json) #>> '{{{path.replace('.', ',')}}}'"
        return f"json_extract({row}.payload, '$.{path}')"

    def whole(path: str) -> str:
        return f"CAST({field(path)} AS bigint)"

    def decimal(path: str) -> str:
        return f"CAST({field(path)} AS numeric)"

    def flag(path: str) -> str:
        return f"{field(path)} IS NOT NULL"

    op.execute(f"""
        CREATE VIEW rfos AS
        SELECT t.number, t.time, t.rfo, {field("security.0") if postgres else field("security[0]")} AS security,
               {field("side")} AS side, {whole("face")} AS face,
               (SELECT {field("reason", "p")} FROM trail p WHERE p.rfo = t.rfo AND p.kind || '' = 'passed'
                AND {field("repeat", "p")} IS NULL ORDER BY p.number LIMIT 1) AS pass_reason
        FROM trail t
        WHERE t.kind IN ('request', 'bad_request') AND {INDEXED}
          AND t.number = (SELECT min(f.number) FROM trail f WHERE f.rfo = t.rfo)
    """)
    op.execute(f"""
        CREATE VIEW quotes AS
        SELECT t.number, t.time, t.rfo, t.ref AS quote_id, {field("bond")} AS id, {field("side")} AS side,
               {decimal("price")} AS price, {whole("face")} AS face, {decimal("fair")} AS fair,
               {field("strategy")} AS strategy, {flag("shadow")} AS shadow
        FROM trail t WHERE t.kind = 'quoted'
    """)
    op.execute(f"""
        CREATE VIEW trades AS
        SELECT t.number, {field("trade.time")} AS time, t.rfo, t.ref AS trade_id, {field("trade.id")} AS id,
               {field("trade.side")} AS side, {whole("trade.face")} AS face, {decimal("trade.price")} AS price,
               {decimal("trade.accrued")} AS accrued, {decimal("trade.net_money")} AS net_money,
               {decimal("trade.fees")} AS fees, {field("trade.settles")} AS settles,
               {field("trade.contra")} AS contra, t.kind = 'entered' AS elsewhere
        FROM trail t
        WHERE t.kind IN ('booked', 'entered') AND {INDEXED} AND {flag("trade")}
          AND NOT EXISTS (SELECT 1 FROM trail l WHERE l.ref = t.ref AND l.kind || '' = 'booked' AND l.number > t.number)
    """)
