"""The booking file: a line for each fill, correction and bust, once each.

A line is synced before the bookmark passes it, so none is lost. After a crash between the two, the line is
found at the end of the file and not written again. A hard link follows that file if the desk has moved it.
"""

import io
import os
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from pathlib import Path

from bot.desk.blotter import kind_of
from bot.desk.export import write_csv
from bot.desk.mailbox import write_whole
from bot.desk.narration import printable
from bot.model.facts import Booked
from bot.store.rows import Row
from bot.store.trail import TrailStore

FILE = "bookings.csv"
BOOKMARK = ".bookings.row"
LINK = ".bookings.link"

TRADE_COLUMNS = "trade_id", "id", "side", "face", "price", "time", "accrued", "fees", "net_money", "settles", "contra"
COLUMNS = "row", "booked_at", "kind", "exec_id", "rfo_id", *TRADE_COLUMNS


class BookingFile:
    def __init__(self, data_dir: Path, trail: TrailStore) -> None:
        """Make it before anything is added to the trail."""
        self._file, self._bookmark, self._link = data_dir / FILE, data_dir / BOOKMARK, data_dir / LINK
        self._trail = trail
        try:
            self._noted = int(self._bookmark.read_bytes())
        except (OSError, ValueError):
            self._noted = 0
        self._done = min(self._noted, trail.head()[0])  # The trail may have been restored from a backup.

    def catch_up(self) -> None:
        """Safe to call again after an OSError or a Failure."""
        lines = {row.number: _line(row) for row in self._trail.rows(self._done - 1, kinds=["booked"])}
        reach = len(_HEADER) + sum(map(len, lines.values()))
        self._mend(lines.values(), _tail(self._file, reach))
        written = {line for path in (self._link, self._file) for line in _tail(path, reach).splitlines(keepends=True)}
        for number, line in lines.items():
            if number > self._done and line not in written:
                break
            self._done = max(self._done, number)
        self._note()  # Before the link lets go of the file that proves it.
        new = [line for number, line in lines.items() if number > self._done and line not in written]
        if new or not self._file.exists():
            self._append(b"".join(new))
            self._done = max([self._done, *lines])
            self._note()

    def _mend(self, lines: Iterable[bytes], tail: bytes) -> None:
        """Finishes a last line that was cut short, or at least ends it."""
        if torn := tail.rpartition(b"\n")[2]:
            whole = next((line for line in (_HEADER, *lines) if line.startswith(torn) and line not in tail), None)
            self._append(whole[len(torn) :] if whole else b"\r\n")

    def _append(self, content: bytes) -> None:
        with os.fdopen(os.open(self._file, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600), "ab") as file:
            with suppress(OSError):  # Not every file system has hard links.
                self._link.unlink(missing_ok=True)
                self._link.hardlink_to(self._file)
            file.write(content if file.tell() else _HEADER + content)
            file.flush()
            os.fsync(file.fileno())

    def _note(self) -> None:
        if self._noted != self._done:
            write_whole(self._bookmark, b"%d\n" % self._done, sync=True)
            self._noted = self._done


def _line(row: Row) -> bytes:
    """A correction gives the trade as it now stands, and a bust as it stood."""
    booked = row.entry().record
    assert isinstance(booked, Booked)
    values = (getattr(booked.trade or booked.replaces, column) for column in TRADE_COLUMNS)
    shown = (value.isoformat() if isinstance(value, date) else value for value in values)
    return _csv((row.number, row.time, kind_of(booked), booked.exec_id, booked.rfo, *shown))


def _csv(values: Iterable[object]) -> bytes:
    write_csv([[printable(value) if isinstance(value, str) else value for value in values]], text := io.StringIO())
    return text.getvalue().encode()


def _tail(path: Path, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - size, 0))
            return file.read()
    except FileNotFoundError:
        return b""


_HEADER = _csv(COLUMNS)
