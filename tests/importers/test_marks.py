from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from bot.model.errors import Failure, UsageError
from bot.model.reference import Mark
from tests.importers.reading import AMAZON, ATT, NOTE, NOW, YESTERDAYS_CLOSE, causes, read


def dated(folder, own, **options):
    marks, table = read(folder, "marks", f"id,price,as_of\n{AMAZON},99,{own}\n", **options)
    return (marks[0].as_of, marks[0].closing) if marks else table.skips[0].cause


@pytest.mark.parametrize(
    ("cells", "level"),
    [
        ("99,1,3,rubbish,5", {"price": Decimal(99)}),
        ("0,98.5,99,4,5", {"price": Decimal("98.75")}),
        ("#N/A Field Not Applicable,98.5,99,4,5", {"price": Decimal("98.75")}),
        (",98.5,,-0.25,5", {"yield_": Decimal("-0.25")}),
        (",,,,+85bp", {"spread": Decimal(85), "curve": "swap", "benchmark": NOTE}),
        (",,,,0", {"spread": Decimal(0), "curve": "swap", "benchmark": NOTE}),
    ],
)
def test_a_mark_is_the_first_present_of_price_mid_yield_and_spread(tmp_path, cells, level):
    content = f"id,price,bid,offer,yield,spread,curve,benchmark,source\n{AMAZON},{cells},Swap,91282CDJ7,desk\n"
    assert read(tmp_path, "marks", content, as_of="now")[0] == [Mark(AMAZON, NOW, source="desk", **level)]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (",99,0,,", "it has one side of the market, and so no mid"),
        (",99,98,,", "its bid of 99 is above its offer of 98"),
        ("0,0,0,0,0", "it has no price"),
    ],
)
def test_a_row_with_no_believable_level_is_skipped(tmp_path, cells, cause):
    _, table = read(tmp_path, "marks", f"id,price,bid,offer,yield,spread\n{AMAZON},{cells}\n", as_of="now")
    assert causes(table) == [(2, cause)]


def test_a_file_of_bids_alone_says_how_to_use_them(tmp_path):
    with pytest.raises(UsageError, match='--map "price=Bid"'):
        read(tmp_path, "marks", f"id,Bid\n{AMAZON},99\n", as_of="now")


@pytest.mark.parametrize(("mapping", "price"), [((), "99.25"), (("price=PX_LAST",), "92")])
def test_the_last_trade_gives_way_to_a_bid_and_an_offer_unless_it_is_chosen(tmp_path, mapping, price):
    header = "id,PX_LAST,PX_BID,PX_ASK\n"
    [mark], _ = read(tmp_path, "marks", f"{header}{AMAZON},92,99,99.5\n{header}", as_of="now", map=mapping)
    assert str(mark.price) == price


@pytest.mark.parametrize(
    ("heading", "text", "spread", "warned"),
    [("Spread", "0.85", "0.85", True), ("Spread (%)", "0.85", "85", False), ("Spread", "85", "85", False)],
)
def test_spreads_that_look_like_percent_draw_a_warning(tmp_path, heading, text, spread, warned):
    [mark], table = read(tmp_path, "marks", f"id,{heading}\n{AMAZON},{text}\n", as_of="now")
    assert (str(mark.spread), "Spread (%)" in "".join(table.warnings)) == (spread, warned)


def test_a_yield_to_maturity_draws_a_warning_where_it_is_the_mark(tmp_path):
    assert "yield to worst" in read(tmp_path, "marks", f"id,YTM\n{AMAZON},4\n", as_of="now")[1].warnings[0]


@pytest.mark.parametrize(
    ("own", "outcome"),
    [
        ("2026-03-24", (YESTERDAYS_CLOSE, True)),
        ("2026-03-25", (NOW, True)),
        ("2026-03-26", (NOW, True)),
        ("2026-03-27", "2026-03-27 is in the future"),
        ("2026-03-25 10:00", (NOW - timedelta(hours=1), False)),
        ("2026-03-25 11:01", (NOW, False)),
        ("2026-03-25 15:00", "2026-03-25 15:00:00 New York is in the future (a time without a zone is New York's)"),
        ("", "it has no date"),
    ],
)
def test_a_date_is_its_close_or_now_and_the_future_is_refused(tmp_path, own, outcome):
    assert dated(tmp_path, own) == outcome


def test_as_of_may_refine_or_age_a_files_date_and_needs_force_to_freshen_it(tmp_path):
    assert dated(tmp_path, "2026-03-24", as_of="2026-03-24 15:00") == (datetime(2026, 3, 24, 19, tzinfo=UTC), False)
    assert dated(tmp_path, "2026-03-25", as_of="2026-03-24") == (YESTERDAYS_CLOSE, True)
    with pytest.raises(UsageError, match=r"dated 2026-03-24.*--force"):
        dated(tmp_path, "2026-03-24", as_of="now")
    assert dated(tmp_path, "2026-03-24", as_of="now", force=True) == (NOW, False)


@pytest.mark.parametrize("own", ["2026-03-25 09:00", "09:00"])
def test_as_of_with_a_date_alone_leaves_a_row_its_time_of_that_day(tmp_path, own):
    assert dated(tmp_path, own, as_of="2026-03-25") == (NOW - timedelta(hours=2), False)


