import io
from datetime import date

import pytest
import xlwt

from bot.model.errors import Failure
from tests.importers.reading import AMAZON, ATT, YESTERDAYS_CLOSE, read


def binary_workbook(rows, error_at=None):
    """Each cell is a value, or a value and its number format."""
    sheet = (book := xlwt.Workbook()).add_sheet("Sheet")
    for line, row in enumerate(rows):
        for place, cell in enumerate(row):
            value, shown = cell if isinstance(cell, tuple) else (cell, "general")
            sheet.write(line, place, value, xlwt.easyxf(num_format_str=shown))
    if error_at:
        sheet.row(error_at[0]).set_cell_error(error_at[1], "#REF!")
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_a_binary_workbook_gives_its_dates_and_percentages_as_it_shows_them(tmp_path):
    rows = [["Date", "2 Yr", "10 Yr"], [(date(2026, 3, 24), "m/d/yy"), (0.036, "0.00%"), 4.3]]
    [curve], _ = read(tmp_path, "curve", binary_workbook(rows))
    assert (curve.as_of, curve.years, curve.yields) == (YESTERDAYS_CLOSE, (2, 10), (3.6, 4.3))


def test_an_error_in_a_binary_workbook_is_not_an_empty_cell(tmp_path):
    with pytest.raises(Failure, match=r"Line 2 cannot be read: available .#REF!"):
        read(tmp_path, "positions", binary_workbook([["id", "face", "available"], [AMAZON, 5000]], error_at=(1, 2)))


@pytest.mark.parametrize(
    "content",
    [
        f"<html><table><tr><th>id<th colspan=2>Name<th>face<tr><td>{ATT}<td>AT&amp;T<td>Inc<td>5,000</table></html>",
        '<?xml version="1.0"?><ss:Workbook><ss:Worksheet ss:Name="Holdings"><ss:Row><ss:Cell>id</ss:Cell>'
        f'<ss:Cell ss:Index="3">face</ss:Cell></ss:Row><ss:Row><ss:Cell><ss:Data>{ATT}</ss:Data></ss:Cell>'
        "<ss:Cell>AT&T</ss:Cell><ss:Cell>5000</ss:Cell></ss:Row></ss:Worksheet></ss:Workbook>",
    ],
    ids=["HTML", "XML"],
)
def test_a_table_that_is_only_named_xls_is_read(tmp_path, content):
    ([holding], _), _ = read(tmp_path, "positions", content)
    assert (holding.id, holding.face) == (ATT, 5000)
