"""Connecting to one of the stores, writing many rows to it, and saying in plain words why it failed."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from itertools import chain
from pathlib import Path
from typing import Any, Literal, Self

import sqlalchemy as sa

from bot.model.errors import Failure, StoreBusy
from bot.store import postgres

Branch = Literal["trail", "reference", "history"]
"""The name of a store, which is also that of its branch of migrations."""
Query = sa.Select[*tuple[Any, ...]]

TITLES: dict[Branch, str] = {"trail": "trail", "reference": "reference store", "history": "store of imported logs"}
BUSY_SECONDS: dict[Branch, int] = {"trail": 2, "reference": 30, "history": 30}
"""How long to wait for another writer. The trail's wait is short, since quotes would wait too."""
POLL_SECONDS = 0.02
ROWS_PER_INSERT = 64
"""SQLite is given many rows in a statement, since each statement gives up the GIL and may have to wait for it."""
FEW_ROWS = 8
"""Fewer rows go one to a statement, which spares SQLite the temporary table that it builds for a table's trigger."""

ROW_NUMBER = sa.BigInteger().with_variant(sa.Integer, "sqlite")
"""The type of a key that numbers rows. In SQLite only an INTEGER key is the row's own id."""
SORTED_TEXT = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
"""The type of text that sorts by its bytes, as in SQLite, whatever the server's locale."""


class Database:
    """A connection to one of the three stores: the trail, the reference store or the history. Each builds on this."""

    def __init__(self, branch: Branch, data_dir: Path, url: str | None) -> None:
        self.branch, self.engine = branch, connect(branch, data_dir, url)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.engine.dispose()

    def fetch(self, query: Query) -> Sequence[Any]:
        """Returns all the rows of a query, read in a transaction of their own."""
        with explained(self.engine, self.branch), self.engine.connect() as connection:
            return connection.execute(query).all()


def file_of(branch: Branch, data_dir: Path) -> Path:
    return data_dir / f"{branch}.db"


def connect(branch: Branch, data_dir: Path, url: str | None = None) -> sa.Engine:
    """Returns the engine of a branch. In SQLite each has its own file, so an import never holds up a quote."""
    if url is not None:
        return postgres.connect(url)
    path = file_of(branch, data_dir)
    try:
        data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not path.exists():  # Closing any handle on an open database would drop this process's locks on it.
            path.touch(mode=0o600)
    except OSError as error:
        raise Failure(f"{data_dir} cannot be written: {error.strerror}. Run this as its owner.") from None
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=str(path)), connect_args={"timeout": BUSY_SECONDS[branch]}
    )
    sa.event.listen(engine, "connect", partial(_configure_sqlite, branch))
    sa.event.listen(engine, "begin", _begin_sqlite)
    return engine


def is_postgres(database: sa.Engine | sa.Connection) -> bool:
    return database.dialect.name == "postgresql"


def writing(engine: sa.Engine) -> sa.Engine:
    """Returns the same database, with transactions that take the write lock as they begin.

    In WAL mode a reader that turns writer fails at once instead of waiting its turn.
    """
    return engine.execution_options(writing=True)


def insert_rows(
    connection: sa.Connection,
    table: sa.Table,
    rows: Sequence[Sequence[Any]],
    on_conflict: postgres.OnConflict = "ROLLBACK",
    columns: tuple[str, ...] = (),
) -> None:
    """Inserts rows that have a value for each of `columns`, or by default for each column of the table.

    It uses the driver's own connection, since quotes and large imports wait for it. On SQLite, SQLAlchemy's
    `execute` took 10.5 µs a row against 4.1 µs in bulk, and 78 µs against 29 µs for five rows.
    """
    if not rows:
        return
    columns = columns or tuple(table.c.keys())
    if is_postgres(connection):
        postgres.copy_rows(connection, table, columns, rows, on_conflict)
        return
    driver: Any = connection.connection.driver_connection
    if not driver.in_transaction:
        driver.execute("BEGIN IMMEDIATE")
    if len(rows) < FEW_ROWS:
        driver.executemany(_insert_sql(table.name, columns, 1, on_conflict), rows)
        return
    step = min(ROWS_PER_INSERT, 999 // len(columns))  # Before 3.32, SQLite takes at most 999 values in a statement.
    for start in range(0, len(rows), step):
        part = rows[start : start + step]
        driver.execute(_insert_sql(table.name, columns, len(part), on_conflict), [*chain.from_iterable(part)])


def commit_rows(connection: sa.Connection) -> None:
    """Commits a transaction that `insert_rows` began, of which SQLAlchemy knows nothing."""
    connection.connection.commit()


@lru_cache(maxsize=512)
def _insert_sql(table: str, columns: tuple[str, ...], rows: int, on_conflict: str) -> str:
    """SQLAlchemy takes milliseconds to compile an insert of many rows, and a quote would wait for that."""
    places = f"({', '.join('?' * len(columns))})"
    return f"INSERT OR {on_conflict} INTO {table} ({', '.join(columns)}) VALUES {', '.join([places] * rows)}"


def disconnect(connection: sa.Connection | None) -> None:
    """Closes a connection for good, whatever state it is in. Back in the pool it would keep its locks."""
    if connection is not None:
        with suppress(sa.exc.SQLAlchemyError):
            connection.invalidate()
            connection.close()


@contextmanager
def explained(engine: sa.Engine, branch: Branch) -> Iterator[None]:
    """Turns any error of the database into a `Failure` in plain words."""
    try:
        yield
    except (sa.exc.SQLAlchemyError, engine.dialect.loaded_dbapi.Error, OSError) as error:
        raise failure_of(error, engine, branch) from None


def failure_of(error: Exception, engine: sa.Engine, branch: Branch) -> Failure:
    """Words an error for the user. Only its first line is kept, since the rest may quote a statement or its values."""
    cause = " ".join(str(getattr(error, "orig", None) or error).strip().partition("\n")[0].split()).rstrip(".")
    if branch != "trail" and cause.endswith(("database is locked", "lock timeout")):
        return StoreBusy(f"Something else is writing to the {TITLES[branch]}. Try again when it has ended.")
    suspects = "the database server and its URL" if is_postgres(engine) else "the disk and data_dir"
    return Failure(f"The {TITLES[branch]} cannot be used: {cause}. Check {suspects}.")


def _configure_sqlite(branch: Branch, connection: Any, _record: object) -> None:
    connection.isolation_level = None  # The driver's own transactions leave out DDL and reads.
    deadline = time.monotonic() + BUSY_SECONDS["trail"]
    while True:
        try:
            if branch == "trail" and not connection.execute("PRAGMA page_count").fetchone()[0]:
                connection.execute("PRAGMA auto_vacuum=INCREMENTAL")  # Only a new file can be made able to shrink.
            connection.execute("PRAGMA journal_mode=WAL")
            break
        except sqlite3.OperationalError as error:  # Of two processes that find a new file, one is refused at once.
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(POLL_SECONDS)
    connection.execute("PRAGMA synchronous=FULL")
    connection.execute("PRAGMA wal_autocheckpoint=4000")


def _begin_sqlite(connection: sa.Connection) -> None:
    options = connection.get_execution_options()
    if options.get("isolation_level") != "AUTOCOMMIT":
        connection.exec_driver_sql("BEGIN IMMEDIATE" if options.get("writing") else "BEGIN")
