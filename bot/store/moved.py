"""The file in `data_dir` that keeps anything from being added to an SQLite store once it is copied to PostgreSQL."""

from pathlib import Path

from bot.model.errors import UsageError
from bot.system.files import sync_path, write_atomically

FILE = "moved-to-postgresql"


def mark_as_moved(data_dir: Path) -> None:
    write_atomically(data_dir / FILE, b"", sync=True)
    sync_path(data_dir)


def refuse_if_moved(data_dir: Path) -> None:
    if (data_dir / FILE).exists():
        raise UsageError(
            "This store has been moved to PostgreSQL, and the settings still name SQLite. Set database.url. "
            f"To go on with SQLite instead, without whatever PostgreSQL has gained, delete {data_dir / FILE}."
        )
