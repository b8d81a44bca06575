from datetime import date, datetime
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bot.bonds.terms import Bond
from bot.model.errors import Failure, UsageError
from tests.importers.reading import AMAZON, ATT, NOTE, YESTERDAYS_CLOSE, causes, read, workbook

PLAIN = f"""id,product,coupon,maturity,issuer,min_denomination
{AMAZON},corporate,3.3,2027-04-13,Société Générale,2000
{ATT},corporate,4.125,2035-05-01,"AT&T, Inc",250000
"""
BONDS = [
    Bond(
        AMAZON, "corporate", 3.3, date(2027, 4, 13), cusip="023135CF1", issuer="Société Générale", min_denomination=2000
    ),
    Bond(ATT, "corporate", 4.125, date(2035, 5, 1), cusip="00206RCP5", issuer="AT&T, Inc", min_denomination=250_000),
]
HEADER, FIRST, SECOND = PLAIN.splitlines(keepends=True)


def separated(separator):
    return PLAIN.replace(",", separator).replace(f"AT&T{separator}", "AT&T,")


SAVED = {
    "plain": PLAIN,
    "semicolons": separated(";"),
    "tabs": separated("\t"),
    "pipes": separated("|"),
    "spaces after separators": separated(", "),
    "european numbers": separated(";").replace(".", ",").replace("250000", "250.000").replace("2000", "2 000"),
    "utf-8 with a mark": PLAIN.encode("utf-8-sig"),
    "utf-16": separated("\t").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "windows-1252": PLAIN.encode("cp1252"),
    "accents apart": PLAIN.replace("é", "e\u0301"),
    "windows line ends": PLAIN.replace("\n", "\r\n"),
    "old mac line ends": PLAIN.replace("\n", "\r"),
    "title and notes": f'sep=,\nOur bonds\n\n{PLAIN}\n,,,\nSource: us, and others\n"Legal,\ntext, at length"\n',
    "a total": f"{PLAIN}Total,,7.425,,,252000\n",
    "header on every page": HEADER + FIRST + HEADER + SECOND,
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "other headings": "ISIN, Product ,Cpn Rate (%),MATURITY_DATE,Issuer Name,Min. Piece\n" + FIRST + SECOND,
    "units in a row of their own": f"{HEADER},,%,,,(000s)\n{FIRST}{SECOND}".replace("2000", "2").replace(
        "250000", "250"
    ),
    "guarded cells": PLAIN.replace(AMAZON, '="023135CF1"').replace(ATT, "'00206rcp5'"),
    "typed": PLAIN.replace("4.125", "4 1/8").replace("3.3", "3.3%").replace("250000", "250M"),
    "month first": PLAIN.replace("2027-04-13", "4/13/27").replace("2035-05-01", "5/1/35"),
    "day first": PLAIN.replace("2027-04-13", "13.04.2027").replace("2035-05-01", "01.05.2035"),
    "workbook": workbook(
        Cover=[["Nothing here"]],
        Holdings=[
            ["Our bonds"],
            [],
            HEADER.strip().split(","),
            [AMAZON, "corporate", 0.033, datetime.fromisoformat("2027-04-13"), "Société Générale", 2000.0],
            [ATT, "corporate", 0.04125, 49430, "AT&T,\nInc", "250,000"],
        ],
        formats=[("C4", "0%"), ("C5", "0.00%")],
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_the_same_bonds_read_alike_however_they_were_saved(tmp_path, way):
    bonds, table = read(tmp_path, "bonds", SAVED[way])
    assert (bonds, causes(table), table.warnings) == (BONDS, [], [])


def test_skipped_rows_are_listed_with_their_own_line_and_cause(tmp_path):
    content = (
        f'id,price,note\n{AMAZON},99,"two\nlines"\n\nUS023135CF18,99,\n{ATT},lots,\n{ATT},1,025.5,x\n'
        f",98,\n{AMAZON},99.0,\n{AMAZON},98,\n3.45E+71,97,\nnonsense,nonsense,\n"
    )
    marks, table = read(tmp_path, "marks", content, as_of="now")
    assert [mark.price for mark in marks] == [99]
    assert causes(table) == [
        (5, "US023135CF18 has a wrong check digit"),
        (6, 'price "lots" is not a number'),
        (7, "it has more cells than the header's 3: quote any with a separator"),
        (8, "it has no identifier"),
        (9, f"it repeats an earlier row for {AMAZON}"),
        (10, f"it contradicts an earlier row for {AMAZON}, which was kept"),
        (11, "a spreadsheet has turned the CUSIP into 3.45E+71: save the column as text"),
        (12, '"NONSENSE" is not an ISIN, a CUSIP or a FIGI'),
    ]


@pytest.mark.parametrize(
    ("mapping", "price"), [("price=Our Level", 98), ("price=our_level", 98), ("price=3", 98), ("price=", 97)]
)
def test_map_chooses_a_column_or_ignores_one(tmp_path, mapping, price):
    content = f"id,price,Our Level,bid,offer\n{AMAZON},99,98,96,98\n"
    assert read(tmp_path, "marks", content, as_of="now", map=(mapping,))[0][0].price == price


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (f"{AMAZON},99\n", {}, "No header row was found.*id or isin"),
        (f"id,level\n{AMAZON},99\n", {}, 'line 1 has no column for: price.*"level".*--map price=COLUMN'),
        (f"id,price,price\n{AMAZON},99,98\n", {}, "Columns 2 and 3 .*--map price=2"),
        (f"id,price\n{AMAZON},99\n", {"map": ("price=level",)}, 'no such column among "id", "price"'),
        (f"id,price\n{AMAZON},99\n", {"map": ("cost=price",)}, "FIELD is one of id"),
        (f'id,price,note\n{AMAZON},99,"open\n{ATT},98,shut\n', {}, "Line 2 opens a quotation"),
        (f"id,price,yield\n{AMAZON},99,4\nid,yield,price\n{ATT},4,99\n", {}, "Line 3 starts a second table"),
        (f"id,price\n{AMAZON},99\nid;bid;offer\n{ATT};98;99\n", {}, "Line 2 has a bond above the header on line 3"),
        (f"{AMAZON},99\nid,price\n{ATT},98\n", {}, "Line 1 has a bond above the header on line 2"),
        ("id,price\n" + "x" * 200_000, {}, "longer than the limit of 100,000"),
        (b"\xd0\xcf\x11\xe0 an old workbook", {}, "cannot be read as xls .*Save it again"),
        (b"%PDF-1.7", {}, "is a PDF.*Save it as CSV"),
        (b"PK\3\4 and no more", {}, "cannot be read as xlsx"),
        (workbook(A=[["id", "price"]], B=[["id", "price"]]), {}, '"A", "B".*--sheet'),
        (workbook(A=[["id", "price"]]), {"sheet": "B"}, 'the file has "A"'),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_a_file_that_cannot_be_read_is_refused_with_cause_and_advice(tmp_path, content, options, message):
    with pytest.raises(Failure, match=message):
        read(tmp_path, "marks", content, as_of="now", **options)


@pytest.mark.parametrize(
    "title",
    [
        'Fund Holdings as of,"Mar 24, 2026"\nInception Date,"Sep 22, 2003"',
        "Holdings:,As of 24-Mar-2026",
        "Prices for Tuesday, March 24, 2026\nPrinted 2026-03-25",
        "Price report 03/24/2026",
        "Date,03/24/26",
        "2026-03-24",
    ],
)
def test_a_date_in_the_title_dates_the_rows(tmp_path, title):
    [mark], _ = read(tmp_path, "marks", f"{title}\nid,price\n{AMAZON},99.5\n")
    assert (mark.price, mark.as_of, mark.closing) == (Decimal("99.5"), YESTERDAYS_CLOSE, True)


@pytest.mark.parametrize("title", ["Exported: 2026-03-24", "Settlement date,2026-03-24", "2026-03-23,2026-03-24"])
def test_a_date_that_may_mean_something_else_dates_nothing(tmp_path, title):
    with pytest.raises(UsageError, match=r"has no date.*--as-of"):
        read(tmp_path, "marks", f"{title}\nid,price\n{AMAZON},99.5\n")


JUNK = st.lists(st.sampled_from([*"019.,-/%\"'=\n;@:eM( \0½٣", AMAZON, "2026-03-24", "treasury"]), max_size=7)


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 11), JUNK.map("".join))
def test_junk_in_any_cell_is_read_skipped_or_refused_and_never_a_crash(tmp_path_factory, place, junk):
    header = "id,product,coupon,maturity,calls,price,yield,as_of,face,side,trade_id,10 Yr"
    row = [AMAZON, "agency", "4", "2030-01-15", "none", "99", "4", "2026-03-24", "1000", "buy", "T1", "4"]
    content = f"{header}\n{','.join([*row[:place], junk, *row[place + 1 :]])}\n"
    for kind in ("bonds", "marks", "curve", "positions", "trades", "restricted"):
        try:
            values, table = read(tmp_path_factory.getbasetemp(), kind, content)
        except Failure:
            continue
        if kind in ("bonds", "marks", "trades"):
            assert len(values) + table.skipped >= 1


