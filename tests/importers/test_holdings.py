from datetime import UTC, datetime
from decimal import Decimal

import pytest

from bot.importers import holdings
from bot.importers.options import ImportOptions
from bot.importers.tabular.files import open_grids
from bot.importers.tabular.table import Table
from bot.model.errors import Failure, UsageError
from bot.model.trades import Holding, Side, Trade
from tests.importers.reading import AMAZON, ATT, NOW, causes, read


def test_lots_of_one_bond_are_summed_at_their_average_price(tmp_path):
    content = f"id,face,price,available\n{AMAZON},100000,99,25000\n023135CF1,300000,101,\n{ATT},-5000,,\n"
    (book, as_of), table = read(tmp_path, "positions", content)
    assert book == [Holding(AMAZON, 400_000, Decimal("100.5"), 325_000), Holding(ATT, -5000)]
    assert (as_of, len(table.warnings)) == (None, 1)


@pytest.mark.parametrize("heading", ["Long/Short", "L/S"])
def test_a_position_called_short_is_negative(tmp_path, heading):
    (book, _), _ = read(tmp_path, "positions", f"id,{heading},Qty\n{AMAZON},Short,5000\n{ATT},Long,1000\n")
    assert [holding.face for holding in book] == [-5000, 1000]


def test_a_notional_value_is_the_face_only_for_want_of_a_quantity(tmp_path):
    (book, _), _ = read(tmp_path, "positions", f"id,Notional,Quantity\n{AMAZON},247500,250000\n")
    assert book == [Holding(AMAZON, 250_000)]


def test_a_dash_leaves_nothing_available_and_an_empty_cell_all(tmp_path):
    (book, _), _ = read(tmp_path, "positions", f"id,face,available\n{AMAZON},5000, -   \n{ATT},5000,\n")
    assert [holding.available for holding in book] == [0, None]


@pytest.mark.parametrize("title", ["Par in thousands", "Holdings ($000s)", "As of,2026-03-24,(in millions)"])
def test_a_unit_in_the_title_is_not_lost_and_must_be_settled_in_the_heading(tmp_path, title):
    with pytest.raises(UsageError, match=r'column "Par".*"Par \(000s\)"'):
        read(tmp_path, "positions", f"{title}\nid,Par\n{AMAZON},2500\n")
    for heading, face in (("Par (000s)", 2_500_000), ("Par ($)", 2500)):
        assert read(tmp_path, "positions", f"{title}\nid,{heading}\n{AMAZON},2500\n")[0][0][0].face == face


def test_the_unit_of_a_figure_in_the_title_is_not_the_tables(tmp_path):
    assert read(tmp_path, "positions", f"Net assets (in millions),12\nid,Par\n{AMAZON},2500\n")[0][0][0].face == 2500


def test_sizes_that_look_like_counts_of_bonds_draw_a_warning(tmp_path):
    content = f"trade_id,id,side,Qty,price,time\nT1,{AMAZON},buy,250,99,2026-03-24\n"
    for kind in ("positions", "trades"):
        assert '"Qty (000s)"' in read(tmp_path, kind, content)[1].warnings[0]


@pytest.mark.parametrize(
    "row",
    [
        f"{ATT},lots",
        f"{ATT},",
        f"{ATT},1,000,000",
        f"{ATT},1.5",
        f"{ATT};1000",
        "US00206RCP54,1000",
        ",1000",
        "TOTAL CAPITAL SA,1000",
        "3.45E+71,1000",
        ATT,
    ],
)
def test_an_unreadable_position_refuses_the_file_unless_it_is_partial(tmp_path, row):
    content = f"id,face\n{AMAZON},1000\n{row}\n"
    with pytest.raises(Failure, match=r"Line 3 cannot be read.*--partial"):
        read(tmp_path, "positions", content)
    (book, _), table = read(tmp_path, "positions", content, partial=True)
    assert (book, table.skipped) == ([Holding(AMAZON, 1000)], 1)


def test_a_bond_with_an_unreadable_lot_is_not_set_from_its_other_lots(tmp_path):
    (book, _), _ = read(tmp_path, "positions", f"id,face\n{AMAZON},1000\n{AMAZON},lots\n", partial=True)
    assert book == []


