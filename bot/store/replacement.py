"""Notices that a store has been deleted or replaced under the running bot.

Neither database says so. SQLite goes on committing to a file that has been deleted, and PostgreSQL accepts rows
after whatever a restore has put in the table. The bot would quote on, with no record that outlasts it (promise 5).
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from math import inf
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.store.database import TITLES, Database, disconnect, explained, is_postgres
from bot.store.reference.tables import batches
from bot.store.trail.store import TrailStore
from bot.store.trail.tables import LAST_ARCHIVED, trail
from bot.store.trail.trimming import ArchiveEntry

_LANDMARKS = {"trail": (trail.c.number, trail.c.hash), "reference": (batches.c.number, batches.c.learned)}
"""For each store, the columns that number its rows, and that tell a row from another store's of the same number."""


class StoreReplaced(Failure):
    """The exception for a store that is no longer the one that the bot opened."""

    def __init__(self, what: str) -> None:
        super().__init__(f"{what} while the bot was running, so it must be stopped and started with the store put back")


class StoreCheck:
    """Checks that the trail or the reference store is still the one that was opened. One thread may use it."""

    def __init__(self, store: Database) -> None:
        self._store, self._landmark = store, self._last_row(store)

    def check(self) -> None:
        """Raises StoreReplaced, or a plain Failure if the store cannot be read just now."""
        self._check_rows(self._store)

    def rescue(self) -> Path | None:
        """Copies a deleted store to a new file if it can still be read, and returns that file."""
        return None

    def close(self) -> None:
        return

    def _check_rows(self, store: Database) -> None:
        """Rows are only ever added, so the last one that was seen must still be there, unless it has been archived."""
        (number, proof), last = _LANDMARKS[store.branch], self._last_row(store)
        if self._landmark not in (None, last):
            found = store.fetch(sa.select(number, proof).where(number == self._landmark[0]))
            archived = store.fetch(LAST_ARCHIVED)[0][0] if store.branch == "trail" and not found else 0
            if list(found) != [self._landmark] and self._landmark[0] >= archived:
                raise StoreReplaced(f"The {TITLES[store.branch]} was emptied or replaced")
        self._landmark = last

    @staticmethod
    def _last_row(store: Database) -> Any:
        number, proof = _LANDMARKS[store.branch]
        return next(iter(store.fetch(sa.select(number, proof).order_by(number.desc()).limit(1))), None)


class FileCheck(StoreCheck):
    """The check of an SQLite store, which looks at its files, and at its rows only when the main file has changed.

    The trail's rows are left alone, since `GuardedTrail` notices any change to its main file.
    """

    def __init__(self, store: Database) -> None:
        with explained(store.engine, store.branch):
            self._connection = store.engine.connect().execution_options(isolation_level="AUTOCOMMIT")
            # Once a connection has read, SQLite keeps the log and its index for as long as that connection is open.
            self._connection.exec_driver_sql("PRAGMA schema_version")
            self._file = Path(str(store.engine.url.database))
            files = (Path(f"{self._file}{suffix}") for suffix in ("", "-wal", "-shm"))
            self._inodes = {path: path.stat().st_ino for path in files}
            self._stamp = _stamp(self._file)
        super().__init__(store)

    def check(self) -> None:
        for path, inode in self._inodes.items():
            if _stamp(path)[0] != inode:
                raise _replaced(path)
        if self._store.branch == "trail" or (stamp := _stamp(self._file)) == self._stamp:
            return
        if stamp[1] < self._stamp[1]:
            raise _replaced(self._file)
        try:  # An older connection would answer from its cache.
            with Database(self._store.branch, self._file.parent, None) as afresh:
                self._check_rows(afresh)
        except Failure:
            raise _replaced(self._file) from None
        self._stamp = stamp

    def rescue(self) -> Path | None:
        """Copies the store through the open connection, which can still read a deleted file until the bot ends."""
        copy = self._file.parent / f"rescued-{datetime.now(UTC):%Y%m%dT%H%M%S}-{self._file.name}"
        try:
            if all(path.exists() and path.stat().st_ino == inode for path, inode in self._inodes.items()):
                return None  # It was overwritten in place, so its content is gone.
            copy.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            copy.touch(mode=0o600)
            self._connection.exec_driver_sql("VACUUM INTO ?", (str(copy),))
        except (OSError, sa.exc.SQLAlchemyError):
            with suppress(OSError):
                copy.unlink()
            return None
        return copy

    def close(self) -> None:
        disconnect(self._connection)


def check_of(store: Database) -> StoreCheck:
    return StoreCheck(store) if is_postgres(store.engine) else FileCheck(store)


class GuardedTrail:
    """The trail as the live kernel writes it. A write fails if the trail is no longer the one that was opened.

    Only the bot writes the trail's file, so the file must be just as the bot's last write left it. That is checked at
    each commit, so no quote leaves on the strength of a commit to a file that has gone.
    """

    def __init__(self, store: TrailStore) -> None:
        self._store = store
        self.snapshot, self.checkpointed_state, self.entries = store.snapshot, store.checkpointed_state, store.entries
        self.fault: str | None = None
        """What a `StoreCheck` has found wrong, which any thread may set. While it is set, every write fails."""
        self._file = None if is_postgres(store.engine) else Path(str(store.engine.url.database))
        self._stamp = self._file and _stamp(self._file)
        self._trimmed_size = inf
        """The size to which the last `trim` lets the file fall, as it may at any later checkpoint."""

    def check(self) -> None:
        """Raises a Failure if a write would. Only the writer's thread may call it."""
        if self.fault:
            raise Failure(self.fault)
        if self._file and _stamp(self._file) != self._stamp:
            raise _replaced(self._file)

    def append(self, entries: Sequence[Entry]) -> None:
        with self._writing():
            self._store.append(entries)

    def stage(self, entries: Sequence[Entry]) -> None:
        self._store.stage(entries)

    def checkpoint(self) -> None:
        with self._writing():
            self._store.checkpoint()

    def save_snapshot(self, state: bytes) -> None:
        with self._writing():
            self._store.save_snapshot(state)

    def trim(self, entry: ArchiveEntry | None, most: int) -> None:
        with self._writing():
            self._trimmed_size = 0  # If it fails, the file may have shrunk by any amount.
            self._trimmed_size = self._store.trim(entry, most)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        self.check()
        try:
            yield
        finally:  # Even a write that fails may have moved some of the log into the file.
            if self._file and self._stamp:
                stamp = _stamp(self._file)
                if stamp[0] != self._stamp[0] or stamp[1] < min(self._stamp[1], self._trimmed_size):
                    raise _replaced(self._file)
                self._stamp = stamp


def _stamp(path: Path) -> tuple[int, int, int]:
    """Returns the file's inode, size and time of modification."""
    try:
        found = path.stat()
    except OSError as error:
        how = "deleted or moved" if isinstance(error, FileNotFoundError) else f"put out of reach ({error.strerror})"
        raise StoreReplaced(f"{path} was {how}") from None
    return found.st_ino, found.st_size, found.st_mtime_ns


def _replaced(path: Path) -> StoreReplaced:
    return StoreReplaced(f"{path} was replaced or overwritten")
