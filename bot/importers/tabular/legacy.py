"""The cells of a file that is named .xls, as text: a binary workbook, or a table in HTML or in Excel's old XML.

Binary workbooks are read with xlrd, which shows errors and number formats. python-calamine gives `#REF!` as an empty
cell here too.
"""

import io
import re
from collections.abc import Iterator
from functools import partial
from html.parser import HTMLParser
from typing import Any

from bot.importers.tabular.workbook import MAX_SHEET_ROWS, Cells, as_failure, text_of_value
from bot.model.errors import Failure

MARKUP = re.compile(r"\s*<(\?xml|!doctype|!--|html|head|meta|style|body|div|table|(\w+:)?workbook)", re.IGNORECASE)
"""Matches the start of a file that is HTML or XML."""


def binary_sheets(content: bytes, columns: int) -> dict[str, Cells]:
    """Returns the visible sheets of a binary workbook by name, each cut to the given number of columns."""
    import xlrd

    with as_failure("xls"):
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), formatting_info=True, ragged_rows=True)

    def text_of(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return text_of_value(moment if cell.value >= 1 else moment.time(), "")
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return text_of_value(cell.value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str or "")
        return text_of_value(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value, "")

    def cells(sheet: Any) -> Iterator[list[str]]:
        with as_failure("xls"):
            yield from ([text_of(cell) for cell in row[:columns]] for row in sheet.get_rows())

    return {sheet.name: partial(cells, sheet) for sheet in book.sheets() if not sheet.visibility}


def markup_sheets(text: str, columns: int) -> dict[str, Cells]:
    """Returns the worksheets of Excel's XML by name, or all the rows of a page of HTML as one sheet."""
    reader = _MarkupReader(columns)
    with as_failure("HTML or XML"):
        reader.feed(text)
        reader.close()
    return {name: rows.__iter__ for name, rows in reader.sheets.items()}


class _MarkupReader(HTMLParser):
    """Collects rows of cells. It is an HTML parser, since the XML that funds publish is often not well formed."""

    def __init__(self, columns: int) -> None:
        super().__init__()
        self.sheets: dict[str, list[list[str]]] = {}
        self._name, self._columns = "table", columns
        self._row: list[str] = []
        self._parts: list[str] | None = None
        """The text so far of the cell that is open."""
        self._merged = 0

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, given = tag.rpartition(":")[2], {name.rpartition(":")[2]: value or "" for name, value in attrs}
        if tag in ("worksheet", "tr", "row", "td", "th", "cell", "comment"):
            self._close_cell()
        if tag == "worksheet":
            self._name = given.get("name", "table")
        elif tag in ("tr", "row"):
            self._row = []
            (rows := self.sheets.setdefault(self._name, [])).append(self._row)
            if len(rows) > MAX_SHEET_ROWS:
                raise Failure(f"The sheet has more than the limit of {MAX_SHEET_ROWS:,} rows. Save it as CSV.")
        elif tag in ("td", "th", "cell"):
            self._pad_to(int(given.get("index") or 0) - 1)
            self._parts, self._merged = [], int(given.get("mergeacross") or int(given.get("colspan") or 1) - 1)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag.rpartition(":")[2] in ("tr", "row", "td", "th", "cell", "table"):
            self._close_cell()

    def handle_data(self, data: str) -> None:
        if self._parts is not None:
            self._parts.append(data)

    def unknown_decl(self, data: str) -> None:
        if data.startswith("CDATA["):
            self.handle_data(data.removeprefix("CDATA["))

    def _close_cell(self) -> None:
        if self._parts is not None and len(self._row) < self._columns:
            self._row.append(" ".join("".join(self._parts).split()))
            self._pad_to(len(self._row) + self._merged)
        self._parts = None

    def _pad_to(self, width: int) -> None:
        self._row += [""] * (min(width, self._columns) - len(self._row))