@pytest.mark.parametrize(
    "row",
    [
        *("Total,1000", "Portfolio Total,1000", "Total (1 bond),1000"),
        *("USD CASH,12.50", "Printed,03/24/2026", "All figures unaudited"),
    ],
)
def test_a_total_or_a_note_does_not_refuse_the_file(tmp_path, row):
    assert read(tmp_path, "positions", f"id,face\n{AMAZON},1000\n{row}\n")[0] == ([Holding(AMAZON, 1000)], None)


def test_positions_of_two_dates_are_refused_and_trade_dates_are_not_theirs(tmp_path):
    rows = f"{AMAZON},1000,2026-03-23\n{ATT},1000,2026-03-24\n"
    with pytest.raises(Failure, match="2026-03-23 and 2026-03-24"):
        read(tmp_path, "positions", f"id,face,date\n{rows}")
    assert read(tmp_path, "positions", f"id,face,Trade Date\n{rows}")[0][1] is None


def test_positions_dated_today_count_as_of_now_with_a_warning(tmp_path):
    (_, as_of), table = read(tmp_path, "positions", f"id,face,date\n{AMAZON},1000,2026-03-25\n")
    assert (as_of, "start-of-day" in table.warnings[0]) == (NOW, True)


def test_trades_are_read_with_our_side_and_their_time(tmp_path):
    content = f"""Ticket,CUSIP,B/S,Qty,Px,Trade Date,Trade Time
T1,023135CF1,Bought,250M,99-16,3/24/2026,3:30 PM
T2,{ATT},S,-5000,95,3/24/2026,09:00:01
T3,{ATT},B,-5000,95,3/24/2026,09:00
T4,{ATT},hold,5000,95,3/24/2026,09:00
T5,{ATT},B,0,95,3/24/2026,09:00
T1,{ATT},B,5000,95,3/24/2026,09:00
"""
    trades, table = read(tmp_path, "trades", content)
    assert trades == [
        Trade("T1", AMAZON, Side.BID, 250_000, Decimal("99.5"), datetime(2026, 3, 24, 19, 30, tzinfo=UTC)),
        Trade("T2", ATT, Side.OFFER, 5000, Decimal(95), datetime(2026, 3, 24, 13, 0, 1, tzinfo=UTC)),
    ]
    assert causes(table) == [
        (4, "its side and the sign of its face disagree"),
        (5, 'B/S "hold" is neither buy nor sell'),
        (6, "it has no face"),
        (7, "it contradicts an earlier row for trade T1, which was kept"),
    ]


def test_a_cancelled_trade_is_not_booked(tmp_path):
    rows = "".join(f"{status},{ATT},buy,5000,95,2026-03-24,{status}\n" for status in ("Done", "Cancelled"))
    trades, table = read(tmp_path, "trades", f"trade_id,id,side,face,price,time,Status\n{rows}")
    assert ([trade.trade_id for trade in trades], causes(table)) == (["Done"], [(3, 'its status is "Cancelled"')])


def test_a_trade_id_survives_a_spreadsheet_or_its_row_is_skipped(tmp_path):
    rows = "".join(f"{trade},{ATT},buy,5000,95,2026-03-24\n" for trade in ("1001.0", "001020", "1.23457E+15"))
    trades, table = read(tmp_path, "trades", f"trade_id,id,side,face,price,time\n{rows}")
    assert ([trade.trade_id for trade in trades], table.skipped) == (["1001", "1020"], 1)


