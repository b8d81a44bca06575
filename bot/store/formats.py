"""Checking a store's format and environment, creating its tables, and upgrading them.

The format of a branch is the number of the last migration that has run on it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import get_args

import sqlalchemy as sa

from bot.model.errors import Failure, UsageError
from bot.store import postgres
from bot.store.database import TITLES, Branch, Database, explained, file_of, is_postgres, writing

MIGRATIONS = Path(str(files("bot.migrations")))
BACKUP_FOLDER = "before-upgrade"
LOCK_TIMEOUT_SECONDS = 30

# Like the version tables, this table belongs to no migration, since it is read before the format is known.
_environment = sa.Table("environment", sa.MetaData(), sa.Column("name", sa.Text, primary_key=True))


def outdated_branches(data_dir: Path, url: str | None, environment: str) -> dict[Branch, str]:
    """Returns the format of each branch that needs an upgrade, and changes nothing.

    It refuses a store of a newer release or of another environment.
    """
    found: dict[Branch, str] = {}
    present = [branch for branch in get_args(Branch) if url or not _is_absent(file_of(branch, data_dir))]
    for branches in [present] if url else [[each] for each in present]:  # In PostgreSQL one connection serves all.
        with _opened(branches[0], data_dir, url) as engine, engine.connect() as connection:
            for branch in branches:
                if (format_ := _format(connection, branch)) not in (None, _known_formats(branch)[-1]):
                    found[branch] = str(format_)
            _check_environment(connection, environment)
    return found


def upgrade(data_dir: Path, url: str | None, environment: str) -> None:
    """Upgrades each outdated branch in one transaction. The caller must hold the trail's lock."""
    formats = outdated_branches(data_dir, url, environment)
    if url is None:
        for branch, format_ in formats.items():
            with _opened(branch, data_dir, url) as engine:
                _back_up(engine, data_dir / BACKUP_FOLDER / f"{branch}-{format_}.db")
    for branch in formats:
        with _opened(branch, data_dir, url) as engine, _schema_transaction(engine) as connection:
            _migrate(connection, branch)


def prepare(engine: sa.Engine, branch: Branch, environment: str | None = None) -> None:
    """Creates the tables if there are none, which needs no lock. The first environment to be named stays."""
    with explained(engine, branch):
        with engine.connect() as connection:
            if _check_tables(connection, branch) and (not environment or _check_environment(connection, environment)):
                return
        with _schema_transaction(engine) as connection:
            if not _check_tables(connection, branch):
                _migrate(connection, branch)
            if environment and not _check_environment(connection, environment):
                _environment.create(connection, checkfirst=True)
                connection.execute(_environment.insert().values(name=environment))


def create_missing(engine: sa.Engine, metadata: sa.MetaData) -> None:
    """Creates tables beside the trail that belong to no migration, unless they are there."""
    with explained(engine, "trail"):
        if not set(metadata.tables) <= set(sa.inspect(engine).get_table_names()):
            with _schema_transaction(engine) as connection:
                metadata.create_all(connection)


def _known_formats(branch: Branch) -> list[str]:
    return sorted(path.name.partition("_")[0] for path in (MIGRATIONS / branch).glob("[0-9]*.py"))


def _format(connection: sa.Connection, branch: Branch) -> str | None:
    found = _sole_value(connection, f"{branch}_version", "version_num")
    if found is not None and found not in _known_formats(branch):
        raise Failure(f"The {TITLES[branch]} has format {found}, from a newer rfobot. Upgrade rfobot to open it.")
    return found


def _check_tables(connection: sa.Connection, branch: Branch) -> bool:
    """Returns whether the branch has tables, and refuses them unless they are of the current format."""
    if (found := _format(connection, branch)) not in (None, _known_formats(branch)[-1]):
        raise Failure(f"The {TITLES[branch]} has the older format {found}. Run `rfobot check` to upgrade it.")
    return found is not None


def _check_environment(connection: sa.Connection, environment: str) -> bool:
    """Returns whether the store names its environment, and refuses it if that is another one."""
    if (owner := _sole_value(connection, _environment.name, "name")) not in (None, environment):
        raise UsageError(
            f'This store belongs to the "{owner}" environment, not to "{environment}". '
            "Give each environment a data_dir (and a database) of its own."
        )
    return owner is not None


def _sole_value(connection: sa.Connection, table: str, column: str) -> str | None:
    if not sa.inspect(connection).has_table(table):
        return None
    value: str | None = connection.scalar(sa.text(f"SELECT {column} FROM {table}"))
    return value


def _is_absent(path: Path) -> bool:
    try:
        return not path.exists()
    except OSError:  # Opening it will say why.
        return False


@contextmanager
def _opened(branch: Branch, data_dir: Path, url: str | None) -> Iterator[sa.Engine]:
    with Database(branch, data_dir, url) as database, explained(database.engine, branch):
        yield database.engine


@contextmanager
def _schema_transaction(engine: sa.Engine) -> Iterator[sa.Connection]:
    """Opens a transaction in which to change tables. Only one process at a time has one."""
    with writing(engine).begin() as connection:
        if is_postgres(connection):
            postgres.set_lock_timeout(connection, LOCK_TIMEOUT_SECONDS)
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(postgres.TABLES_LOCK)))
        yield connection


def _migrate(connection: sa.Connection, branch: Branch) -> None:
    from alembic import command, config  # It is slow to import, and seldom needed.

    settings = config.Config()
    settings.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    settings.set_main_option("path_separator", "newline")
    settings.set_main_option("version_locations", str(MIGRATIONS / branch).replace("%", "%%"))
    settings.attributes.update(connection=connection, version_table=f"{branch}_version")
    command.upgrade(settings, "head")


def _back_up(engine: sa.Engine, copy: Path) -> None:
    unfinished = copy.with_suffix(".unfinished")
    try:
        copy.parent.mkdir(mode=0o700, exist_ok=True)
        unfinished.unlink(missing_ok=True)
        unfinished.touch(mode=0o600)
        try:
            with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
                connection.exec_driver_sql("VACUUM INTO ?", (str(unfinished),))
            unfinished.replace(copy)
        finally:
            unfinished.unlink(missing_ok=True)
    except (OSError, sa.exc.DBAPIError) as error:
        cause = getattr(error, "orig", error)
        raise Failure(f"The store is not upgraded, since {copy} cannot be written: {cause}. Check the disk.") from None
