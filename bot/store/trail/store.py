"""The trail: append-only, hash-chained, and written only by the holder of the lock."""

import hashlib
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa

from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.store import formats, postgres
from bot.store.database import POLL_SECONDS, commit_rows, connect, explained, hang_up, is_postgres, write_rows, writing
from bot.store.trail.rows import FIRST_LINK, Row, Values, chained, digest, time_text

PAGE = 5000
LOCK_SECONDS = 1.0
"""The server takes a moment to free the lock of a process that has just ended."""
UNINDEXED = "sent", "moved", "quote_report", "opened", "asked", "answer", "quoted", "withdrawn", "woke"
"""The kinds that the migration leaves out of their index."""

TABLE = sa.table("trail", *map(sa.column, Row._fields))
SNAPSHOTS = sa.table("snapshots", *map(sa.column, ("number", "release", "seal", "state")))


class TrailStore:
    def __init__(self, data_dir: Path, url: str | None = None) -> None:
        self.engine = connect("trail", data_dir, url)
        self._writer: sa.Connection | None = None
        self._head: tuple[int, str] | None = None
        """The last row that our caller's state takes in."""
        self._staged = 0
        self._tip: tuple[int, str] | None = None
        """The last of the rows that are staged."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._drop_writer()
        self.engine.dispose()

    def migrate(self, environment: str | None = None) -> None:
        """Makes the tables of a new trail."""
        formats.prepare(self.engine, "trail", environment)

    def lock(self) -> None:
        """Keeps out the writers of other hosts, which the lock in `data_dir` cannot reach."""
        with self._writing(LOCK_SECONDS):
            pass

    def note_head(self) -> None:
        """Call it before restoring the state. Rows from anybody else after this one make `append` fail."""
        self._head = self.head()

    def stage(self, entries: Sequence[Entry]) -> None:
        """Writes them without committing, so that an `append` of these and more has less to do."""
        new_connection = self._writer is None
        with self._writing() as writer:
            stored = self._head
            if new_connection or stored is None:
                self.migrate()  # It refuses the format of a newer release, which may have had the lock meanwhile.
                stored = self.head()
            self._head = self._head or stored
            rows = chained(entries[self._staged :], *(self._tip or self._head))
            unwritten = rows if stored == self._head else _not_yet_in(stored, rows)
            if rows:
                write_rows(writer, "trail", Row._fields, unwritten)
                self._staged, self._tip = len(entries), (rows[-1][0], rows[-1][-1])

    def append(self, entries: Sequence[Entry]) -> None:
        self.stage(entries)
        with self._writing() as writer:
            commit_rows(writer)
        self._head, self._staged, self._tip = self._tip or self._head, 0, None

    def checkpoint(self) -> None:
        """Moves SQLite's log into its file. Before 3.51.3, doing so beside a commit could damage the database."""
        if not is_postgres(self.engine):
            with self._writing() as writer:
                writer.connection.cursor().execute("PRAGMA wal_checkpoint")

    @contextmanager
    def _writing(self, timeout_seconds: float = 0.0) -> Iterator[sa.Connection]:
        """The lock lives and dies with this connection, so nothing is ever written without it."""
        try:
            with explained(self.engine, "trail"):
                if self._writer is None:
                    self._writer = writing(self.engine).connect()
                    _lock(self._writer, timeout_seconds)
                yield self._writer
        except Failure:
            self._drop_writer()
            raise

    def _drop_writer(self) -> None:
        hang_up(self._writer)
        self._writer, self._staged, self._tip = None, 0, None

    def head(self) -> tuple[int, str]:
        """The last row's number and hash."""
        last = self.fetch(sa.select(TABLE.c.number, TABLE.c.hash).order_by(TABLE.c.number.desc()).limit(1))
        return (last[0].number, last[0].hash) if last else (0, FIRST_LINK)

    def rows(
        self,
        after: int = 0,
        *,
        kinds: Sequence[str] = (),
        since: datetime | None = None,
        until: datetime | None = None,
    ) -> Iterator[Row]:
        """In order, a page at a time, so that a slow reader never keeps a transaction open under the bot."""
        query = sa.select(TABLE).order_by(TABLE.c.number).limit(PAGE)
        if kinds:
            query = query.where(of_kinds(kinds))
        if since:
            query = query.where(TABLE.c.time >= time_text(since))
        if until:
            query = query.where(TABLE.c.time < time_text(until))
        while page := self.fetch(query.where(TABLE.c.number > after)):
            yield from map(Row._make, page)
            after = page[-1].number

    def entries(self, after: int = 0) -> Iterator[tuple[int, Entry]]:
        return ((row.number, row.entry()) for row in self.rows(after))

    def about(self, identifier: str) -> list[Row]:
        """The rows of an RFO, found by its own ID, a QuoteID or an ExecID. A fill that has no RFO gives its own."""
        column, identifier = TABLE.c, identifier.encode(errors="backslashreplace").decode()
        if rows := self.fetch(sa.select(TABLE).where(column.rfo == identifier).order_by(column.number)):
            return list(map(Row._make, rows))
        refs = identifier, identifier.removesuffix("-CANCEL")
        found = self.fetch(sa.select(TABLE).where(column.ref.in_(refs)).order_by(column.number))
        if not found:
            raise Failure(f"The trail has no RFO, QuoteID or ExecID {identifier!r}. See `rfobot audit export`.")
        rfo = next((row.rfo for row in found if row.rfo), None)
        return self.about(rfo) if rfo else list(map(Row._make, found))

    def last(self, kind: str, before: int) -> Row | None:
        query = sa.select(TABLE).where(of_kinds([kind]), TABLE.c.number < before)
        return next(map(Row._make, self.fetch(query.order_by(TABLE.c.number.desc()).limit(1))), None)

    def verify(self, known_hash: str | None = None) -> tuple[int, str]:
        """Checks the chain, and that it holds a hash noted earlier. Gives its head, or fails at the first fault."""
        number, link, found = 0, FIRST_LINK, known_hash in (None, FIRST_LINK)
        for row in self.rows(after=-(2**62)):
            number += 1
            if row.number != number:
                what = f"Row {number} was removed" if row.number > number else f"Row {row.number} was inserted"
                raise Failure(f"{what}: the trail goes from row {number - 1} to row {row.number}.")
            if row.hash != digest(link, *row[:-1]):
                raise Failure(f"Row {number} was changed, inserted or moved: its hash does not fit the chain.")
            link, found = row.hash, found or row.hash == known_hash
        if not found:
            raise Failure(f"No row has the hash {known_hash}: the trail was cut off after row {number}, or rewritten.")
        return number, link

    def snapshot(self) -> tuple[int, bytes] | None:
        query = sa.select(SNAPSHOTS, TABLE.c.hash).join(TABLE, TABLE.c.number == SNAPSHOTS.c.number)
        for found in self.fetch(query.where(SNAPSHOTS.c.release == version("rfobot"))):
            if found.seal == _seal(found.hash, state := bytes(found.state)):
                return found.number, state
        return None

    def save_snapshot(self, state: bytes) -> None:
        """Of the state as it is after the last row that we wrote."""
        self.append([])
        assert self._head is not None
        number, link = self._head
        with self._writing() as writer, writer.begin():
            writer.execute(sa.delete(SNAPSHOTS))
            values = {"number": number, "release": version("rfobot"), "seal": _seal(link, state), "state": state}
            writer.execute(sa.insert(SNAPSHOTS), values)

    def fetch(self, query: sa.Select[*tuple[Any, ...]]) -> Sequence[sa.Row[*tuple[Any, ...]]]:
        with explained(self.engine, "trail"), self.engine.connect() as connection:
            return connection.execute(query).all()


def of_kinds(kinds: Collection[str]) -> sa.ColumnElement[bool]:
    """SQLite uses a partial index only for a query that repeats its condition."""
    wanted = TABLE.c.kind.in_(kinds)
    indexed = sa.text(" AND ".join(f"kind <> '{kind}'" for kind in UNINDEXED))
    return wanted & indexed if set(kinds).isdisjoint(UNINDEXED) else wanted


def _not_yet_in(stored: tuple[int, str], rows: list[Values]) -> list[Values]:
    """A commit that seemed to fail may have landed."""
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
        time.sleep(POLL_SECONDS)


def _seal(link: str, state: bytes) -> str:
    """Ties a snapshot to its row, so that a damaged one, or one of another trail, is ignored."""
    return hashlib.sha256(link.encode() + state).hexdigest()
