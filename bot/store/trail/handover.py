"""How `audit archive` has a running bot do its writing to an SQLite trail, which nobody else may write.

The command leaves a file in `data_dir`, and holds a lock on it for as long as it wants the work. So the bot deletes
nothing on the word of a command that has died, whose archive may since have been lost. The file holds an `ArchiveEntry`
to be entered, or is empty to ask for a slice of `trim`. The bot removes the file if it cannot do the work.
"""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from msgspec import msgpack

from bot.store.trail.trimming import ArchiveEntry
from bot.system.files import write_atomically

FILE = ".archiving"


@contextmanager
def asking(data_dir: Path, entry: ArchiveEntry | None) -> Iterator[Path]:
    """Asks the bot to enter the archive, or without one to trim, until the block ends. Yields the file."""
    write_atomically(path := data_dir / FILE, msgpack.encode(entry) if entry else b"")
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield path
    finally:
        path.unlink(missing_ok=True)


def asked(data_dir: Path) -> bytes | None:
    """Returns what a living command asks for, or None if none does."""
    with suppress(OSError), (data_dir / FILE).open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return file.read()
    return None


def entry_in(request: bytes) -> ArchiveEntry | None:
    return msgpack.decode(request, type=ArchiveEntry) if request else None


def refuse(data_dir: Path) -> None:
    with suppress(OSError):
        (data_dir / FILE).unlink()