@pytest.mark.parametrize("name", ["Ø½", "Ã©", "Â£ desk", "NESTLÉ®"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_text_that_looks_garbled_is_kept_as_it_was_saved(tmp_path, name, encoding):
    content = f"id,price,source\n{AMAZON},99,{name}\n{ATT},98,Société “B”\n".encode(encoding)
    assert [mark.source for mark in read(tmp_path, "marks", content, as_of="now")[0]] == [name, "Société “B”"]


@pytest.mark.parametrize("first", ["utf-8", "utf-8-sig"])
def test_a_file_with_lines_in_both_utf_8_and_windows_1252_loses_no_row(tmp_path, first):
    content = f"id,price,source\n{AMAZON},99,Łódź\n".encode(first) + f"{ATT},98,Société\n".encode("cp1252")
    assert [mark.price for mark in read(tmp_path, "marks", content, as_of="now")[0]] == [99, 98]


@pytest.mark.parametrize(
    ("rows", "prices"),
    [
        ([f'{AMAZON},"25","100.125","1,000.00",', f'{ATT},"50","101.5","2,000.00",'], [100.125, 101.5]),
        ([f"{AMAZON},25,100.125,,", f"{ATT},50,99.5,,"], [100.125, 99.5]),
        ([f"{AMAZON},25,000,99.5,", f"{ATT},50,000,98.5,"], []),
        ([f"{AMAZON},25,99.5,,", f"{NOTE},25,97,,", f"{ATT},50,000,98.5,,"], [99.5, 97]),
    ],
)
def test_a_comma_at_the_end_of_every_row_is_told_from_one_in_a_number(tmp_path, rows, prices):
    marks, _ = read(tmp_path, "marks", "\n".join(["id,quantity,price,total", *rows]), as_of="now")
    assert [mark.price for mark in marks] == prices


def test_a_remark_in_a_last_column_that_has_no_heading_does_not_lose_its_row(tmp_path):
    content = f"id,price,as_of\n{AMAZON},99,2026-03-20,-\n{AMAZON},98,2026-03-23,\n{AMAZON},97,2026-03-24,late\n"
    assert [mark.price for mark in read(tmp_path, "marks", content)[0]] == [99, 98, 97]
