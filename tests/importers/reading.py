"""Reading a made-up file in one line."""

import io
from datetime import UTC, datetime

import openpyxl

from bot.importers import bonds, cpi, curves, holdings, marks, restricted
from bot.importers.options import ImportOptions
from bot.importers.tabular.files import open_grids
from bot.importers.tabular.table import Table

NOW = datetime(2026, 3, 25, 15, 0, tzinfo=UTC)
"""11:00 in New York."""
YESTERDAYS_CLOSE = datetime(2026, 3, 24, 21, 0, tzinfo=UTC)
AMAZON, ATT, NOTE = "US023135CF19", "US00206RCP55", "US91282CDJ71"

_READERS = {
    "bonds": (bonds.LAYOUT, lambda table: list(bonds.read_bonds(table, NOW, False))),
    "marks": (marks.LAYOUT, lambda table: list(marks.read_marks(table, NOW, False))),
    "curve": (curves.LAYOUT, lambda table: curves.read_curves(table, NOW)),
    "cpi": (cpi.LAYOUT, lambda table: cpi.read_cpi(table, NOW)),
    "positions": (holdings.POSITIONS, lambda table: holdings.read_positions(table, NOW, False, str, bool)),
    "trades": (holdings.TRADES, lambda table: holdings.read_trades(table, NOW, False, str, bool)),
    "restricted": (restricted.LAYOUT, lambda table: restricted.read_restricted(table, False, str)),
}


def read(folder, kind, content, **options):
    """Returns what was read, and the table with its skips and warnings."""
    path = folder / "file"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    layout, reader = _READERS[kind]
    with open_grids(path) as grids:
        table = Table(grids, layout, ImportOptions(**options))
        return reader(table), table


def workbook(formats=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cell, number_format in formats:
        sheet[cell].number_format = number_format
    book.save(content := io.BytesIO())
    return content.getvalue()


def causes(table):
    return [(skip.line, skip.cause) for skip in table.skips]
