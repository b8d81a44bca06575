"""The log: plain lines on standard error, and JSON lines in files that rotate. Whoever logs never waits for either."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from logging.handlers import RotatingFileHandler
from pathlib import Path

import msgspec

from bot.system.background_queue import BackgroundQueue
from bot.system.text import printable, printable_json, without_controls

FILE = "logs/rfobot.jsonl"
FILE_BYTES = 10_000_000
OLD_FILES = 10
MAX_WAITING_LINES = 10_000

_format_exception = logging.Formatter().formatException


@contextmanager
def log_to_console() -> Iterator[None]:
    logging.getLogger().setLevel(logging.WARNING)
    logging.getLogger("bot").setLevel(logging.INFO)
    logging.captureWarnings(True)
    # With no handler left, a late line would go straight to standard error, and could hold up the exit.
    logging.getLogger().addHandler(logging.NullHandler())
    with _in_background("console", _write_to_console):
        yield


@contextmanager
def log_to_file(data_dir: Path, file_bytes: int = FILE_BYTES) -> Iterator[None]:
    file = _LogFile(data_dir / FILE, maxBytes=file_bytes, backupCount=OLD_FILES, encoding="utf-8", delay=True)
    with _in_background("log file", file.write):
        yield


@contextmanager
def _in_background(name: str, write: Callable[[list[logging.LogRecord]], None]) -> Iterator[None]:
    with BackgroundQueue(name, write, MAX_WAITING_LINES) as queue:
        handler = _QueueHandler(queue)
        logging.getLogger().addHandler(handler)
        try:
            yield
        finally:
            logging.getLogger().removeHandler(handler)


class _QueueHandler(logging.Handler):
    """Puts each record on a background queue."""

    def __init__(self, queue: BackgroundQueue[logging.LogRecord]) -> None:
        super().__init__()
        self._queue = queue

    def emit(self, record: logging.LogRecord) -> None:
        self._queue.put(record)
        if record.levelno >= logging.CRITICAL:  # The process is about to end itself, so write the line now.
            self._queue.close()


def _write_to_console(records: list[logging.LogRecord]) -> None:
    """Writes to the descriptor, because a stuck thread would hold the lock of `sys.stderr` when Python exits."""
    lines = []
    for record in records:
        level = "" if record.levelno <= logging.INFO else f"{record.levelname}: "
        when = getattr(record, "fields", {}).get("time", datetime.fromtimestamp(record.created, UTC)).astimezone()
        lines.append(f"{when:%T}  {level}{printable(record.getMessage())}\n")
        if record.exc_info:
            lines.append(f"{_format_exception(record.exc_info)}\n")
    unwritten = without_controls("".join(lines)).encode(errors="backslashreplace")
    with suppress(OSError):
        while unwritten and sys.stderr:
            unwritten = unwritten[os.write(sys.stderr.fileno(), unwritten) :]


class _LogFile(RotatingFileHandler):
    """Writes each record as a line of JSON."""

    def write(self, records: list[logging.LogRecord]) -> None:
        if records:
            with suppress(OSError):
                Path(self.baseFilename).parent.mkdir(mode=0o700, exist_ok=True)
        for record in records:
            self.emit(record)

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": without_controls(record.getMessage()).encode(errors="backslashreplace").decode(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["traceback"] = _format_exception(record.exc_info).encode(errors="backslashreplace").decode()
        return printable_json(msgspec.json.Encoder(decimal_format="number").encode(line))

    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk loses lines. The usual complaint goes to standard error, and could wait there for ever."""
