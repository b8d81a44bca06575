from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from bot.bonds.calendar import NEW_YORK
from bot.importers.tabular.cells import Unreadable
from bot.importers.tabular.dates import parse_when
from bot.model.errors import UsageError
from tests.importers.reading import AMAZON, ATT, causes, read


def when(text):
    return parse_when(text, lambda _: "mdy", 2099, date(2026, 3, 24), NEW_YORK)


@pytest.mark.parametrize(
    ("text", "price"),
    [
        ("99.50", "99.5"),
        ("$99.50", "99.5"),
        ("99.5%", "99.5"),
        ("9.95E1", "99.5"),
        ("1e2", "100"),
        ("99,125", "99.125"),
        ("99-16", "99.5"),
        ("99-16+", "99.515625"),
        ("99-162", "99.5078125"),
        ("99-16 1/4", "99.5078125"),
        ("100-00", "100"),
        ("99 1/2", "99.5"),
        ("99½", "99.5"),
    ],
)
def test_a_price_in_any_usual_form_is_read_exactly(tmp_path, text, price):
    [mark], _ = read(tmp_path, "marks", f"id;price\n{AMAZON};{text}\n", as_of="now")
    assert str(mark.price) == price


@pytest.mark.parametrize(
    "text", ["99-32", "99-168", "-99", "995", "inf", "1e999", "9_9", "99.5.1", "#REF!", "99M", "0"]
)
def test_what_is_no_price_is_skipped(tmp_path, text):
    marks, table = read(tmp_path, "marks", f"id,price\n{AMAZON},{text}\n", as_of="now")
    assert (marks, table.skipped) == ([], 1)


@pytest.mark.parametrize(
    ("heading", "text", "face"),
    [
        ("face", "1,250,000.00", 1_250_000),
        ("face", "250,000", 250_000),
        ("face", "1.250.000,75", 1_250_000),
        ("face", "250M", 250_000),
        ("face", "250k", 250_000),
        ("face", "1.5MM", 1_500_000),
        ("face", "1.125 mm", 1_125_000),
        ("face", "(50,000)", -50_000),
        ("face", "50000-", -50_000),
        ("face", "-$50,000", -50_000),
        ("Par (000s)", "250", 250_000),
        ("Face ($MM)", "1.5", 1_500_000),
    ],
)
def test_a_size_in_any_usual_form_is_read_as_dollars_of_face(tmp_path, heading, text, face):
    ([holding], _), _ = read(tmp_path, "positions", f"id;{heading}\n{AMAZON};{text}\n")
    assert holding.face == face


@pytest.mark.parametrize(
    "text",
    [
        *("2046-02-01", "2046/2/1", "20460201", "2/1/2046", "02/01/46", "Feb 01, 2046", "1 February 2046"),
        *("01-Feb-46", "01FEB2046", "Thursday, February 1st, 2046", "53359", "2046-02-01 00:00:00"),
        *("2/1/2046 12:00:00 AM", "2046-02-01T00:00:00Z", "2046-02-01T00:00:00+01:00"),
    ],
)
def test_a_date_in_any_usual_form_is_read(text):
    assert when(text) == date(2046, 2, 1)


@pytest.mark.parametrize(
    "text",
    [
        *("2026-03-24 15:30", "2026-03-24T19:30:00Z", "2026-03-24T15:30:00.000-04:00", "3/24/2026 3:30 PM ET"),
        *(
            "Mar 24, 2026 19:30 UTC",
            "15:30",
            "15:30 PM EST",
            "07:30:00.0000000 PM Z",
            "46105.6458333333",
            "3/24/2026 2:30 PM CT",
        ),
    ],
)
def test_a_time_is_new_yorks_unless_it_has_a_zone(text):
    assert when(text) == datetime(2026, 3, 24, 19, 30, tzinfo=UTC)


@pytest.mark.parametrize(("heading", "hour"), [("Time (UTC)", 14), ("timestamp_utc", 14), ("Time (ET)", 18)])
def test_a_heading_may_give_its_columns_zone(tmp_path, heading, hour):
    [mark], _ = read(tmp_path, "marks", f"id,price,{heading}\n{AMAZON},99,2026-03-24 14:00\n")
    assert mark.as_of == datetime(2026, 3, 24, hour, tzinfo=UTC)


