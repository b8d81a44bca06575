"""`rfobot store move`: takes a stopped desk from SQLite to PostgreSQL, with every hash unchanged."""

from collections.abc import Callable

from msgspec import Struct

from bot.config.settings import Settings
from bot.model.errors import Failure, UsageError
from bot.store.copying import copy_stores
from bot.store.database import file_of
from bot.store.opening import LOCK_TIMEOUT_SECONDS, read_trail
from bot.system import locks


class Move(Struct, frozen=True):
    """What a finished move has copied: the trail's number of rows and last hash, and the rows of each table."""

    rows: int
    head: str
    tables: dict[str, int]

    def __str__(self) -> str:
        return (
            f"Copied {sum(self.tables.values()):,} rows to PostgreSQL, and read each one back. "
            f"The hash chain holds: {self.rows:,} rows, with the head hash {self.head}\n"
            "Now set database.url, or RFOBOT_DATABASE_URL, to that URL. Keep data_dir as it is."
        )


def move_store(settings: Settings, url: str, progress: Callable[[int, int], None]) -> Move:
    """Copies the stores into an empty database. The SQLite files stay, and no bot or import adds to them again."""
    data_dir = settings.data_dir
    if settings.database_url:
        raise UsageError(
            "This store is in PostgreSQL already. If it is still in SQLite, take database.url out of the settings "
            "and unset RFOBOT_DATABASE_URL until the move is done."
        )
    if not file_of("trail", data_dir).exists():
        raise Failure(f"There is no trail in {data_dir} to move. Check --config and data_dir.")
    with locks.lock(data_dir, locks.RUNNING, 1) as stopped:
        if not stopped:
            raise Failure("The bot is running, and would go on writing to SQLite. Stop it first.")
        with read_trail(settings) as trail, locks.lock(data_dir, locks.WRITING, LOCK_TIMEOUT_SECONDS) as held:
            if not held:
                raise Failure(f"A command is still writing the trail in {data_dir}. Try again when it has ended.")
            try:
                rows, head = trail.verify()
                tables = copy_stores(data_dir, url, settings.venue.environment, progress)
            except Failure as failure:
                raise type(failure)(f"Nothing was moved, and the SQLite store is as it was. {failure}") from None
            except OSError as error:
                raise Failure(
                    f"The copy in PostgreSQL is whole, but {data_dir} cannot be marked as moved: {error.strerror}. "
                    "Set database.url before you run anything else, since nothing stops a write to SQLite."
                ) from None
    return Move(rows, head, tables)
