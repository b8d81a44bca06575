"""Taking what has been archived out of the databases, whether or not a bot is running on them."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TypeVar

import sqlalchemy as sa

from bot.config.settings import Settings
from bot.model.errors import Failure
from bot.store import database, postgres
from bot.store.database import Database, is_postgres
from bot.store.opening import write_trail
from bot.store.reference.tables import fitted_yields, marks, prints
from bot.store.trail import handover, tables, trimming
from bot.store.trail.store import TrailStore
from bot.store.trail.trimming import ArchiveEntry
from bot.system import locks

T = TypeVar("T")

ROWS_A_SLICE = 4000
"""How many rows the command itself deletes at a time. SQLite's log then needs about 2 MB of a disk that may be full."""
HOLD_SECONDS = 1.0
"""How long the command keeps the trail's lock, before it lets a bot start or another command run."""
POLL_SECONDS = 0.05
PATIENCE_SECONDS = 60.0
"""How long a running bot may go without doing any of the work."""


@contextmanager
def only_archiver(settings: Settings, trail: TrailStore) -> Iterator[None]:
    """Keeps out a backup and any other `audit archive`, which with PostgreSQL may be on another host."""
    with ExitStack() as held:
        alone = held.enter_context(locks.lock(settings.data_dir, locks.ARCHIVING))
        if alone and is_postgres(trail.engine):
            with database.explained(trail.engine, "trail"):
                connection = trail.engine.connect().execution_options(isolation_level="AUTOCOMMIT")
                held.callback(database.disconnect, connection)
                alone = bool(connection.scalar(sa.select(sa.func.pg_try_advisory_lock(postgres.ARCHIVE_LOCK))))
        if not alone:
            raise Failure(
                "Another `audit archive`, or a backup, is at work on this store. Try again when it has ended."
            )
        yield


class Remover:
    """Does the writing to the trail's database for `audit archive`, or has the running bot do it."""

    def __init__(self, settings: Settings, trail: TrailStore) -> None:
        self._settings, self._trail = settings, trail

    def enter(self, entry: ArchiveEntry) -> None:
        self._work_until_done(entry, lambda: entry.manifest.last_row - self._trail.archives().last_row)

    def rows_left(self) -> int:
        return len(_run(self._trail, trimming.rows_left))

    def trim(self) -> None:
        """Deletes all the archived rows, and shortens an SQLite file."""
        self._work_until_done(None, lambda: self.rows_left() or _run(self._trail, trimming.pages_left))

    def give_space_back(self, reference: Database) -> bool:
        """Rewrites the tables if no bot is running, and returns whether the trail now holds no free space."""
        stores = [(self._trail, tables.trail), *((reference, table) for table in (marks, prints, fitted_yields))]
        with self._writer() as writer:
            for store, table in stores:
                if (writer or is_postgres(store.engine)) and _run(store, trimming.holds_free_space):
                    _run(store, partial(trimming.rewrite if writer else trimming.allow_reuse, table), "AUTOCOMMIT")
        return bool(writer) or not _run(self._trail, trimming.holds_free_space)

    def _work_until_done(self, entry: ArchiveEntry | None, work_left: Callable[[], int]) -> None:
        if is_postgres(self._trail.engine):  # Deleting there holds up no other writer.
            while work_left():
                _run(self._trail, trimming.work_for(entry, ROWS_A_SLICE))
            return
        with ExitStack() as asking:
            request, before, since = None, 0, time.monotonic()
            while left := work_left():
                if left != before:
                    before, since = left, time.monotonic()
                with self._writer() as writer:
                    if writer:
                        until = time.monotonic() + HOLD_SECONDS
                        while work_left() and time.monotonic() < until:
                            writer.trim(entry, ROWS_A_SLICE)
                    elif request is None:  # This waits until now, since a full disk has no room for the file.
                        request = asking.enter_context(handover.asking(self._settings.data_dir, entry))
                if not work_left():
                    return
                if (request and not request.exists()) or time.monotonic() - since > PATIENCE_SECONDS:
                    problem = "The running bot does not delete the archived rows, and nothing is lost"
                    raise Failure(f"{problem}. See its log and `rfobot status`, and then run this again.")
                time.sleep(POLL_SECONDS)

    @contextmanager
    def _writer(self) -> Iterator[TrailStore | None]:
        """Yields the trail for writing, or None if a bot or a command has it."""
        data_dir, writer = self._settings.data_dir, None
        with ExitStack() as held:
            if not locks.is_running(data_dir) and held.enter_context(locks.lock(data_dir, locks.WRITING)):
                try:
                    writer = held.enter_context(write_trail(self._settings))
                except Failure:
                    if not is_postgres(self._trail.engine):  # In PostgreSQL, a bot on another host may have the lock.
                        raise
            yield writer


def _run(store: Database, work: Callable[[sa.Connection], T], isolation_level: str | None = None) -> T:
    with database.explained(store.engine, store.branch), store.engine.connect() as connection:
        return work(connection.execution_options(isolation_level=isolation_level) if isolation_level else connection)
