"""Reading and appending to the trail. Only the holder of the lock writes to it."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.store import database, formats, postgres
from bot.store.archive import layout
from bot.store.archive.reader import Archive, Archives
from bot.store.archive.sealed import RESTORE, manifest_of
from bot.store.database import Database, Query, commit_rows, explained, insert_rows, is_postgres
from bot.store.trail import trimming
from bot.store.trail.rows import FIRST_LINK, Row, Values, chained, checked, time_text
from bot.store.trail.tables import LAST_ARCHIVED, archives, checkpoints, of_kinds, snapshots, trail
from bot.store.trail.trimming import ArchiveEntry, seal_of

PAGE_ROWS = 5000
EVERY_ROW = range(1, 2**62)
LOCK_TIMEOUT_SECONDS = 1.0
"""The server takes a moment to free the lock of a process that has just ended."""


class TrailStore(Database):
    """The trail's database, which holds the rows and the latest snapshot of the state.

    Its reading methods give the archived rows too, even while `audit archive` is moving them.
    """

    def __init__(self, data_dir: Path, url: str | None = None) -> None:
        super().__init__("trail", data_dir, url)
        self._archive_folder, self._archives = data_dir / layout.FOLDER, Archives()
        self._is_upgraded = False
        self._writer: sa.Connection | None = None
        self._head: tuple[int, str] | None = None
        """The number and hash of the last row that the caller's state includes."""
        self._staged_head: tuple[int, str] | None = None
        """The number and hash of the last row that is written but not yet committed."""

    def close(self) -> None:
        self._drop_writer()
        super().close()

    def migrate(self, environment: str | None = None) -> None:
        """Creates the tables of a new trail, and refuses one of another format or environment."""
        formats.prepare(self.engine, "trail", environment)
        self._is_upgraded = True

    def lock(self) -> None:
        """Keeps out the writers of other hosts, which the lock in `data_dir` cannot reach."""
        self._write(lambda writer: None, LOCK_TIMEOUT_SECONDS)

    def unlock(self) -> None:
        """Lets a standby take over at once. Reading goes on, but the caller must not write again."""
        self._drop_writer()

    @property
    def last_written(self) -> int:
        """The number of the last row that the writer has noted or committed."""
        return self._head[0] if self._head else 0

    def execute(self, statement: sa.Executable) -> None:
        """Commits a statement under the lock, and only if nobody else has added a row. Nothing may be staged."""
        self.append([])

        def run(writer: sa.Connection) -> None:
            with writer.begin():
                writer.execute(statement)

        self._write(run)

    def note_head(self) -> None:
        """Notes the last row, before the state is restored. Later rows from anybody else make `append` fail."""
        self._head = self.head()

    def stage(self, entries: Sequence[Entry]) -> None:
        """Writes entries without committing, so that a later `append` that starts with them has less to do."""
        self._write(partial(self._insert, entries, self._writer is None))

    def append(self, entries: Sequence[Entry]) -> None:
        """Writes and commits entries, of which the first may have been staged. They are durable on return."""
        self.stage(entries)
        self._write(commit_rows)
        self._head, self._staged_head = self._staged_head or self._head, None

    def checkpoint(self) -> None:
        """Moves SQLite's log into its file. The writer must do it: before SQLite 3.51.3, it could race a commit."""
        if not is_postgres(self.engine):
            self._write(lambda writer: writer.connection.cursor().execute("PRAGMA wal_checkpoint"))

    def _insert(self, entries: Sequence[Entry], new_connection: bool, writer: sa.Connection) -> None:
        stored = self._head
        if new_connection or stored is None:
            self.migrate()  # It refuses the format of a newer release, which may have had the lock meanwhile.
            stored = self.head()
        self._head = self._head or stored
        last, link = self._staged_head or self._head
        rows = chained(entries[last - self._head[0] :], last, link)
        unwritten = rows if stored == self._head else _not_yet_in(stored, rows)
        if rows:
            insert_rows(writer, trail, unwritten, columns=Row._fields)
            self._staged_head = rows[-1][0], rows[-1][-1]

    def _write(self, work: Callable[[sa.Connection], object], timeout_seconds: float = 0.0) -> None:
        """Does work on the writer's connection. The lock lives and dies with it, so nothing is written without it."""
        try:
            if self._writer is None:
                self._writer = database.writing(self.engine).connect()
                _lock(self._writer, timeout_seconds)
            work(self._writer)
        except Exception:
            self._drop_writer()
            with explained(self.engine, "trail"):
                raise

    def _drop_writer(self) -> None:
        database.disconnect(self._writer)
        self._writer = self._staged_head = None

    def head(self) -> tuple[int, str]:
        """Returns the last row's number and hash."""
        last = self.fetch(sa.select(trail.c.number, trail.c.hash).order_by(trail.c.number.desc()).limit(1))
        return (last[0].number, last[0].hash) if last else (0, FIRST_LINK)

    def _lists_archives(self) -> bool:
        """This is False only for a trail of release 0.1.0, which a backup or a standby reads without upgrading it."""
        if not self._is_upgraded:
            with explained(self.engine, "trail"):
                self._is_upgraded = sa.inspect(self.engine).has_table(archives.name)
        return self._is_upgraded

    def archives(self) -> Archives:
        """Returns the archives that the database lists. None of their files is read yet."""
        if self._lists_archives() and self.fetch(LAST_ARCHIVED)[0][0] != self._archives.last_row:
            listed = self.fetch(sa.select(archives).order_by(archives.c.last_row))
            self._archives = Archives([self._archive_of(entry) for entry in listed])
        return self._archives

    def _archive_of(self, entry: Any) -> Archive:
        if (manifest := manifest_of(entry.manifest)).last_row != entry.last_row:
            raise Failure(f"The database's entry for the archive {entry.name} was changed or inserted. {RESTORE}")
        return Archive(self._archive_folder / entry.name, manifest, entry.seal)

    def fetch_live(self, query: Query) -> tuple[Archives, Sequence[Any]]:
        """Runs a query on the rows that no archive holds, and returns the archives that hold all the others.

        Rows are deleted only after their archive is listed, so if the list is the same afterwards, none was missed.
        """
        while True:
            known = self._archives
            live = self.fetch(query.where(trail.c.number > known.last_row) if known.each else query)
            if self.archives() is known:
                return known, live

    def rows(
        self,
        after: int = 0,
        *,
        kinds: Sequence[str] = (),
        since: datetime | None = None,
        until: datetime | None = None,
    ) -> Iterator[Row]:
        """Yields rows in order. It reads a page at a time, so a slow reader never keeps a transaction open."""
        query = sa.select(trail).order_by(trail.c.number).limit(PAGE_ROWS)
        earliest, end = time_text(since) if since else "", time_text(until) if until else None
        if kinds:
            query = query.where(of_kinds(*kinds))
        if since:
            query = query.where(trail.c.time >= earliest)
        if until:
            query = query.where(trail.c.time < end)
        while True:
            known = self._archives
            if known.each and after < known.last_row:
                yield from known.rows(range(after + 1, known.last_row + 1), kinds, earliest, end)
                after = known.last_row
            page = self.fetch(query.where(trail.c.number > after))
            if self.archives() is known:  # Otherwise the page may lack rows that have just been deleted.
                if not page:
                    return
                yield from map(Row._make, page)
                after = page[-1].number

    def row(self, number: int) -> Row:
        """Returns the row of that number, or the next one if it has been removed."""
        query = sa.select(trail).where(trail.c.number >= number).order_by(trail.c.number).limit(1)
        found = self.fetch(query)
        return Row._make(found[0]) if found and found[0].number == number else next(self.rows(number - 1))

    def entries(self, after: int = 0) -> Iterator[tuple[int, Entry]]:
        return ((row.number, row.entry()) for row in self.rows(after))

    def having(self, column: str, identifiers: Collection[str], numbers: range = EVERY_ROW) -> list[Row]:
        """Returns, in order, the rows whose `rfo` or `ref`, as `column` says, is one of the identifiers."""
        archived, live = self.fetch_live(sa.select(trail).where(trail.c[column].in_(identifiers)))
        rows = sorted(row for row in map(Row._make, live) if row.number in numbers)
        return [*archived.having(column, identifiers, numbers), *rows]

    def about(self, identifier: str) -> list[Row]:
        """Returns the rows of an RFO, given its ID, a QuoteID or an ExecID. A fill with no RFO gives its own rows."""
        identifier = identifier.encode(errors="backslashreplace").decode()
        try:
            rows = self._about(identifier, EVERY_ROW)
        except Failure:  # An RFO whose request is still in the database can do without an archive that is elsewhere.
            rows = self._about(identifier, EVERY_ROW[self.archives().last_row :])
            if not rows or rows[0].kind not in ("request", "bad_request"):
                raise
        if not rows:
            raise Failure(f"The trail has no RFO, QuoteID or ExecID {identifier!r}. See `rfobot audit export`.")
        return rows

    def _about(self, identifier: str, numbers: range) -> list[Row]:
        if rows := self.having("rfo", [identifier], numbers):
            return rows
        rows = self.having("ref", [identifier, identifier.removesuffix("-CANCEL")], numbers)
        rfo = next((row.rfo for row in rows if row.rfo), None)
        return self.having("rfo", [rfo], numbers) if rfo else rows

    def last(self, kind: str, before: int) -> Row | None:
        """Returns the last row of a kind whose number is below `before`."""
        query = sa.select(trail).where(of_kinds(kind), trail.c.number < before)
        archived, live = self.fetch_live(query.order_by(trail.c.number.desc()).limit(1))
        return Row._make(live[0]) if live else next(archived.newest_first(range(before), kind), None)

    def verify(self, known_hash: str | None = None) -> tuple[int, str]:
        """Checks the archives and the chain, and that it holds a hash noted earlier.

        It returns the chain's head, or fails at the first fault.
        """
        archived = self.archives()
        archived.check()
        if archived.each and not self.checkpointed_state():
            raise Failure(f"Row {archived.last_row}, or the checkpoint that belongs to it, was changed or removed.")
        self._check_undeleted(archived)
        number, link, found = 0, FIRST_LINK, known_hash in (None, FIRST_LINK)
        for row in checked(self.rows(after=-EVERY_ROW.stop), number, link):
            number, link, found = row.number, row.hash, found or row.hash == known_hash
        if not found:
            raise Failure(f"No row has the hash {known_hash}: the trail was cut off after row {number}, or rewritten.")
        return number, link

    def _check_undeleted(self, archived: Archives) -> None:
        """Compares the database's rows that have archived numbers with the archives. Only the SQL views show those."""
        query = sa.select(trail).where(trail.c.number <= archived.last_row).order_by(trail.c.number).limit(PAGE_ROWS)
        after = -EVERY_ROW.stop
        while archived.each and (page := self.fetch(query.where(trail.c.number > after))):
            copies, after = archived.rows(range(page[0].number, page[-1].number + 1)), page[-1].number
            for row in map(Row._make, page):
                if row not in copies:  # Both are in order, so each search goes on from the last.
                    raise Failure(
                        f"Row {row.number} in the database differs from its archive: it was changed or inserted."
                    )

    def snapshot(self) -> tuple[int, bytes] | None:
        """Returns the row number and state of this release's snapshot, if there is an undamaged one."""
        return self._saved_state(snapshots, snapshots.c.release == version("rfobot"))

    def checkpointed_state(self, after: int = 0) -> tuple[int, bytes] | None:
        """Returns the last archived row's number and the checkpoint, if that is undamaged and later than `after`."""
        return self._saved_state(checkpoints, checkpoints.c.number > after) if self._lists_archives() else None

    def _saved_state(self, table: sa.Table, wanted: sa.ColumnElement[bool]) -> tuple[int, bytes] | None:
        for found in self.fetch(sa.select(table, trail.c.hash).where(trail.c.number == table.c.number, wanted)):
            if found.seal == seal_of(found.hash, found.state):
                return found.number, found.state
        return None

    def trim(self, entry: ArchiveEntry | None, most: int) -> int:
        """Enters an archive, or else deletes a slice of the archived rows. Returns the least size of the file."""
        self.append([])
        self._write(trimming.work_for(entry, most))
        with explained(self.engine, "trail"), self.engine.connect() as connection:
            return trimming.file_bytes(connection)

    def save_snapshot(self, state: bytes) -> None:
        """Replaces the snapshot with the state as it is after the last row that this store wrote."""
        self.append([])
        assert self._head is not None
        number, link = self._head
        values = {"number": number, "release": version("rfobot"), "seal": seal_of(link, state), "state": state}

        def replace_snapshot(writer: sa.Connection) -> None:
            with writer.begin():
                writer.execute(sa.delete(snapshots))
                writer.execute(sa.insert(snapshots), values)

        self._write(replace_snapshot)


def _not_yet_in(stored: tuple[int, str], rows: list[Values]) -> list[Values]:
    """Returns the rows after the stored head, since a commit that seemed to fail may have succeeded."""
    for landed, row in enumerate(rows, 1):
        if (row[0], row[-1]) == stored:
            return rows[landed:]
    raise Failure("The trail has gained or lost rows behind this bot's back. Restart the bot.")


def _lock(connection: sa.Connection, timeout_seconds: float) -> None:
    deadline = time.monotonic() + timeout_seconds
    while is_postgres(connection) and (holder := postgres.lock_trail(connection)):
        if time.monotonic() >= deadline:
            raise Failure(
                f"Another rfobot has the lock on this database: {holder}. Give commands there, or stop it first."
            )
        time.sleep(database.POLL_SECONDS)
