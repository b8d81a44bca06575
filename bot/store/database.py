"""Opening a store's database, and saying in plain words why it failed."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, Literal

import sqlalchemy as sa

from bot.model.errors import Failure
from bot.store import postgres

Branch = Literal["trail", "reference", "history"]

TITLES: dict[Branch, str] = {"trail": "trail", "reference": "reference store", "history": "store of imported logs"}
BUSY_SECONDS: dict[Branch, int] = {"trail": 2, "reference": 30, "history": 30}
"""How long to wait for another writer. The trail has none, and quotes would wait with it."""
POLL_SECONDS = 0.02
ROWS_A_STATEMENT = 64
"""Each statement gives up the GIL, and may have to wait for it."""


def file_of(branch: Branch, data_dir: Path) -> Path:
    return data_dir / f"{branch}.db"


def connect(branch: Branch, data_dir: Path, url: str | None = None) -> sa.Engine:
    """Without a `url`, each branch is an SQLite file of its own, so an import never holds up a quote."""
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
    sa.event.listen(engine, "connect", _configure_sqlite)
    sa.event.listen(engine, "begin", _begin_sqlite)
    return engine


def is_postgres(database: sa.Engine | sa.Connection) -> bool:
    return database.dialect.name == "postgresql"


def writing(engine: sa.Engine) -> sa.Engine:
    """The same database, with transactions that take the write lock as they begin.

    In WAL mode a reader that turns writer fails at once instead of waiting its turn.
    """
    return engine.execution_options(writing=True)


def insert(connection: sa.Connection, table: str, columns: Sequence[str], rows: Sequence[Any], then: str = "") -> None:
    """Many rows, by the quickest way. `then` says what to do on a conflict with a row that was there before."""
    if rows and is_postgres(connection):
        postgres.copy(connection, table, ", ".join(columns), rows, then)
    elif rows:
        places = ", ".join("?" * len(columns))
        connection.exec_driver_sql(f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({places}) {then}", rows)


def write_rows(connection: sa.Connection, table: str, columns: tuple[str, ...], rows: Sequence[Any]) -> None:
    """On the driver's own connection, since a quote waits for it. Follow it with `commit_rows` or `hang_up`."""
    if is_postgres(connection):
        postgres.copy(connection, table, ", ".join(columns), rows, then="")
        return
    driver: Any = connection.connection.driver_connection
    if not driver.in_transaction:
        driver.execute("BEGIN IMMEDIATE")
    for start in range(0, len(rows), ROWS_A_STATEMENT):
        part = rows[start : start + ROWS_A_STATEMENT]
        driver.execute(_insert_of(table, columns, len(part)), [*chain.from_iterable(part)])


def commit_rows(connection: sa.Connection) -> None:
    connection.connection.commit()


@cache
def _insert_of(table: str, columns: tuple[str, ...], rows: int) -> str:
    places = f"({', '.join('?' * len(columns))})"
    return f"INSERT OR ROLLBACK INTO {table} ({', '.join(columns)}) VALUES {', '.join([places] * rows)}"


def hang_up(connection: sa.Connection | None) -> None:
    """Ends it for good, whatever state it is in. Back in the pool it would keep its locks."""
    if connection is not None:
        with suppress(sa.exc.SQLAlchemyError):
            connection.invalidate()
            connection.close()


@contextmanager
def explained(engine: sa.Engine, branch: Branch) -> Iterator[None]:
    try:
        yield
    except (sa.exc.SQLAlchemyError, engine.dialect.loaded_dbapi.Error, OSError) as error:
        raise failure_of(error, engine, branch) from None


def failure_of(error: Exception, engine: sa.Engine, branch: Branch) -> Failure:
    """With the first line alone, since the rest may quote a statement or its values."""
    cause = " ".join(str(getattr(error, "orig", None) or error).strip().partition("\n")[0].split()).rstrip(".")
    if branch != "trail" and cause.endswith(("database is locked", "lock timeout")):
        return Failure(f"Something else is writing to the {TITLES[branch]}. Try again when it has ended.")
    cure = "the database server and its URL" if is_postgres(engine) else "the disk and data_dir"
    return Failure(f"The {TITLES[branch]} cannot be used: {cause}. Check {cure}.")


def _configure_sqlite(connection: Any, _record: object) -> None:
    connection.isolation_level = None  # The driver's own transactions leave out DDL and reads.
    deadline = time.monotonic() + BUSY_SECONDS["trail"]
    while True:
        try:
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
