"""Entering an archive in the trail's database, deleting the rows that it holds, and giving their space back.

Each function is one short transaction, and does no harm when it is run again. On SQLite only the holder of the trail's
lock may call those that write, since a second writer would hold up quotes and could race the bot's checkpoints.
"""

import hashlib
from collections.abc import Callable
from functools import partial
from typing import Any

import sqlalchemy as sa
from msgspec import Struct, json

from bot.model.errors import Failure
from bot.store.archive.layout import Manifest
from bot.store.database import is_postgres
from bot.store.trail.tables import LAST_ARCHIVED, archives, checkpoints, trail

ROWS_A_PAGE = 8
"""Giving back one page of an SQLite file takes about as long as deleting this many rows."""


class ArchiveEntry(Struct, frozen=True):
    """An archive that is on disk and verified, with the checkpoint of the state after its last row."""

    manifest: Manifest
    seal: str
    checkpoint: bytes


def seal_of(link: str, state: bytes) -> str:
    """Ties a snapshot or a checkpoint to its row, so that a damaged one, or one of another trail, is ignored."""
    return hashlib.sha256(link.encode() + state).hexdigest()


def work_for(entry: ArchiveEntry | None, most: int) -> Callable[[sa.Connection], None]:
    """Returns the entering of an archive or, if there is none, the deleting of a slice of rows."""
    return partial(enter, entry) if entry else partial(trim, most)


def enter(entry: ArchiveEntry, connection: sa.Connection) -> None:
    """Lists the archive. From this commit on, its rows are read from its files and may be deleted here."""
    manifest = entry.manifest
    with connection.begin():
        if (archived := connection.scalar(LAST_ARCHIVED)) == manifest.last_row:
            return
        head = connection.scalar(sa.select(trail.c.hash).where(trail.c.number == manifest.last_row))
        if (archived, head) != (manifest.first_row - 1, manifest.head):
            raise Failure(f"The archive {manifest.name} no longer fits the trail, so no row was deleted.")
        listed = {"last_row": manifest.last_row, "name": manifest.name, "manifest": json.encode(manifest).decode()}
        connection.execute(sa.insert(archives).values(**listed, seal=entry.seal))
        connection.execute(sa.delete(checkpoints))
        values = {"number": manifest.last_row, "seal": seal_of(head, entry.checkpoint), "state": entry.checkpoint}
        connection.execute(sa.insert(checkpoints), values)


def trim(most: int, connection: sa.Connection) -> None:
    """Deletes up to `most` archived rows. Once none is left, it shortens an SQLite file by a like amount."""
    with connection.begin():
        if not is_postgres(connection):
            connection.exec_driver_sql("PRAGMA secure_delete = FAST")  # Some builds would write each free page again.
        if left := rows_left(connection):
            connection.execute(sa.delete(trail).where(trail.c.number < min(left.start + most, left.stop)))
    if not is_postgres(connection):
        driver: Any = connection.connection.driver_connection
        # Only `executescript` runs this pragma past its first page.
        driver.executescript("" if left else f"PRAGMA incremental_vacuum({most // ROWS_A_PAGE + 1})")
        driver.execute("PRAGMA wal_checkpoint")


def rows_left(connection: sa.Connection) -> range:
    """Returns the numbers of the archived rows that are still to be deleted. The last archived row always stays."""
    first, archived = connection.scalar(sa.select(sa.func.min(trail.c.number))), connection.scalar(LAST_ARCHIVED)
    return range(first or 1, archived or 0)


def pages_left(connection: sa.Connection) -> int:
    """Returns how many free pages `trim` has yet to give back."""
    return _pragma(connection, "freelist_count") if _shrinks_in_place(connection) else 0


def file_bytes(connection: sa.Connection) -> int:
    """Returns the size that an SQLite file has once its log has been moved into it."""
    return _pragma(connection, "page_count") * _pragma(connection, "page_size")


def holds_free_space(connection: sa.Connection) -> bool:
    """Whether `rewrite` may have space to give back. A tenth of an SQLite file is not worth the time."""
    return is_postgres(connection) or 10 * _pragma(connection, "freelist_count") > _pragma(connection, "page_count")


def rewrite(table: sa.Table, connection: sa.Connection) -> None:
    """Writes the table's rows anew, without the gaps. No bot may be running, and no transaction may be open."""
    if is_postgres(connection):
        connection.exec_driver_sql(f"VACUUM (FULL, ANALYZE) {table.name}")
        return
    if table is trail:  # Release 0.1.0 made a file that could not shrink in place, and only a rewrite changes that.
        connection.exec_driver_sql("PRAGMA auto_vacuum = INCREMENTAL")
    connection.exec_driver_sql("VACUUM")
    connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")


def allow_reuse(table: sa.Table, connection: sa.Connection) -> None:
    """Lets PostgreSQL put new rows where the deleted ones were. Shortening the table would lock a running bot out."""
    connection.exec_driver_sql(f"VACUUM (TRUNCATE false, ANALYZE) {table.name}")


def _shrinks_in_place(connection: sa.Connection) -> bool:
    return not is_postgres(connection) and bool(_pragma(connection, "auto_vacuum"))


def _pragma(connection: sa.Connection, name: str) -> int:
    driver: Any = connection.connection.driver_connection
    return int(driver.execute(f"PRAGMA {name}").fetchone()[0])
