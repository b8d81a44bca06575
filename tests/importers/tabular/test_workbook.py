import io
import re
import zipfile

import pytest

from bot.model.errors import Failure
from tests.importers.reading import AMAZON, ATT, causes, read, workbook


@pytest.mark.parametrize(("sheet", "price"), [(None, 98), ("old", 99)])
def test_among_sheets_that_fit_the_one_named_for_the_kind_or_by_the_flag_is_read(tmp_path, sheet, price):
    content = workbook(Old=[["id", "price"], [AMAZON, 99]], Marks=[["id", "price"], [AMAZON, 98]])
    assert read(tmp_path, "marks", content, as_of="now", sheet=sheet)[0][0].price == price


@pytest.mark.parametrize(("value", "shown"), [(250_000, "#,##0,"), (250_000, '0.0,,"MM";(0.0,,)'), (250, "#,##0")])
def test_a_size_that_a_cells_format_shows_in_thousands_is_not_scaled_twice(tmp_path, value, shown):
    content = workbook(Book=[["id", "Par (000s)"], [AMAZON, value]], formats=[("B2", shown)])
    assert read(tmp_path, "positions", content)[0][0][0].face == 250_000


def test_a_formula_with_no_saved_value_is_unreadable_where_it_is_needed_and_harmless_elsewhere(tmp_path):
    rows = [["id", "price", "yield", "value"], [AMAZON, None, 4, "=B2*2"], [ATT, "=C3*20", 5], ["Total", "=SUM(B2:B3)"]]
    marks, table = read(tmp_path, "marks", workbook(Marks=rows, formats=[("B2", "0.00")]), as_of="now")
    assert [(mark.id, mark.yield_) for mark in marks] == [(AMAZON, 4)]
    assert causes(table) == [(3, 'price "#FORMULA with no value: open the workbook and save it" is not a number')]


@pytest.mark.parametrize(
    ("saved", "face"), [(b"><f>2*1000</f><v>2000</v>", 2000), (b' t="str"><f>""</f><v></v>', None)]
)
def test_a_formula_reads_as_its_saved_value(tmp_path, saved, face):
    written = workbook(Book=[["id", "face", "available"], [AMAZON, 5000, "=1"]])
    with zipfile.ZipFile(io.BytesIO(written)) as source, zipfile.ZipFile(content := io.BytesIO(), "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(rb"><f>1</f>.*?</c>", saved + b"</c>", source.read(name)))
    assert read(tmp_path, "positions", content.getvalue())[0][0][0].available == face


@pytest.mark.parametrize("cell", ["=Other!A1", "#REF!"])
@pytest.mark.parametrize(
    ("kind", "rows"),
    [
        ("positions", [["id", "face"], [AMAZON, 5000]]),
        ("restricted", [["id"], [AMAZON]]),
        ("restricted", [["issuer"], ["Amazon"]]),
    ],
)
def test_a_row_of_broken_formulas_does_not_drop_a_position_or_a_restriction(tmp_path, kind, rows, cell):
    with pytest.raises(Failure, match=r"Line 3 cannot be read: .*#(FORMULA|REF)"):
        read(tmp_path, kind, workbook(Sheet=[*rows, [cell] * len(rows[0])]))


@pytest.mark.parametrize("cell", ["=Other!A1", "#REF!"])
@pytest.mark.parametrize(
    ("kind", "field"), [("trades", "trade_id"), ("trades", "status"), ("bonds", "issuer"), ("marks", "source")]
)
def test_a_broken_formula_is_never_kept_as_a_name(tmp_path, kind, field, cell):
    row = {
        "trades": {"trade_id": "T1", "id": ATT, "side": "buy", "face": 5000, "price": 95, "time": "2026-03-24 10:00"},
        "bonds": {"id": ATT, "product": "corporate", "coupon": 4, "maturity": "2035-05-01"},
        "marks": {"id": ATT, "price": 99, "as_of": "2026-03-24"},
    }[kind] | {field: cell}
    found, table = read(tmp_path, kind, workbook(Sheet=[list(row), list(row.values())]))
    assert (found, table.skipped) == ([], 1)
    assert re.fullmatch(f"{field} .* is a spreadsheet's error", table.skips[0].cause)


def test_a_workbook_that_unpacks_too_far_is_refused(tmp_path):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(11_000_000))
    with pytest.raises(Failure, match="unpacks to 11 MB"):
        read(tmp_path, "marks", content.getvalue())