@pytest.mark.parametrize("clock", ["3 PM", "at 3pm ET", "(3:00 PM)", "2:00 PM CT", "15:00, from the desk"])
def test_a_time_in_the_title_is_kept(tmp_path, clock):
    [mark], _ = read(tmp_path, "marks", f"As of 03/24/2026 {clock}\nid,price\n{AMAZON},99\n")
    assert mark.as_of == datetime(2026, 3, 24, 19, tzinfo=UTC)


def test_midnight_in_as_of_is_the_start_of_the_day_and_not_its_close(tmp_path):
    (_, as_of), _ = read(tmp_path, "positions", f"id,face\n{AMAZON},5000\n", as_of="2026-03-25 00:00")
    assert as_of == datetime(2026, 3, 25, 4, tzinfo=UTC)


@pytest.mark.parametrize(
    "text",
    [
        "2026-02-30",
        "13/13/2026",
        "Feb 2046",
        "2026",
        "110130",
        "9999-12-31",
        "2026-03-24 15:30 CET",
        "4.125",
        "1 junk 26",
        "24pm",
    ],
)
def test_what_is_no_date_is_unreadable(text):
    with pytest.raises(Unreadable):
        when(text)


AMBIGUOUS_DATE = f"id,product,coupon,Maturity\n{AMAZON},corporate,4,03/04/2030\n"


@pytest.mark.parametrize(("dates", "maturity"), [("mdy", date(2030, 3, 4)), ("dmy", date(2030, 4, 3))])
def test_an_ambiguous_date_names_its_column_and_the_flag_that_settles_it(tmp_path, dates, maturity):
    with pytest.raises(UsageError, match=r'"Maturity" has 03/04/2030.*--dates mdy or --dates dmy'):
        read(tmp_path, "bonds", AMBIGUOUS_DATE)
    assert read(tmp_path, "bonds", AMBIGUOUS_DATE, dates=dates)[0][0].maturity == maturity


def test_a_later_row_settles_the_order_of_dates_unless_another_contradicts_it(tmp_path):
    settled = f"{AMBIGUOUS_DATE}{ATT},corporate,4,15/05/2035\n"
    assert read(tmp_path, "bonds", settled)[0][0].maturity == date(2030, 4, 3)
    with pytest.raises(UsageError, match="both orders"):
        read(tmp_path, "bonds", f"{settled}91282CDJ7,treasury,4,11/15/2031\n")


@pytest.mark.parametrize(("rates", "yield_"), [("percent", "0.0425"), ("fraction", "4.25")])
def test_yields_that_may_be_fractions_name_their_column_and_the_flag(tmp_path, rates, yield_):
    content = f"id,YTW\n{AMAZON},0.0425\n"
    with pytest.raises(UsageError, match=r'"YTW" has values such as 0.0425.*--rates fraction'):
        read(tmp_path, "marks", content, as_of="now")
    assert read(tmp_path, "marks", content, as_of="now", rates=rates)[0][0].yield_ == Decimal(yield_)


@pytest.mark.parametrize(
    "content", [f"id,yield\n{AMAZON},0.05%\n", f"id,Yield (%)\n{AMAZON},0.05\n", f"id,yield\n{AMAZON},0.05\n{ATT},4\n"]
)
def test_a_small_yield_is_percent_if_a_sign_or_the_other_rows_say_so(tmp_path, content):
    assert read(tmp_path, "marks", content, as_of="now")[0][0].yield_ == Decimal("0.05")


def test_prices_near_one_are_not_taken_as_points_unasked(tmp_path):
    with pytest.raises(UsageError, match="--rates"):
        read(tmp_path, "marks", f"id,price\n{AMAZON},0.9925\n", as_of="now")


def test_a_price_with_thousands_is_skipped_where_the_file_has_decimal_points(tmp_path):
    marks, table = read(tmp_path, "marks", f'id,price\n{AMAZON},99.5\n{ATT},"1,025"\n', as_of="now")
    assert (len(marks), causes(table)[0][0]) == (1, 3)


@pytest.mark.parametrize(("decimal", "face"), [("comma", 250_000), ("point", 250)])
def test_a_size_that_may_have_decimals_or_thousands_names_the_flag(tmp_path, decimal, face):
    content = f"id;Nominal\n{AMAZON};250.000\n"
    with pytest.raises(UsageError, match=r'"Nominal" has 250.000.*--decimal point'):
        read(tmp_path, "positions", content)
    assert read(tmp_path, "positions", content, decimal=decimal)[0][0][0].face == face
