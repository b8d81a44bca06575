"""A consistent copy of an SQLite store, taken while the bot runs. The copy is itself a `data_dir`."""

import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from msgspec import Struct

from bot.audit.booking_file import BOOKMARK
from bot.config.settings import Settings
from bot.model.errors import Failure, UsageError
from bot.store.archive import layout
from bot.store.trail.store import TrailStore
from bot.system import locks
from bot.system.files import sync_path

TRAIL_FILE = "trail.db"
UNFINISHED_FOLDER = ".unfinished"


class Backup(Struct, frozen=True):
    """What a finished backup holds: the number of rows in its trail, the last row's hash, and its files."""

    rows: int
    head: str
    files: list[str]


def back_up(settings: Settings, folder: Path) -> Backup:
    """Copies the store and its archives into an empty folder, syncs them, and verifies the copy's trail."""
    data_dir = settings.data_dir
    if settings.database_url:
        raise UsageError(
            "This store is in PostgreSQL. Back it up with `pg_dump --format=custom`, which reads one snapshot "
            f"while the bot runs, and keep the *.seqnums files in {data_dir / 'fix'} with it. "
            f"After the dump, copy {data_dir / layout.FOLDER} too, if there is one."
        )
    work = folder / UNFINISHED_FOLDER
    try:
        if not (data_dir / TRAIL_FILE).exists():
            raise Failure(f"There is no trail in {data_dir} to back up. Check --config and data_dir.")
        if folder.exists() and any(folder.iterdir()):
            raise UsageError(f"{folder} is not empty, and a backup overwrites nothing. Name a new folder.")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        work.mkdir(mode=0o700)
        try:
            with locks.lock(data_dir, locks.ARCHIVING) as held:
                if not held:
                    raise Failure("`audit archive`, or another backup, is at work on this store. Try again afterwards.")
                _copy_store(data_dir, work)
            for path in work.rglob("*"):
                sync_path(path)
            # The trail is moved last, so a folder that has one is a whole backup.
            for path in sorted(work.iterdir(), key=lambda path: path.name == TRAIL_FILE):
                path.rename(folder / path.name)
                sync_path(folder)
            with suppress(PermissionError):  # We may have the right to write in the parent, and not to read it.
                sync_path(folder.parent)
        finally:
            shutil.rmtree(work)
    except (OSError, sqlite3.Error) as error:
        raise Failure(f"The store cannot be copied to {folder}: {error}.") from None
    with TrailStore(folder) as trail:
        try:
            rows, head = trail.verify()
        except Failure as failure:
            raise Failure(f"The copy in {folder} is made, but its chain does not hold. {failure}") from None
    return Backup(rows, head, sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()))


def _copy_store(data_dir: Path, copy: Path) -> None:
    """Copies each file before any that it points into: the bookmark names a row, and the trail names a batch."""
    with suppress(FileNotFoundError):
        shutil.copy(data_dir / BOOKMARK, copy)
    _copy_database(data_dir / TRAIL_FILE, copy / TRAIL_FILE)
    for path in data_dir.glob("*.db"):
        if path.name != TRAIL_FILE:
            _copy_database(path, copy / path.name)
    if (data_dir / layout.FOLDER).exists():
        shutil.copytree(data_dir / layout.FOLDER, copy / layout.FOLDER, ignore=shutil.ignore_patterns(".*"))
    for path in data_dir.glob("fix/*.seqnums"):
        (copy / "fix").mkdir(mode=0o700, exist_ok=True)
        shutil.copy(path, copy / "fix")


def _copy_database(source: Path, target: Path) -> None:
    """Copies a database in one step, and so from one snapshot, which holds up no writer."""
    target.touch(mode=0o600)
    with closing(sqlite3.connect(source, timeout=30)) as live, closing(sqlite3.connect(target)) as copy:
        live.backup(copy)
