"""Reading and appending to the trail. Only the holder of the lock writes to it."""

import hashlib
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path

import sqlalchemy as sa

from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.store import database, formats, postgres
from bot.store.database import Database, commit_rows, explained, insert_rows, is_postgres
from bot.store.trail.rows import FIRST_LINK, Row, Values, chained, digest, time_text
from bot.store.trail.tables import of_kinds, snapshots, trail

PAGE_ROWS = 5000
LOCK_TIMEOUT_SECONDS = 1.0
"""The server takes a moment to free the lock of a process that has just ended."""


class TrailStore(Database):
    """The trail's database, which holds the rows and the latest snapshot of the state."""

    def __init__(self, data_dir: Path, url: str | None = None) -> None:
        super().__init__("trail", data_dir, url)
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
        """Moves SQLite's log into its file. The writer does it, as before 3.51.3 a concurrent commit is unsafe."""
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
        if kinds:
            query = query.where(of_kinds(*kinds))
        if since:
            query = query.where(trail.c.time >= time_text(since))
        if until:
            query = query.where(trail.c.time < time_text(until))
        while page := self.fetch(query.where(trail.c.number > after)):
            yield from map(Row._make, page)
            after = page[-1].number

    def entries(self, after: int = 0) -> Iterator[tuple[int, Entry]]:
        return ((row.number, row.entry()) for row in self.rows(after))

    def about(self, identifier: str) -> list[Row]:
        """Returns the rows of an RFO, given its ID, a QuoteID or an ExecID. A fill with no RFO gives its own rows."""
        column, identifier = trail.c, identifier.encode(errors="backslashreplace").decode()
        if rows := self.fetch(sa.select(trail).where(column.rfo == identifier).order_by(column.number)):
            return list(map(Row._make, rows))
        refs = identifier, identifier.removesuffix("-CANCEL")
        found = self.fetch(sa.select(trail).where(column.ref.in_(refs)).order_by(column.number))
        if not found:
            raise Failure(f"The trail has no RFO, QuoteID or ExecID {identifier!r}. See `rfobot audit export`.")
        rfo = next((row.rfo for row in found if row.rfo), None)
        return self.about(rfo) if rfo else list(map(Row._make, found))

    def last(self, kind: str, before: int) -> Row | None:
        """Returns the last row of a kind whose number is below `before`."""
        query = sa.select(trail).where(of_kinds(kind), trail.c.number < before)
        return next(map(Row._make, self.fetch(query.order_by(trail.c.number.desc()).limit(1))), None)

    def verify(self, known_hash: str | None = None) -> tuple[int, str]:
        """Checks the chain, and that it holds a hash noted earlier. Returns its head, or fails at the first fault."""
        number, link, found = 0, FIRST_LINK, known_hash in (None, FIRST_LINK)
        for row in self.rows(after=-(2**62)):
            number += 1
            if row.number != number:
                what = f"Row {number} was removed" if row.number > number else f"Row {row.number} was inserted"
                raise Failure(f"{what}: the trail goes from row {number - 1} to row {row.number}.")
            if row.hash != digest(link, row[:-1]):
                raise Failure(f"Row {number} was changed, inserted or moved: its hash does not fit the chain.")
            link, found = row.hash, found or row.hash == known_hash
        if not found:
            raise Failure(f"No row has the hash {known_hash}: the trail was cut off after row {number}, or rewritten.")
        return number, link

    def snapshot(self) -> tuple[int, bytes] | None:
        """Returns the row number and state of this release's snapshot, if there is an undamaged one."""
        query = sa.select(snapshots, trail.c.hash).join(trail, trail.c.number == snapshots.c.number)
        for found in self.fetch(query.where(snapshots.c.release == version("rfobot"))):
            if found.seal == _seal(found.hash, found.state):
                return found.number, found.state
        return None

    def save_snapshot(self, state: bytes) -> None:
        """Replaces the snapshot with the state as it is after the last row that this store wrote."""
        self.append([])
        assert self._head is not None
        number, link = self._head
        values = {"number": number, "release": version("rfobot"), "seal": _seal(link, state), "state": state}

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


def _seal(link: str, state: bytes) -> str:
    """Ties a snapshot to its row, so that a damaged one, or one of another trail, is ignored."""
    return hashlib.sha256(link.encode() + state).hexdigest()
