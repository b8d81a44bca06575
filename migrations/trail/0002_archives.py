"""The list of archives and the checkpoint of the state at their end. Rows that an archive holds may now be deleted."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

# The last row of the archives stays in the table, so that the next row and a snapshot always have one to follow.
NOT_ARCHIVED = "number >= (SELECT coalesce(max(last_row), 0) FROM archives)"
REFUSAL = "'the trail is append-only'"


def upgrade() -> None:
    number = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
    op.create_table(
        "archives",
        sa.Column("last_row", number, autoincrement=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("seal", sa.Text, nullable=False),
        sa.Column("manifest", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("last_row", name="archives_pkey"),
    )
    op.create_table(
        "checkpoints",
        sa.Column("number", number, autoincrement=False),
        sa.Column("seal", sa.Text, nullable=False),
        sa.Column("state", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("number", name="checkpoints_pkey"),
    )
    if op.get_bind().dialect.name == "postgresql":
        _guard_postgres()
    else:
        _guard_sqlite()


def _guard_postgres() -> None:
    refuse = "FOR EACH STATEMENT EXECUTE FUNCTION trail_refuse()"
    op.execute("DROP TRIGGER trail_append_only ON trail")
    op.execute(f"CREATE TRIGGER trail_append_only BEFORE UPDATE OR TRUNCATE ON trail {refuse}")
    op.execute(f"CREATE TRIGGER archives_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON archives {refuse}")
    op.execute(
        "CREATE FUNCTION trail_refuse_unarchived() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN "
        f"IF EXISTS (SELECT FROM deleted WHERE {NOT_ARCHIVED}) THEN RAISE EXCEPTION {REFUSAL}; END IF; "
        "RETURN NULL; END $$"
    )
    op.execute(
        "CREATE TRIGGER trail_no_delete AFTER DELETE ON trail REFERENCING OLD TABLE AS deleted "
        "FOR EACH STATEMENT EXECUTE FUNCTION trail_refuse_unarchived()"
    )


def _guard_sqlite() -> None:
    abort = f"BEGIN SELECT RAISE(ROLLBACK, {REFUSAL}); END"
    op.execute("DROP TRIGGER trail_no_delete")
    op.execute(f"CREATE TRIGGER trail_no_delete BEFORE DELETE ON trail WHEN OLD.{NOT_ARCHIVED} {abort}")
    op.execute(f"CREATE TRIGGER archives_no_update BEFORE UPDATE ON archives {abort}")
    op.execute(f"CREATE TRIGGER archives_no_delete BEFORE DELETE ON archives {abort}")
    op.execute(  # INSERT OR REPLACE deletes a row without firing the trigger above.
        "CREATE TRIGGER archives_no_replace BEFORE INSERT ON archives "
        f"WHEN NEW.last_row <= (SELECT max(last_row) FROM archives) {abort}"
    )
