"""A user's file as rows of text, whatever its encoding, and whether it is delimited text or a workbook."""

import csv
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from io import BytesIO
from itertools import islice
from pathlib import Path
from tempfile import NamedTemporaryFile

from bot.config.encoding import decode
from bot.importers.tabular.legacy import MARKUP, binary_sheets, markup_sheets
from bot.importers.tabular.workbook import Cells, sheets_of
from bot.model.errors import Failure, UsageError

MAX_BYTES = 1_000_000_000
MAX_ROW_CHARS = 100_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 1000
TOP_ROWS = 100

_SEPARATORS = ",;\t|"
_BOTTOM_BYTES = 8000
_PROGRESS_ROWS = 50_000

Rows = Iterator[tuple[int, list[str]]]
"""Rows of cells, each with the number of its first line."""
Progress = Callable[[int], None]
"""Called now and then with the number of rows read so far."""


class Delimited:
    """A UTF-8 file as split by one separator. Its rows can be read any number of times."""

    name = ""

    def __init__(self, path: Path, separator: str) -> None:
        self._path, self.separator = path, separator

    def top(self) -> list[tuple[int, list[str]]]:
        return [(line, row[:MAX_COLUMNS]) for line, row in islice(self.rows(), TOP_ROWS)]

    def rows(self, progress: Progress | None = None) -> Rows:
        with self._path.open(encoding="utf-8") as text:
            line, room = 1, MAX_ROW_CHARS

            def lines() -> Iterator[str]:
                """The limit is on a row, which quotations can spread over any number of lines."""
                nonlocal room
                while part := text.readline(room + 1):
                    if (room := room - len(part)) < 0:
                        raise Failure(
                            f"Line {line} is longer than the limit of {MAX_ROW_CHARS:,} characters, "
                            "or opens a quotation that never closes. Is this a table?"
                        )
                    yield part

            reader = csv.reader(lines(), delimiter=self.separator, skipinitialspace=True)
            for count, row in enumerate(reader, 1):
                yield line, row
                line, room = reader.line_num + 1, MAX_ROW_CHARS
                if not count % _PROGRESS_ROWS:
                    _report_progress(count, progress)

    def bottom(self) -> list[list[str]]:
        """Returns the last rows, without reading those before them."""
        with self._path.open("rb") as file:
            file.seek(max(self._path.stat().st_size - _BOTTOM_BYTES, 0))
            lines = file.read().decode(errors="ignore").splitlines()[1:]
        return [next(csv.reader([line], delimiter=self.separator), []) for line in lines]

    def as_one_column(self) -> "Delimited":
        return Delimited(self._path, "\x1f")


class Sheet:
    """One worksheet of a workbook, as rows of text.

    It is copied to text when first read in full, since that is far quicker to read again.
    """

    separator = None

    def __init__(self, name: str, cells: Cells, files: ExitStack, progress: Progress | None) -> None:
        self.name = name
        self._cells, self._files, self._progress = cells, files, progress
        self._copy: Delimited | None = None

    def top(self) -> list[tuple[int, list[str]]]:
        return list(enumerate(islice(self._cells(), TOP_ROWS), 1))

    def rows(self, progress: Progress | None = None) -> Rows:
        return self._as_text().rows(progress)

    def bottom(self) -> list[list[str]]:
        return self._as_text().bottom()

    def _as_text(self) -> Delimited:
        if self._copy is None:
            copy = self._files.enter_context(NamedTemporaryFile("w", encoding="utf-8", newline=""))  # noqa: SIM115
            writer, size = csv.writer(copy), 0
            for count, row in enumerate(self._cells(), 1):
                size += writer.writerow(row)
                _check_size(size)
                if not count % _PROGRESS_ROWS:
                    _report_progress(count, self._progress)
            copy.flush()
            self._copy = Delimited(Path(copy.name), ",")
        return self._copy


Grid = Delimited | Sheet


@contextmanager
def open_grids(path: Path, progress: Progress | None = None) -> Iterator[list[Grid]]:
    """Yields the ways to read the file: each sheet of a workbook, or text by each of the usual separators."""
    try:
        with path.open("rb") as file:
            _check_size(path.stat().st_size)
            content = file.read() if path.is_file() else file.read(MAX_BYTES + 1)  # A pipe has no size.
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}. Check the name.") from None
    _check_size(len(content))
    if content.startswith((b"\x1f\x8b", b"%PDF")):
        raise Failure(f"{path.name} is a PDF, or is compressed. Save it as CSV or as a workbook.")
    if not content:
        raise Failure(f"{path.name} is empty. Export it again.")
    with ExitStack() as files:
        if content.startswith(b"PK\3\4"):
            sheets = sheets_of(BytesIO(content), MAX_COLUMNS)
        elif content.startswith(b"\xd0\xcf\x11\xe0"):
            sheets = binary_sheets(content, MAX_COLUMNS)
        elif MARKUP.match(text := decode(content).lstrip("\ufeff")):
            sheets = markup_sheets(text, MAX_COLUMNS)
        else:
            # A table is read more than once, and from a copy on disk it takes no memory meanwhile.
            copy = Path(files.enter_context(NamedTemporaryFile()).name)
            del content
            copy.write_text(text, "utf-8")
            del text
            yield [Delimited(copy, separator) for separator in _SEPARATORS]
            return
        yield [Sheet(name, cells, files, progress) for name, cells in sheets.items()]


def _report_progress(rows: int, progress: Progress | None) -> None:
    if rows > MAX_ROWS:
        raise Failure(f"The file has more than the limit of {MAX_ROWS:,} rows. Split it.")
    if progress:
        progress(rows)


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise Failure(f"The file is larger than the limit of {MAX_BYTES // 10**6:,} MB. Split it.")
