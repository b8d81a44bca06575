"""What PostgreSQL needs that SQLite does not: short time-outs, a lock that reaches across hosts, and COPY."""

import os
import shlex
import socket
import sys
import time
from collections.abc import Sequence
from typing import Any, Literal

import sqlalchemy as sa

from bot.model.errors import UsageError

OnConflict = Literal["ROLLBACK", "IGNORE", "REPLACE"]
"""What to do when a new row has the primary key of a stored one, in SQLite's words."""

ARCHIVE_LOCK = 0x52464F0A
TRAIL_LOCK, TABLES_LOCK = 0x52464F01, 0x52464F02
"""The keys of the advisory locks. Every release must use the same keys."""
BACKOFF_FACTOR = 4
"""After a failed attempt to connect, further attempts fail at once for this many times as long as it took."""

_CLIENT_TIMEOUTS = {
    "connect_timeout": 2,
    "tcp_user_timeout": 3000,
    "keepalives_idle": 1,
    "keepalives_interval": 1,
    "keepalives_count": 2,
}
# The server gives up on us later than we do on it, so a bot that is cut off has halted before its lock is free.
# Every query of ours has an index, which the planner would pass over on statistics from before an import.
_SESSION_SETTINGS = """
    SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 5;
    SET tcp_user_timeout = 20000; SET lock_timeout = '2s';
    SET enable_seqscan = off; SET jit = off; SET extra_float_digits = 1;
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'
"""
LOCK_HOLDER = f"""
    SELECT application_name, pid, usename = current_user AS same_role FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND objid = {TRAIL_LOCK} AND granted AND datname = current_database()
"""


def connect(text: str) -> sa.Engine:
    url = _parse(text)
    arguments = {name: value for name, value in _CLIENT_TIMEOUTS.items() if name not in url.query}
    ours = {"client_encoding": "utf8", "application_name": process_name()}
    try:
        engine = sa.create_engine(url, connect_args=arguments | ours, pool_pre_ping=True, hide_parameters=True)
    except ImportError:
        install = f"{shlex.quote(sys.executable)} -m pip install 'psycopg[binary]>=3.2,<4'"
        raise UsageError(f"The driver for PostgreSQL is missing. Install it with: {install}") from None
    except sa.exc.ArgumentError:
        raise _bad_url() from None
    sa.event.listen(engine, "do_connect", _Connector().connect)
    return engine


def process_name() -> str:
    """Returns the name by which other machines know this process."""
    return f"process {os.getpid()} on {socket.gethostname()}"


def _parse(text: str) -> sa.URL:
    """Parses a URL. No message may quote it, since any part of a malformed URL may be the password."""
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        raise _bad_url() from None
    if url.drivername not in ("postgresql+psycopg", "postgresql", "postgres") or text.count("@") > 1:
        raise _bad_url()
    return url.set(drivername="postgresql+psycopg")


def _bad_url() -> UsageError:
    return UsageError(
        "The database URL cannot be used. Write it as postgresql+psycopg://USER:PASSWORD@HOST:PORT/NAME, "
        "with %40 for an @ in the password. For SQLite, leave it out."
    )


class _Connector:
    """Opens connections, and backs off after a failure so that a silent server cannot hold up the engine."""

    def __init__(self) -> None:
        self._failure: Exception | None = None
        self._retry_at = 0.0

    def connect(self, dialect: Any, _record: object, arguments: Sequence[Any], keywords: dict[str, Any]) -> Any:
        began = time.monotonic()
        if self._failure and began < self._retry_at:
            raise self._failure.with_traceback(None)
        try:
            return _configured(dialect.connect(*arguments, **keywords))
        except dialect.loaded_dbapi.Error as error:
            self._failure, self._retry_at = error, began + (1 + BACKOFF_FACTOR) * (time.monotonic() - began)
            raise


def _configured(driver: Any) -> Any:
    if (encoding := driver.info.parameter_status("server_encoding")) != "UTF8":
        driver.close()
        raise UsageError(f"The database's encoding is {encoding}. Make one with `createdb -E UTF8 -T template0`.")
    driver.execute(_SESSION_SETTINGS)
    driver.commit()
    return driver


def lock_trail(connection: sa.Connection) -> str | None:
    """Takes the trail's lock for as long as the connection lasts. Returns None, or else who has the lock."""
    with connection.begin():
        if connection.scalar(sa.select(sa.func.pg_try_advisory_lock(TRAIL_LOCK))):
            return None
        return connection.scalar(sa.text(LOCK_HOLDER)) or "another process"


def set_lock_timeout(connection: sa.Connection, seconds: int) -> None:
    """Sets how long to wait for other writers, until the transaction ends."""
    connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{seconds}s'")


def copy_rows(
    connection: sa.Connection, table: sa.Table, columns: Sequence[str], rows: Sequence[Any], on_conflict: OnConflict
) -> None:
    """Inserts rows with COPY. That knows nothing of conflicts, so rows that may conflict go by a temporary table."""
    if on_conflict == "ROLLBACK":
        _copy(connection, table.name, columns, rows)
        return
    from sqlalchemy.dialects.postgresql import insert  # It is slow to import, and SQLite does without it.

    staged = sa.table(f"staged_{table.name}", *map(sa.column, columns))
    connection.exec_driver_sql(f"CREATE TEMPORARY TABLE IF NOT EXISTS {staged.name} (LIKE {table.name}) ON COMMIT DROP")
    _copy(connection, staged.name, columns, rows)
    merge = insert(table).from_select(columns, staged.select())
    updates = {name: merge.excluded[name] for name in columns if not table.c[name].primary_key}
    replace = merge.on_conflict_do_update(index_elements=table.primary_key, set_=updates)
    connection.execute(replace if on_conflict == "REPLACE" else merge.on_conflict_do_nothing())
    connection.exec_driver_sql(f"TRUNCATE {staged.name}")


def _copy(connection: sa.Connection, table: str, columns: Sequence[str], rows: Sequence[Any]) -> None:
    driver: Any = connection.connection.driver_connection
    names = '", "'.join(columns)  # A column may have a reserved word, such as user, for its name.
    with driver.cursor() as cursor, cursor.copy(f'COPY {table} ("{names}") FROM STDIN') as stream:
        for row in rows:
            stream.write_row(row)
