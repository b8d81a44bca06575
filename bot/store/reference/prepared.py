"""Queries compiled once and run on the driver's own connection, which costs a fraction of `execute`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import sqlalchemy as sa

from bot.store.database import failure_of, hang_up


class Reader:
    """After a failure, the next query connects afresh."""

    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine
        self._connection: sa.Connection | None = None
        self._driver: Any = None
        dialect: Any = engine.dialect
        self._dialect = type(dialect)(paramstyle="named") if dialect.positional else dialect

    def prepare(self, query: sa.Select[*tuple[Any, ...]]) -> Callable[..., list[Any]]:
        compiled = query.compile(dialect=self._dialect)
        return partial(self._fetch, str(compiled), dict(compiled.params))

    def close(self) -> None:
        hang_up(self._connection)
        self._connection = None

    def _fetch(self, text: str, constants: dict[str, Any], /, **values: object) -> list[Any]:
        try:
            if self._connection is None:
                self._connection = self._engine.connect().execution_options(isolation_level="AUTOCOMMIT")
                self._driver = self._connection.connection.driver_connection
            # Fetching every row ends the read, so that no snapshot stays open to hold up a checkpoint.
            rows: list[Any] = self._driver.execute(text, constants | values).fetchall()
        except (sa.exc.SQLAlchemyError, self._engine.dialect.loaded_dbapi.Error) as error:
            self.close()
            raise failure_of(error, self._engine, "reference") from None
        return rows
