"""An xlsx workbook's cells, as text."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, time
from functools import cache, partial
from typing import IO, Any

from bot.importers.tabular.cells import UNCALCULATED
from bot.model.errors import Failure

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_EXPANSION = 200
MAX_SHEET_ROWS = 1_048_576
"""A spreadsheet has no more. The rows before one that claims a higher number would all be read, though empty."""

_SHOWN_SCALED = re.compile(r"[0#],+(?![0#?,])")
"""A format such as `#,##0,` shows 250000 as 250."""

Cells = Callable[[], Iterator[list[str]]]
"""Reads a sheet from its first row."""


def sheets_of(file: IO[bytes], columns: int) -> dict[str, Cells]:
    """The visible sheets by name, each cut to so many columns."""
    import openpyxl  # Slow to import, and most files are text.

    load = partial(openpyxl.load_workbook, file, read_only=True, keep_links=False)
    values, formulas = cache(partial(load, data_only=True)), cache(load)
    with _reading():
        _check_expansion(file)
        names = [sheet.title for sheet in values().worksheets if sheet.sheet_state == "visible"]
    return {name: partial(_cells, values, formulas, name, columns) for name in names}


def _check_expansion(file: IO[bytes]) -> None:
    parts = zipfile.ZipFile(file).infolist()
    unpacked, packed = sum(part.file_size for part in parts), sum(part.compress_size for part in parts)
    if unpacked > min(MAX_UNPACKED_BYTES, max(MAX_EXPANSION * packed, 10**7)):
        raise Failure(
            f"The workbook unpacks to {unpacked // 10**6:,} MB, past the limit of "
            f"{MAX_UNPACKED_BYTES // 10**6:,} MB or {MAX_EXPANSION} times its size. Save it as CSV."
        )


def _cells(values: Callable[[], Any], formulas: Callable[[], Any], name: str, columns: int) -> Iterator[list[str]]:
    """openpyxl gives values or formulas, never both, so the formulas are read only as far as a row in doubt."""
    written = _rows(formulas, name)
    with _reading():
        for count, row in _rows(values, name):
            texts = [_text_of(cell) for cell in row[:columns]]
            if in_open_break := [place for place, text in enumerate(texts) if not text and _valueless(row[place])]:
                as_written = next(cells for number, cells in written if number == count)
                for place in in_open_break:
                    if as_written[place].data_type == "f":
                        texts[place] = UNCALCULATED
            yield texts


def _rows(book: Callable[[], Any], name: str) -> Iterator[tuple[int, Any]]:
    sheet = book()[name]
    sheet.reset_dimensions()  # Some writers state them wrongly.
    for count, row in enumerate(sheet.iter_rows(), 1):
        if count > MAX_SHEET_ROWS:
            raise Failure(f"The sheet has more than the limit of {MAX_SHEET_ROWS:,} rows. Save it as CSV.")
        yield count, row


def _valueless(cell: Any) -> bool:
    """The file has the cell, so it has coordinates, but no value. A formula that gave empty text is typed as text."""
    return hasattr(cell, "row") and cell.data_type == "n"


@contextmanager
def _reading() -> Iterator[None]:
    warnings.filterwarnings("ignore", module="openpyxl")  # They are about styles, which we do not need.
    try:
        yield
    except Failure:
        raise
    except Exception as error:  # A damaged workbook can make openpyxl raise nearly anything.
        raise Failure(f"The file cannot be read as xlsx ({error}). Save it again, or as CSV.") from None


def _text_of(cell: Any) -> str:
    """As the sheet shows it, but with every digit: 0.04125 formatted as a percentage is 4.125%."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return " ".join(str(value).splitlines())
    shown = cell.number_format
    if "%" in shown and '%"' not in shown and "\\%" not in shown:
        return f"{value * 100:.15g}%"
    if _SHOWN_SCALED.search(shown):  # With a unit of its own, so that a heading's (000s) does not scale it again.
        return f"{value / 1000:.15g}K"
    return f"{value:.15g}"
