"""Locks on files in `data_dir`. The system releases them when their process ends, however it ends.

Every release of the bot takes a plain flock on the same files, and never deletes them, so each excludes the others.
"""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bot.model.errors import Failure

RUNNING = "running.lock"
"""`rfobot run` holds this lock for as long as it lives."""
WRITING = "trail.lock"
"""Whoever may write the trail holds this lock: the bot, or a command while the bot is stopped."""
ARCHIVING = "archiving.lock"
"""`audit archive` holds this lock, and so does whatever copies the stores and must not have rows move meanwhile."""

POLL_SECONDS = 0.01
_ADVICE = "Check data_dir, and run this as its owner."


@contextmanager
def lock(data_dir: Path, name: str, timeout_seconds: float = 0.0) -> Iterator[bool]:
    """Waits up to `timeout_seconds` for the lock, and yields whether it is held."""
    from filelock import FileLock, Timeout  # `rfobot status` takes no lock, and is spared this import.

    # The fallback is a marker file, which a crash would leave behind and `is_running` would not see.
    file_lock = FileLock(data_dir / name, mode=0o600, thread_local=False, fallback_to_soft=False)
    try:
        data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        with suppress(Timeout):
            file_lock.acquire(timeout_seconds, POLL_SECONDS)
    except OSError as error:
        raise Failure(f"{data_dir} cannot be written: {error.strerror}. {_ADVICE}") from None
    try:
        yield file_lock.is_locked
    finally:
        file_lock.release()


def is_running(data_dir: Path) -> bool:
    """Tries a shared lock, which filelock lacks. With an exclusive one, two checks would take each other for a bot."""
    try:
        with (data_dir / RUNNING).open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    except OSError as error:
        raise Failure(f"{data_dir} cannot be read: {error.strerror}. {_ADVICE}") from None
    return False
