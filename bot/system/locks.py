"""Locks on files in `data_dir`. The system releases them when their process ends, however it ends."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bot.model.errors import Failure

RUNNING = "running.lock"
"""Held by `run` for as long as it lives."""
WRITING = "trail.lock"
"""Held by whoever may write the trail: the bot, or a command while the bot is stopped."""

POLL_SECONDS = 0.01
_CURE = "Check data_dir, and run this as its owner."


@contextmanager
def lock(data_dir: Path, name: str, patience: float = 0.0) -> Iterator[bool]:
    """Gives whether the lock was had within so many seconds."""
    try:
        data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle = os.open(data_dir / name, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise Failure(f"{data_dir} cannot be written: {error.strerror}. {_CURE}") from None
    try:
        deadline = time.monotonic() + patience
        while not (held := _take(handle, fcntl.LOCK_EX)) and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
        yield held
    finally:
        os.close(handle)


def is_running(data_dir: Path) -> bool:
    try:
        with (data_dir / RUNNING).open() as file:
            return not _take(file.fileno(), fcntl.LOCK_SH)
    except FileNotFoundError:
        return False
    except OSError as error:
        raise Failure(f"{data_dir} cannot be read: {error.strerror}. {_CURE}") from None


def _take(handle: int, how: int) -> bool:
    try:
        fcntl.flock(handle, how | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