BROKER_HEADER = "Account Number,Symbol,Description,Qty (Quantity),Last Price,Current Value,Type\n"
BROKER_BOND = 'Z00000002,023135CF1,AMAZON COM INC NOTE 3.3% 04/13/2027,"25,000",$99.10,$24775.00,Cash\n'


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("SPAXX**,HELD IN MONEY MARKET,,,$0.35,Cash", "cash"),
        ("Pending activity,,,,-$53.46,", "cash"),
        ("CMT000011,Sweep fund,22788.14,1,22788.14,Cash", "cash"),
        ("CMT000011,MKTLIQ 12/31/2049,22788.14,,,", "cash"),
        ("ABCDX,ACME TREASURY BD INDEX,10.5,$9.70,$101.85,Cash", "a fund"),
        ("SGOV,ACME TR 0-3 MNTH TREASURY,10,$100.40,$1004.00,Cash", "a share"),
        (",TARGET DATE 2040 POOL,1234.5,$21.70,$26788.65,", "a share"),
        ("037833100,APPLE INC,10,$250,$2500,Margin", "a share"),
        ("BRK/B,BERKSHIRE CLASS B,30,,,Equity", 'type "Equity"'),
        ("ACMPRL,ACME 7.25% PFD L,1,$1250,$1250,Cash", "a preferred share"),
        ("-SPY260116C600,SPY CALL,-1,$2.70,-$270.00,Margin", "an option"),
    ],
)
def test_a_row_that_is_no_bond_is_listed_and_does_not_block_the_file(tmp_path, cells, cause):
    (path := tmp_path / "book.csv").write_text(f"{BROKER_HEADER}Z00000002,{cells}\n{BROKER_BOND}")
    with open_grids(path) as grids:
        table = Table(grids, holdings.POSITIONS, ImportOptions())
        book, _ = holdings.read_positions(table, NOW, False, str, known=lambda _: False)
    assert book == [Holding(AMAZON, 25_000, Decimal("99.1"))]
    assert (table.set_aside, cause in table.skips[0].cause) == (1, True)


@pytest.mark.parametrize(
    "cells",
    [
        "00206RCP4,AT&T INC,5000,$95,$4750,Cash",
        ",AT&T INC,5000,0.95,$4750,Cash",
        ",AT&T INC,5,$950,$4750,Cash",
        "T,AT&T INC 4.5% 05/15/2035,5000,$95,$4750,Cash",
        "91282CDJ6,SWEEP,5000,$95,$4750,Equity",
    ],
)
def test_a_damaged_bond_among_a_brokers_rows_still_blocks_the_file(tmp_path, cells):
    with pytest.raises(Failure, match="Line 2 cannot be read"):
        read(tmp_path, "positions", f"{BROKER_HEADER}Z00000002,{cells}\n{BROKER_BOND}")


def test_the_accounts_of_a_statement_are_added_up_and_its_transactions_are_left(tmp_path):
    account = f"Brokerage ...001\n{BROKER_HEADER}{BROKER_BOND},Positions Total,,--,--,$24775.00,--\n\n"
    activity = "Account Number,Date,Transaction Type,Symbol,Shares,Price\nZ1,2026-03-02,Buy,023135CF1,5000,99\n"
    content = f'"Positions as of 03:31 PM ET, 03/24/2026"\n{account}{account}{activity}'
    ([holding], as_of), table = read(tmp_path, "positions", content)
    assert (holding.face, as_of) == (50_000, datetime(2026, 3, 24, 19, 31, tzinfo=UTC))
    assert "Line 12 starts a table of something else" in table.warnings[0]


@pytest.mark.parametrize("levels", [("SUMMARY,5000", "LOT,2000", "LOT,3000"), ("LOT,2000", "LOT,3000")])
def test_lots_under_their_summary_are_not_counted_twice(tmp_path, levels):
    content = "ISIN,LevelOfDetail,Quantity\n" + "".join(f"{ATT},{cells}\n" for cells in levels)
    assert read(tmp_path, "positions", content)[0][0] == [Holding(ATT, 5000)]


def test_a_statements_trades_keep_their_time_and_leave_out_shares(tmp_path):
    content = f"""AssetClass,Symbol,TradeID,DateTime,TradeDate,Quantity,TradePrice,Buy/Sell
BOND,{ATT},1,20260324;101530,20260324,-5000,95,SELL
STK,AAPL,2,20260324;101530,20260324,1000,250,BUY
"""
    [trade], table = read(tmp_path, "trades", content)
    assert (trade.time, table.set_aside) == (datetime(2026, 3, 24, 14, 15, 30, tzinfo=UTC), 1)


@pytest.mark.parametrize(("options", "warned"), [({}, True), ({"map": ("price=Price Paid",)}, False)])
def test_a_price_that_is_taken_for_the_cost_beside_an_unread_cost_draws_a_warning(tmp_path, options, warned):
    _, table = read(tmp_path, "positions", f"id,face,Last Price,Price Paid\n{AMAZON},5000,99,97\n", **options)
    assert any('"Last Price" is taken as our average cost' in warning for warning in table.warnings) == warned
