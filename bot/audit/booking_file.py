"""The booking file, bookings.csv, which gives the back office each fill, correction and bust exactly once.

A bookmark file holds the number of the last row of the trail that has been written.

A line is synced before the bookmark passes it, so none is lost. After a crash between the two, the line is
found at the end of the file and not written again. A hard link follows that file if the desk has moved it.

A file with the shorter header of release 0.1.0 is rewritten once, with every column.
"""

import csv
import io
import os
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from datetime import date
from pathlib import Path
from stat import S_IRWXO
from typing import NamedTuple

from bot.audit.blotter import booking_kind
from bot.audit.export import fields_of, write_csv
from bot.audit.portfolio import CLEARING_FIELDS, cusip_in, stored_cusip
from bot.config.settings import Settings
from bot.model.facts import Booked
from bot.store.opening import open_reference
from bot.store.trail.store import TrailStore
from bot.system.files import private_opener, write_atomically
from bot.system.rewrite import finish_rewrite, rewrite
from bot.system.text import printable

FILE = "bookings.csv"
BOOKMARK = ".bookings.row"
LINK = ".bookings.link"

BOOKING_COLUMNS = "row", "booked_at", "kind", "exec_id", "rfo_id"
TRADE_COLUMNS = "trade_id", "id", "side", "face", "price", "time", "accrued", "fees", "net_money", "settles", "contra"
OLD_COLUMNS = *BOOKING_COLUMNS, *TRADE_COLUMNS
COLUMNS = *OLD_COLUMNS, "cusip", *CLEARING_FIELDS


class _Line(NamedTuple):
    """One line of the file, with every column and with the old columns alone."""

    full: bytes
    old: bytes


class BookingFile:
    """Keeps bookings.csv up to date with the trail.

    Create it before anything is added to the trail, so that it can tell if the trail was restored from a backup.
    The settings name the reference store, which is asked for the CUSIP of a bond whose identifier holds none.
    """

    def __init__(self, data_dir: Path, trail: TrailStore, settings: Settings | None = None) -> None:
        self._file, self._bookmark, self._link = data_dir / FILE, data_dir / BOOKMARK, data_dir / LINK
        self._trail, self._settings = trail, settings
        try:
            self._saved_row = int(self._bookmark.read_bytes())
        except (OSError, ValueError):
            self._saved_row = 0
        self._written_row = min(self._saved_row, trail.head()[0])  # The trail may have been restored from a backup.

    def catch_up(self) -> None:
        """Appends the bookings that the file lacks. It is safe to call again after an OSError or a Failure."""
        finish_rewrite(self._file)
        with suppress(OSError):  # A desk may open the file to a group, but not to every user of the host.
            if (mode := self._file.stat().st_mode) & S_IRWXO:
                self._file.chmod(mode & ~S_IRWXO)
        archived = self._trail.archives().last_row
        self._written_row = self._written_row or archived  # A new machine's file starts after the archives.
        # The last line is read again in case it was cut short, but no archive is opened for that.
        after = self._written_row - (self._written_row > archived)
        lines, is_old = dict(self._lines(after)), _has_old_header(self._file)
        size = len(_HEADER.full) + sum(len(line.full) for line in lines.values())
        expected = [line.old if is_old else line.full for line in (_HEADER, *lines.values())]
        self._repair_last_line(expected, _tail(self._file, size))
        written = {line for path in (self._link, self._file) for line in _tail(path, size).splitlines(keepends=True)}
        for number, line in lines.items():
            if number > self._written_row and written.isdisjoint(line):
                break
            self._written_row = max(self._written_row, number)
        self._save_bookmark()  # This comes before an append moves the link off the file that holds those lines.
        if is_old:
            rewrite(self._file, self._with_all_columns)
        new = [line.full for number, line in lines.items() if number > self._written_row and written.isdisjoint(line)]
        if new or not self._file.exists():
            self._append(b"".join(new))
            self._written_row = max([self._written_row, *lines])
            self._save_bookmark()

    def _lines(self, after: int) -> Iterator[tuple[int, _Line]]:
        """Yields each booking after that row. A correction gives the trade as it now stands, and a bust as it stood."""
        with ExitStack() as opened:
            reference = None  # The engine's own store belongs to its thread, and most bonds need no store at all.
            for row in self._trail.rows(after, kinds=["booked"]):
                booked = row.entry().record
                assert isinstance(booked, Booked)
                trade = booked.trade or booked.replaces
                assert trade is not None
                if (cusip := cusip_in(trade.id)) is None and self._settings:
                    reference = reference or opened.enter_context(open_reference(self._settings))
                    cusip = stored_cusip(trade.id, row, reference)
                booking = row.number, row.time, booking_kind(booked), booked.exec_id, booked.rfo
                cells = dict(zip(BOOKING_COLUMNS, booking, strict=True)) | fields_of(trade) | {"cusip": cusip}
                yield row.number, _line([cells[column] for column in COLUMNS])

    def _with_all_columns(self, content: bytes) -> bytes:
        """Returns an old file with every column. A line that the trail does not have keeps its text and is padded."""
        known = {line.old.rstrip(): line.full for _, line in self._lines(0)}
        return _HEADER.full + b"".join(known.get(line) or _padded(line) for line in content.splitlines()[1:] if line)

    def _repair_last_line(self, lines: Iterable[bytes], tail: bytes) -> None:
        """Finishes a last line that was cut short, or at least ends it."""
        if torn := tail.rpartition(b"\n")[2]:
            whole = next((line for line in lines if line.startswith(torn) and line not in tail), None)
            self._append(whole[len(torn) :] if whole else b"\r\n")

    def _append(self, content: bytes) -> None:
        with open(self._file, "ab", opener=private_opener) as file:
            with suppress(OSError):  # Not every file system has hard links.
                self._link.unlink(missing_ok=True)
                self._link.hardlink_to(self._file)
            file.write(content if file.tell() else _HEADER.full + content)
            file.flush()
            os.fsync(file.fileno())

    def _save_bookmark(self) -> None:
        if self._saved_row != self._written_row:
            write_atomically(self._bookmark, b"%d\n" % self._written_row, sync=True)
            self._saved_row = self._written_row


def _line(values: Iterable[object]) -> _Line:
    cells = [value.isoformat() if isinstance(value, date) else value for value in values]
    return _Line(_csv(cells), _csv(cells[: len(OLD_COLUMNS)]))


def _padded(line: bytes) -> bytes:
    cells = next(csv.reader([line.decode(errors="surrogateescape")]))
    csv.writer(text := io.StringIO()).writerow(cells + [""] * (len(COLUMNS) - len(cells)))
    return text.getvalue().encode(errors="surrogateescape")


def _has_old_header(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.readline(len(_HEADER.full)).removeprefix(BOM_UTF8).rstrip() == _HEADER.old.rstrip()
    except FileNotFoundError:
        return False


def _csv(values: Iterable[object]) -> bytes:
    write_csv([[printable(value) if isinstance(value, str) else value for value in values]], text := io.StringIO())
    return text.getvalue().encode()


def _tail(path: Path, size: int) -> bytes:
    """Returns the last `size` bytes of the file, or none if there is no file."""
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - size, 0))
            return file.read()
    except FileNotFoundError:
        return b""


_HEADER = _line(COLUMNS)
