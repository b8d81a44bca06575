"""Locks on files in `data_dir`. The system releases them when their process ends, however it ends.

They call flock directly. The filelock package has no shared lock, without which two `is_running` checks at once would
each take the other for a bot, and importing it would slow down `rfobot halt`.
"""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bot.model.errors import Failure

RUNNING = "running.lock"
"""`rfobot run` holds this lock for as long as it lives."""
WRITING = "trail.lock"
"""Whoever may write the trail holds this lock: the bot, or a command while the bot is stopped."""

POLL_SECONDS = 0.01
_ADVICE = "Check data_dir, and run this as its owner."


@contextmanager
def lock(data_dir: Path, name: str, patience: float = 0.0) -> Iterator[bool]:
    """Waits up to `patience` seconds for the lock, and yields whether it is held."""
    try:
        data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        fd = os.open(data_dir / name, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise Failure(f"{data_dir} cannot be written: {error.strerror}. {_ADVICE}") from None
    try:
        deadline = time.monotonic() + patience
        while not (held := _try_lock(fd, fcntl.LOCK_EX)) and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
        yield held
    finally:
        os.close(fd)


def is_running(data_dir: Path) -> bool:
    try:
        with (data_dir / RUNNING).open() as file:
            return not _try_lock(file.fileno(), fcntl.LOCK_SH)
    except FileNotFoundError:
        return False
    except OSError as error:
        raise Failure(f"{data_dir} cannot be read: {error.strerror}. {_ADVICE}") from None


def _try_lock(fd: int, mode: int) -> bool:
    try:
        fcntl.flock(fd, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