@pytest.mark.parametrize("heading", ["Last Update", "Eval Date", "Business Date"])
def test_a_vendors_own_heading_for_the_date_keeps_old_marks_from_passing_as_new(tmp_path, heading):
    with pytest.raises(UsageError, match="dated 2026-03-20"):
        read(tmp_path, "marks", f"id,price,{heading}\n{AMAZON},99,2026-03-20\n", as_of="now")


@pytest.mark.parametrize(
    ("as_of", "message"), [("soon", "is not a date"), ("2026-04-01", "future"), ("3/4/26", "YYYY")]
)
def test_a_wrong_as_of_is_a_usage_error(tmp_path, as_of, message):
    with pytest.raises(UsageError, match=message):
        dated(tmp_path, "", as_of=as_of)


def test_a_title_dated_in_the_future_refuses_the_file(tmp_path):
    with pytest.raises(Failure, match="2026-04-01 is in the future"):
        read(tmp_path, "marks", f"As of 2026-04-01\nid,price\n{AMAZON},99\n")


def test_history_forced_to_one_time_ends_with_each_bonds_newest_mark(tmp_path):
    rows = [(AMAZON, 99, 24), (AMAZON, 98, 23), (ATT, 95, 23), (ATT, 96, 24)]
    content = "id,price,date\n" + "".join(f"{bond},{price},2026-03-{day}\n" for bond, price, day in rows)
    marks, _ = read(tmp_path, "marks", content, as_of="now", force=True)
    assert {mark.id: mark.price for mark in marks} == {AMAZON: 99, ATT: 96}


def test_a_brokers_search_gives_the_mid_of_its_prices_as_of_its_footer_and_never_the_bids_yield(tmp_path):
    content = """Cusip|State,Yield,Bid price/Quantity (min),Ask price/Quantity (min),Ask yield to worst,
91282CDJ7,4.15,86.5/5000(100),86.75/2000(10),4.1,
023135CF1,4.05,99/100(2),--/--(--),--,

Date downloaded   03/24/2026 08:27 AM
"""
    marks, table = read(tmp_path, "marks", content)
    assert marks == [Mark(NOTE, datetime(2026, 3, 24, 12, 27, tzinfo=UTC), Decimal("86.625"))]
    assert causes(table) == [(3, "it has one side of the market, and so no mid")]


@pytest.mark.parametrize("headings", ["Bid Yield,x", "Bid,Yield", "Yield,Ask YTW"])
def test_one_sides_yield_is_not_a_mark_unless_it_is_chosen(tmp_path, headings):
    with pytest.raises(UsageError, match="one side of the market"):
        read(tmp_path, "marks", f"id,{headings}\n{AMAZON},4.1,4\n", as_of="now")


def test_a_bid_and_an_offer_on_two_rows_give_their_mid(tmp_path):
    rows = [("91282CDJ7", "Ask", 86.75), ("023135CF1", "Bid", 99), ("91282CDJ7", "Bid", 86.5)]
    content = "Description,Quote,Price\n" + "".join(f'"A bond, {bond}",{side},{price}\n' for bond, side, price in rows)
    marks, table = read(tmp_path, "marks", content, as_of="now")
    assert marks == [Mark(NOTE, NOW, Decimal("86.625"))]
    assert [(line, cause[:26]) for line, cause in causes(table)] == [(3, "this bid has no other side")]


def test_a_time_without_colons_is_read(tmp_path):
    [mark], _ = read(tmp_path, "marks", f"id,price,Trade Date,Time of Trade\n{AMAZON},99,20260324,145700\n")
    assert mark.as_of == datetime(2026, 3, 24, 18, 57, tzinfo=UTC)


@pytest.mark.parametrize(
    ("heading", "cell", "cause"),
    [
        ("Status", "Cancelled", 'its status is "Cancelled"'),
        ("Price Type", "Dirty", 'its price is labelled "Dirty", and a mark needs a clean price in percent of face'),
        ("Quote Type", "Yield", 'its price is labelled "Yield", and a mark needs a clean price in percent of face'),
    ],
)
def test_a_row_that_says_it_has_no_clean_price_gives_no_mark(tmp_path, heading, cell, cause):
    marks, table = read(tmp_path, "marks", f"id,price,{heading}\n{AMAZON},4.5,{cell}\n{ATT},98,\n", as_of="now")
    assert ([mark.id for mark in marks], causes(table)) == ([ATT], [(2, cause)])


def test_asked_is_the_offer(tmp_path):
    marks, _ = read(tmp_path, "marks", f"id,Bid,Asked,Asked Yield\n{NOTE},87,87.5,4\n", as_of="now")
    assert marks[0].price == 87.25


def test_a_yield_beside_an_unread_side_of_the_market_draws_a_warning(tmp_path):
    _, table = read(tmp_path, "marks", f"id,Offering Level,Yield\n{NOTE},87,4\n", as_of="now")
    assert ['"Offering Level"' in warning for warning in table.warnings] == [True]


def test_a_bills_discount_rate_is_not_taken_for_its_price(tmp_path):
    marks, table = read(tmp_path, "marks", f"id,PX_LAST\n912797TB3,3.615\n{NOTE},87\n{ATT},3.615\n", as_of="now")
    assert [mark.id for mark in marks] == [NOTE, ATT]
    assert causes(table) == [(2, "3.615 is too low for a bill's price: if it is a discount rate, give the price")]
