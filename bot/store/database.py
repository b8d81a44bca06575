"""Opening a store's database, and bringing its tables up to date."""

from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

import sqlalchemy as sa

from bot.model.errors import Failure, UsageError

Branch = Literal["trail", "reference", "history"]

BUSY_SECONDS: dict[Branch, int] = {"trail": 2, "reference": 30, "history": 30}
"""How long to wait for another writer. The trail has none, and quotes would wait with it."""
MIGRATIONS = Path(str(files("bot.migrations")))


def connect(branch: Branch, data_dir: Path, url: str | None = None) -> sa.Engine:
    """Without a `url`, each branch is an SQLite file of its own, so an import never holds up a quote."""
    if url is not None:
        try:
            engine = sa.create_engine(url, hide_parameters=True)
        except (sa.exc.ArgumentError, ImportError, ValueError) as error:
            raise UsageError(
                f"The database URL cannot be used ({type(error).__name__}). "
                "Write it as postgresql+psycopg://USER@HOST/NAME, and install psycopg."
            ) from None
        if engine.dialect.name != "postgresql":
            raise UsageError("The database URL must be PostgreSQL's. For SQLite, leave it out.")
        return engine
    data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    path = data_dir / f"{branch}.db"
    if not path.exists():  # Closing any handle on an open database would drop this process's locks on it.
        path.touch(mode=0o600)
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=str(path)), connect_args={"timeout": BUSY_SECONDS[branch]}
    )
    sa.event.listen(engine, "connect", _configure_sqlite)
    sa.event.listen(engine, "begin", _begin_sqlite)
    return engine


def writing(engine: sa.Engine) -> sa.Engine:
    """The same database, with transactions that take the write lock as they begin.

    In WAL mode a reader that turns writer fails at once instead of waiting its turn.
    """
    return engine.execution_options(writing=True)


def is_current(engine: sa.Engine, branch: Branch) -> bool:
    """Whether the tables are this release's. A store from a newer release is refused."""
    known = sorted(path.name.partition("_")[0] for path in (MIGRATIONS / branch).glob("[0-9]*.py"))
    with engine.connect() as connection:
        if not sa.inspect(connection).has_table(f"{branch}_version"):
            return False
        found = connection.scalar(sa.text(f"SELECT version_num FROM {branch}_version"))
    if found is not None and found not in known:
        raise Failure(f"The {branch} store has format {found}, from a newer rfobot. Upgrade rfobot to open it.")
    return bool(found == known[-1])


def migrate(engine: sa.Engine, branch: Branch) -> None:
    if is_current(engine, branch):
        return
    from alembic import command, config  # Slow to import, and seldom needed.

    settings = config.Config()
    settings.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    settings.set_main_option("path_separator", "newline")
    settings.set_main_option("version_locations", str(MIGRATIONS / branch).replace("%", "%%"))
    with writing(engine).begin() as connection:
        settings.attributes.update(connection=connection, version_table=f"{branch}_version")
        command.upgrade(settings, "head")


def _configure_sqlite(connection: Any, _record: object) -> None:
    connection.isolation_level = None  # The driver's own transactions leave out DDL and reads.
    connection.execute("PRAGMA journal_mode=WAL")
    connection.execute("PRAGMA synchronous=FULL")


def _begin_sqlite(connection: sa.Connection) -> None:
    options = connection.get_execution_options()
    if options.get("isolation_level") != "AUTOCOMMIT":
        connection.exec_driver_sql("BEGIN IMMEDIATE" if options.get("writing") else "BEGIN")
