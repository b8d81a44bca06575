"""The cells of an xlsx workbook, as text.

The reader must show errors, formulas and number formats, which is why it is openpyxl. python-calamine is faster and
reads more formats, but it gives `#REF!` and an uncalculated formula as empty cells, which would drop a position or a
restriction, and it gives 1.25% as 0.0125 with nothing to tell it from a plain number.
"""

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
"""The most that a spreadsheet allows. Every row before one that claims a higher number would be read, though empty."""

_SHOWN_SCALED = re.compile(r"[0#],+(?![0#?,])")
"""A format such as `#,##0,` shows 250000 as 250."""

Cells = Callable[[], Iterator[list[str]]]
"""Reads a sheet from its first row."""


def sheets_of(file: IO[bytes], columns: int) -> dict[str, Cells]:
    """Returns the visible sheets by name, each cut to the given number of columns."""
    import openpyxl  # It is slow to import, and most files are text.

    load = partial(openpyxl.load_workbook, file, read_only=True, keep_links=False)
    values, formulas = cache(partial(load, data_only=True)), cache(load)
    with as_failure("xlsx"):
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
    formula_rows = _rows(formulas, name)
    with as_failure("xlsx"):
        for count, row in _rows(values, name):
            texts = [
                "" if cell.value is None else text_of_value(cell.value, cell.number_format) for cell in row[:columns]
            ]
            if valueless := [place for place, text in enumerate(texts) if not text and _is_valueless(row[place])]:
                as_written = next(cells for number, cells in formula_rows if number == count)
                for place in valueless:
                    if as_written[place].data_type == "f":
                        texts[place] = UNCALCULATED
            yield texts


def _rows(workbook: Callable[[], Any], name: str) -> Iterator[tuple[int, Any]]:
    sheet = workbook()[name]
    sheet.reset_dimensions()  # Some programs state the dimensions wrongly.
    for count, row in enumerate(sheet.iter_rows(), 1):
        if count > MAX_SHEET_ROWS:
            raise Failure(f"The sheet has more than the limit of {MAX_SHEET_ROWS:,} rows. Save it as CSV.")
        yield count, row


def _is_valueless(cell: Any) -> bool:
    """Returns whether the file has the cell but no value for it. A formula that gave empty text is typed as text."""
    return hasattr(cell, "row") and cell.data_type == "n"


@contextmanager
def as_failure(format_: str) -> Iterator[None]:
    """Turns any error in reading a workbook into a message for its user."""
    warnings.filterwarnings("ignore", module="openpyxl")  # Its warnings are about styles, which we do not need.
    try:
        yield
    except Failure:
        raise
    except Exception as error:  # A damaged workbook can make its reader raise nearly anything.
        raise Failure(
            f"The file cannot be read as {format_} ({error}). Save it again with no password, or as CSV."
        ) from None


def text_of_value(value: object, number_format: str) -> str:
    """Returns the cell as the sheet shows it, but with every digit: 0.04125 formatted as a percentage is 4.125%."""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return " ".join(str(value).splitlines())
    if "%" in number_format and '%"' not in number_format and "\\%" not in number_format:
        return f"{value * 100:.15g}%"
    if _SHOWN_SCALED.search(number_format):  # The K keeps a heading's (000s) from scaling it again.
        return f"{value / 1000:.15g}K"
    return f"{value:.15g}"
