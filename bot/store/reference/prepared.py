"""Queries that are compiled once and run on the driver's own connection.

They serve the queries that run for each RFO, each new batch or each row of a report. On SQLite a bond's look-up took
28 µs this way, 64 µs through SQLAlchemy's `execute` on an open connection, and 430 µs through `Database.fetch`.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from bot.store.archive.marks import ArchivedMarks
from bot.store.database import Database, Query, disconnect, failure_of, is_postgres


class PreparedDatabase(Database):
    """The reference database, with a connection for frequent queries. After a failure, the next one reconnects."""

    def __init__(self, data_dir: Path, url: str | None) -> None:
        super().__init__("reference", data_dir, url)
        self._archived = ArchivedMarks(data_dir)
        self._connection: sa.Connection | None = None
        self._driver: Any = None

    def close(self) -> None:
        self._disconnect()
        super().close()

    def _disconnect(self) -> None:
        disconnect(self._connection)
        self._connection = None

    def _prepare(self, query: Query) -> Callable[..., list[Any]]:
        """Returns a function that runs the query, given its parameters by name."""
        return partial(self._run, *_compiled(query, is_postgres(self.engine)))

    def _run(self, text: str, constants: dict[str, Any], /, **values: object) -> list[Any]:
        try:
            if self._connection is None:
                self._connection = self.engine.connect().execution_options(isolation_level="AUTOCOMMIT")
                self._driver = self._connection.connection.driver_connection
            # Fetching every row ends the read, so that no snapshot stays open to hold up a checkpoint.
            rows: list[Any] = self._driver.execute(text, constants | values).fetchall()
        except (sa.exc.SQLAlchemyError, self.engine.dialect.loaded_dbapi.Error) as error:
            self._disconnect()
            raise failure_of(error, self.engine, "reference") from None
        return rows


@lru_cache(maxsize=64)
def _compiled(query: Query, postgres: bool) -> tuple[str, dict[str, Any]]:
    """Returns the query's text and its constants. Compiling is most of the cost of opening a store a second time."""
    dialect: Any = sa.make_url("postgresql+psycopg://" if postgres else "sqlite://").get_dialect()
    compiled = query.compile(dialect=dialect(paramstyle="pyformat" if postgres else "named"))
    return str(compiled), dict(compiled.params)
