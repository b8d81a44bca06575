"""What commands that take a while share: progress, and files that appear only when they are whole."""

import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from bot.model.errors import Failure

_LOG_SECONDS = 5.0


@contextmanager
def progress(what: str) -> Iterator[Callable[[int, int], None]]:
    """On standard error: one line that is rewritten on a terminal, and a line now and then in a log."""
    terminal, due = sys.stderr.isatty(), time.monotonic() + _LOG_SECONDS

    def show(done: int, total: int = 0) -> None:
        nonlocal due
        text = f"{done:,} of {total:,} {what}" if total else f"{done:,} {what}"
        if terminal:
            print(f"\r{text}", end="", file=sys.stderr, flush=True)
        elif time.monotonic() >= due:
            due = time.monotonic() + _LOG_SECONDS
            print(text, file=sys.stderr, flush=True)

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that it tidies up as on Ctrl-C.
    try:
        yield show
    finally:
        if terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


@contextmanager
def written(path: Path | None) -> Iterator[TextIO | None]:
    """It is opened at once, so that a wrong path is found before the work and not after it."""
    if path is None:
        yield None
        return
    direct = path.exists() and not path.is_file()  # Such as /dev/stdout.
    target = path if direct else path.resolve()
    draft = path if direct else target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            yield file
        if not direct:
            draft.replace(target)
    except OSError as error:
        raise Failure(f"{path} cannot be written: {error.strerror}. Name another file.") from None
    finally:
        if not direct and draft.exists():
            draft.unlink()
