"""Copies the three SQLite stores into one PostgreSQL database, in a single transaction.

The tables are read from the files themselves, so a table that a migration adds is copied with no change here.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from hashlib import blake2b
from pathlib import Path
from typing import Any, get_args

import sqlalchemy as sa

from bot.model.errors import Failure
from bot.store import formats
from bot.store.database import Branch, Database, explained, insert_rows, writing
from bot.store.moved import mark_as_moved
from bot.store.trail.store import TrailStore

PAGE_ROWS = 2000

_BOOKKEEPING = {"environment", *(f"{branch}_version" for branch in get_args(Branch))}
"""The tables that each database fills for itself as its other tables are made."""

Page = Sequence[Sequence[Any]]


def copy_stores(data_dir: Path, url: str, environment: str, progress: Callable[[int, int], None]) -> dict[str, int]:
    """Returns the number of rows in each table. The caller must hold the trail's lock in `data_dir`.

    Every table is read back and compared before the commit, so after a `Failure` the database has no rows. An
    `OSError` means that the copy is whole, and that `data_dir` could not be marked as moved.
    """
    with ExitStack() as held:
        sources: dict[sa.Table, tuple[Branch, sa.Connection]] = {}
        for branch in get_args(Branch):
            engine = held.enter_context(Database(branch, data_dir, None)).engine
            formats.prepare(engine, branch, environment)
            with explained(engine, branch):
                source = held.enter_context(writing(engine).begin())  # This keeps imports out until the end.
                (metadata := sa.MetaData()).reflect(source)
            sources |= {table: (branch, source) for table in metadata.sorted_tables if table.name not in _BOOKKEEPING}
        target = held.enter_context(TrailStore(data_dir, url))
        with explained(target.engine, "trail"):
            _prepare_empty(target, sources, environment)
            with target.engine.begin() as connection:
                ours = sa.inspect(connection).get_table_names()  # A table that a user has added stays behind.
                sources = {table: source for table, source in sources.items() if table.name in ours}
                counts = {table.name: _count(source, table) for table, (_, source) in sources.items()}
                done = 0
                for table, (branch, source) in sources.items():
                    checksum = 0
                    for page in _pages(source, table, branch):
                        insert_rows(connection, table, page)
                        checksum += _checksum(page)
                        progress(done := done + len(page), sum(counts.values()))
                    if checksum != sum(map(_checksum, _pages(connection, table, branch))):
                        raise Failure(f"The table {table.name} did not read back from PostgreSQL as it was written.")
                    _continue_numbering(connection, table)
        mark_as_moved(data_dir)  # An import that has waited for the SQLite files must find this when it gets them.
    return counts


def _prepare_empty(target: TrailStore, tables: Iterable[sa.Table], environment: str) -> None:
    """Takes the database's lock and makes its tables, unless it has rows. An earlier attempt leaves empty tables."""
    target.lock()
    with target.engine.connect() as connection:
        present = sa.inspect(connection).get_table_names()
        for name in (table.name for table in tables if table.name in present):
            if connection.scalar(sa.select(sa.exists().select_from(sa.table(name)))):
                raise Failure(
                    f"The database is not empty, since its table {name} has rows, and a move overwrites nothing. "
                    "Name a new database. If an earlier move filled this one, set database.url to use it."
                )
    for branch in get_args(Branch):
        formats.prepare(target.engine, branch, environment)


def _count(connection: sa.Connection, table: sa.Table) -> int:
    return connection.scalar(sa.select(sa.func.count()).select_from(table)) or 0


def _pages(connection: sa.Connection, table: sa.Table, branch: Branch) -> Iterator[Page]:
    query = table.select().execution_options(yield_per=PAGE_ROWS)
    with explained(connection.engine, branch), connection.execute(query) as rows:
        yield from rows.partitions()


def _checksum(page: Page) -> int:
    """Adds up a hash of each row, so that the order in which a database returns them does not matter."""
    return sum(int.from_bytes(blake2b(repr(tuple(row)).encode(), digest_size=16).digest()) for row in page)


def _continue_numbering(connection: sa.Connection, table: sa.Table) -> None:
    """Moves the sequence of a key that numbers itself past the copied rows. It does nothing for any other key."""
    for key in table.primary_key:
        if isinstance(key.type, sa.Integer):
            sequence = sa.func.pg_get_serial_sequence(table.name, key.name)
            connection.execute(sa.select(sa.func.setval(sequence, sa.func.max(key))))
