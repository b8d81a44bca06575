from datetime import date

import pytest

from bot.bonds.terms import Bond, Call
from bot.model.errors import UsageError
from tests.importers.reading import AMAZON, ATT, NOTE, YESTERDAYS_CLOSE, causes, read

FUND = f"""Example Core Bond Fund
Fund Holdings as of,"Mar 24, 2026"
Inception Date,"Sep 22, 2003"
Shares Outstanding,"1,200,000.00"
\xa0
Name,Sector,Asset Class,Par Value,CUSIP,ISIN,Price,YTM (%),Maturity,Coupon (%),Accrual Date
TREASURY NOTE,Treasury,Fixed Income,"1,500,000.00",91282CDJ7,{NOTE},86.50,4.10,"Nov 15, 2031",1.38,"Nov 15, 2021"
AMAZON.COM INC,Industrial,Fixed Income,"250,000.00",3.45E+71,{AMAZON},99.25,4.02,"Apr 13, 2027",3.30,--
AT&T INC,Industrial,Fixed Income,"75,000.00",206RCP5,{ATT},95.13,5.16,"May 15, 2035",4.50,-
USD CASH,Cash and/or Derivatives,Cash,"12,345.67",-,-,100.00,0.00,-,0.00,-
\xa0
"Holdings are subject to change, and are not a recommendation.
See the prospectus, which has more."
"""
BROKER = """\ufeffCusip,State,Description,Coupon,Maturity Date,Price Bid,Price Ask,Yield Bid
="912797TB3",N/A,UNITED STATES TREAS BILLS ZERO CPN,0.000,03/31/2026,99.930,99.932,3.6,
="912833LZ1",N/A,U S TREAS SEC STRIPPED INT PMT,--,05/15/2026,99.4,99.5,3.7,
="91282CCA7",N/A,UNITED STATES TREAS NTS TIPS,0.125,04/15/2026,100.0,100.1,-0.9,

"Prices are not firm, and may change."
Date downloaded 03/24/2026 10:15 AM ET
"""
FED = """"As Of Date","CUSIP","Security Type","Maturity Date","Issuer","Spread (%)","Coupon (%)","Par Value"
"2026-03-18","'912797TB3'","Bills","2026-03-31","","","","1000000"
"2026-03-18","'91282CDJ7'","NotesBonds","2031-11-15","","","1.375","2000000"
"2026-03-18","'91282CCA7'","TIPS","2026-04-15","","","0.125","3000000"
"2026-03-18","'91282CKM2'","FRNs","2026-04-30","","0.15","","4000000"
"2026-03-18","'31359MEU3'","Agency Debts","2029-05-15","FNMA","","6.25","5000000"
"2026-03-18","'3138LM4F7'","CMBS","2030-05-01","","","","6000000"
"""


def one_bond(folder, **cells):
    cells = {"id": AMAZON, "product": "corporate", "coupon": "4", "maturity": "2036-06-01"} | cells
    bonds, table = read(folder, "bonds", f"{','.join(cells)}\n{','.join(cells.values())}\n")
    return bonds[0] if bonds else table.skips[0].cause


def test_every_plain_column_reaches_its_field(tmp_path):
    bond = one_bond(
        tmp_path,
        figi="BBG000BLNNH6",
        product="Muni",
        kind="Fixed",
        dated="2026-01-15",
        first_coupon="2026-12-01",
        last_coupon="2036-03-01",
        frequency="Quarterly",
        day_count="ACT/ACT",
        calls="2031-06-01@100;2030-06-01@102",
        status="Called",
        factor="0.5",
        min_denomination="5000",
        increment="1000",
        issuer="A",
        sector="B",
        rating="AA",
        state="ny",
        tax_status="exempt",
        issue_price="98.5",
        description="C",
    )
    assert bond == Bond(
        *(AMAZON, "municipal", 4.0, date(2036, 6, 1), "fixed", "023135CF1", "BBG000BLNNH6", date(2026, 1, 15)),
        *(date(2026, 12, 1), 4, "act/act", (Call(date(2030, 6, 1), 102), Call(date(2031, 6, 1), 100))),
        *("called", 0.5, 5000, 1000, "A", "B", "AA", "NY", "exempt", 98.5, "C", date(2036, 3, 1)),
    )


@pytest.mark.parametrize(
    ("cells", "calls"),
    [
        ({"calls": ""}, None),
        ({"calls": "None"}, ()),
        ({"calls": "make-whole"}, None),
        ({"Callable": "No"}, ()),
        ({"Callable": "Yes"}, None),
        ({"Callable": "Non-Callable"}, ()),
        ({"Callable": "Callable"}, None),
        ({"Next Call Date": "2030-06-01", "Call Price": "100"}, (Call(date(2030, 6, 1), 100),)),
        ({"Next Call Date": "2030-06-01", "Call Price": "102"}, None),
        ({"Next Call Date": "2030-06-01"}, None),
    ],
)
def test_calls_are_unknown_unless_the_file_gives_them_all(tmp_path, cells, calls):
    assert one_bond(tmp_path, **cells).calls == calls


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        ({"coupon": "0"}, "zero"),
        ({"kind": "Step-Up"}, "step-up"),
        ({"Coupon Type": "FLOATING"}, "floater"),
        ({"description": "ACME CORP FLT RATE NT"}, "floater"),
        ({"description": "CALIFORNIA ST VAR PURP CONV CTR"}, "fixed"),
        ({"description": "BILL HOLDINGS INC"}, "fixed"),
        ({"product": "treasury", "description": "TREASURY (CPI) NOTE"}, "tips"),
        ({"Coupon Type": "FIXED", "description": "US TREAS NTS TIPS"}, "tips"),
        ({"product": "Treasury FRN"}, "floater"),
        ({"product": "Treasury Bill"}, "bill"),
        ({"Type": "Step"}, "step-up"),
        ({"Type": "Preferred"}, "preferred"),
        ({"description": "ACME CORP VRN"}, "floater"),
        ({"product": "treasury", "description": "US TSY I/L"}, "tips"),
        ({"Sinking Fund": "Y"}, "sinking"),
        ({"day_count": "ACT/360"}, "act/360 day count"),
        ({"frequency": "At maturity"}, "interest at maturity"),
        ({"coupon": "0", "frequency": "0"}, "zero"),
    ],
)
def test_what_we_cannot_price_gets_a_kind_that_names_it(tmp_path, cells, kind):
    assert one_bond(tmp_path, **cells).kind == kind


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"coupon": ""}, "it has no coupon"),
        ({"maturity": "-"}, "it has no maturity"),
        ({"maturity": "1955-11-15"}, "misread a two-digit year"),
        ({"product": "equity"}, "is not treasury, agency"),
        ({"product": ""}, "it names no product"),
        ({"kind": "zero"}, "a zero bond cannot have a coupon of 4"),
        ({"calls": "2030-06-01"}, "is not a schedule"),
        ({"calls": "6/15/98@100"}, "its call of 2098-06-15 is after its maturity"),
        ({"frequency": "3"}, "is not 1, 2, 4 or 12"),
        ({"cusip": "00206RCP5"}, "are different bonds"),
        ({"id": "023135CF"}, "is not an ISIN"),
    ],
)
def test_a_row_with_doubtful_terms_is_skipped_with_its_cause(tmp_path, cells, cause):
    assert cause in one_bond(tmp_path, **cells)


@pytest.mark.parametrize("text", ["37833100", "37833100.0", "037833 10 0"])
def test_a_cusip_that_lost_its_leading_zero_is_repaired(tmp_path, text):
    assert one_bond(tmp_path, id=text).id == "US0378331005"


def test_a_file_that_names_no_product_needs_the_flag_except_for_treasuries(tmp_path):
    content = f"id,coupon,maturity\n{NOTE},1.375,2031-11-15\n{AMAZON},3.3,2027-04-13\n"
    with pytest.raises(UsageError, match=r"line 3.*--product"):
        read(tmp_path, "bonds", content)
    bonds, _ = read(tmp_path, "bonds", content, product="corporate")
    assert [bond.product for bond in bonds] == ["treasury", "corporate"]


def test_a_funds_holdings_give_bonds_marks_and_positions(tmp_path):
    bonds, table = read(tmp_path, "bonds", FUND)
    assert [(bond.id, bond.product, bond.coupon, bond.maturity, bond.dated) for bond in bonds] == [
        (NOTE, "treasury", 1.38, date(2031, 11, 15), date(2021, 11, 15)),
        (AMAZON, "corporate", 3.3, date(2027, 4, 13), None),
        (ATT, "corporate", 4.5, date(2035, 5, 15), None),
    ]
    assert causes(table) == [(10, "it has no identifier")]
    assert "such as 1.38 for 1.375" in table.warnings[0]
    marks, _ = read(tmp_path, "marks", FUND)
    assert [(float(mark.price), mark.as_of) for mark in marks] == [
        (price, YESTERDAYS_CLOSE) for price in (86.5, 99.25, 95.13)
    ]
    (book, as_of), _ = read(tmp_path, "positions", FUND)
    assert ([holding.face for holding in book], as_of) == ([1_500_000, 250_000, 75_000], YESTERDAYS_CLOSE)


def test_a_brokers_export_tells_bills_from_strips_by_description(tmp_path):
    bonds, table = read(tmp_path, "bonds", BROKER)
    assert [(bond.kind, bond.coupon) for bond in bonds] == [("bill", 0), ("zero", 0), ("tips", 0.125)]
    assert causes(table) == []
    marks, _ = read(tmp_path, "marks", BROKER)
    assert [str(mark.price) for mark in marks] == ["99.931", "99.45", "100.05"]


def test_the_feds_holdings_give_product_and_kind_by_security_type(tmp_path):
    bonds, _ = read(tmp_path, "bonds", FED)
    assert [(bond.product, bond.kind) for bond in bonds] == [
        *(("treasury", kind) for kind in ("bill", "fixed", "tips", "floater")),
        *(("agency", kind) for kind in ("fixed", "mbs")),
    ]
    (book, as_of), _ = read(tmp_path, "positions", FED)
    assert (book[1].id, book[1].face, as_of.date()) == (NOTE, 2_000_000, date(2026, 3, 18))


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        ({"Inflation Factor": "1.21"}, "tips"),
        ({"Inflation Factor": "--"}, "fixed"),
        ({"Inflation Factor": "1.000"}, "fixed"),
        ({"factor": "1.21"}, "tips"),
        ({"Ticker": "TII"}, "tips"),
        ({"Ticker": "T"}, "fixed"),
        ({"Ticker": "TF"}, "floater"),
        ({"Holding Name": "Treasury inflation indexed note"}, "tips"),
        ({"Description": "UST INFL IDX 1.375%11/31"}, "tips"),
        ({"Category": "inflationLinked"}, "tips"),
        ({"Product": "TIPS"}, "tips"),
        ({"CPN_TYP": "FIXED", "INFLATION_LINKED_INDICATOR": "Y"}, "tips"),
        ({"CPN_TYP": "FIXED", "INFLATION_LINKED_INDICATOR": "N"}, "fixed"),
        ({"kind": "fixed", "Ref CPI on Dated Date": "273.25771"}, "tips"),
        ({"coupon": "3.7912"}, "floater"),
    ],
)
def test_any_sign_in_a_treasurys_row_tells_its_kind(tmp_path, cells, kind):
    cells = {"id": NOTE, "coupon": "1.375", "maturity": "2031-11-15"} | cells
    [bond], _ = read(tmp_path, "bonds", f"{','.join(cells)}\n{','.join(cells.values())}\n")
    assert (bond.product, bond.kind, bond.factor) == ("treasury", kind, 1)


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        ({"mty_typ": "CONV/CALL"}, "convertible"),
        ({"mty_typ": "PERP/CALL"}, "perpetual"),
        ({"mty_typ": "CALL/SINK"}, "sinking"),
        ({"Conversion Ratio": "12.5"}, "convertible"),
        ({"Name": "ACME CORP (FXD-FRN)"}, "floater"),
        ({"Name": "ACME SR UNSECURED 06/36 VAR"}, "floater"),
        ({"Security": "ACME V4 06/01/36"}, "floater"),
        ({"Name": "ACME NON-CONVERTIBLE NOTE", "Ticker": "TIP"}, "fixed"),
        ({"Currency": "EUR"}, "in EUR"),
    ],
)
def test_any_sign_in_a_corporates_row_tells_its_kind(tmp_path, cells, kind):
    assert one_bond(tmp_path, **cells).kind == kind


def test_bloombergs_names_and_values_give_the_whole_terms(tmp_path):
    content = f"""class,ISIN,CPN,DAY_CNT_DES,cpn_first,acc_first,MATURITY,mty_typ,NXT_CALL_DT,NXT_CALL_PX,status
Corp,{AMAZON},3.3,30/360,10/13/2022,4/1/2022,4/13/2027,AT MATURITY,#N/A Field Not Applicable,#N/A N/A,ACTV
Corp,{ATT},4.5,30/360 NON-EOM,,,5/31/2035,CALLABLE,11/30/2034,100,ACTV
"""
    (bullet, callable_), table = read(tmp_path, "bonds", content)
    usual = {"product": "corporate", "day_count": "30/360"}
    dates = {"maturity": date(2027, 4, 13), "dated": date(2022, 4, 1), "first_coupon": date(2022, 10, 13)}
    assert bullet == Bond(AMAZON, coupon=3.3, cusip="023135CF1", calls=(), **dates, **usual)
    terms = {"maturity": date(2035, 5, 31), "calls": (Call(date(2034, 11, 30), 100),), "end_of_month": False}
    assert callable_ == Bond(ATT, coupon=4.5, cusip="00206RCP5", **terms, **usual)
    assert table.warnings == []


@pytest.mark.parametrize(
    ("heading", "cell", "warning"),
    [
        ("Call Notice Period", "30", 'were not read: "Call Notice Period"'),
        ("Sink Type", "Mandatory", 'were not read: "Sink Type"'),
        ("Pay Freq Desc", "Quarterly", 'were not read: "Pay Freq Desc"'),
        ("status", "PNDG", 'words that we do not know: "PNDG". Their bonds are passed'),
        ("Coupon Type", "RANGE", 'words that we do not know: "RANGE". Their bonds are passed'),
        ("Next Call Date", "2030-06-01", "no call price of 100: 1."),
        ("Yield to Call", "4.2", None),
        ("Call Notice Period", "", None),
    ],
)
def test_a_term_that_goes_unread_or_unknown_is_named(tmp_path, heading, cell, warning):
    _, table = read(tmp_path, "bonds", f"id,product,coupon,maturity,{heading}\n{ATT},corporate,4,2035-05-15,{cell}\n")
    assert [warning in each for each in table.warnings] == ([True] if warning else [])


@pytest.mark.parametrize(("maturity", "warned"), [("2032-01-15", True), ("2029-01-15", False), ("2032-02-15", False)])
def test_a_treasury_that_is_due_when_only_tips_are_draws_a_warning(tmp_path, maturity, warned):
    _, table = read(tmp_path, "bonds", f"id,coupon,maturity\n91282CDX6,0.125,{maturity}\n")
    assert ("only TIPS do" in "".join(table.warnings)) == warned


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Description", '"Treasury note 1.375% 11/15/2031, 91282CDJ7"'),
        ("Security ID,Symbol", "7001,91282CDJ7"),
        ("Account,Code", "Z00000002,91282CDJ7"),
        ("Benchmark,Bond", f"{ATT},{NOTE} Govt"),
    ],
)
def test_the_identifier_is_in_the_column_whose_values_verify(tmp_path, headings, cells):
    [bond], _ = read(tmp_path, "bonds", f"{headings},Coupon,Maturity\n{cells},1.375,2031-11-15\n")
    assert bond.id == NOTE


@pytest.mark.parametrize(
    ("description", "status"),
    [
        ("ACME CNTY GO PRE-REFUNDED 08/01/29", "pre-refunded"),
        ("Acme Corp **Called**", "called"),
        ("ACME CORP IN DEFAULT", "defaulted"),
        ("ACME CNTY UNREFUNDED PREMIUM REFUNDING BDS CALLABLE", None),
    ],
)
def test_a_status_in_the_description_counts(tmp_path, description, status):
    assert one_bond(tmp_path, description=description).status == status


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        ({"description": "ACME CORP VAR 06/01/36"}, "floater"),
        ({"description": "VAR ENERGI ASA"}, "fixed"),
        ({"description": "ACME CORP CV 4%36"}, "convertible"),
        ({"description": "ACME SAB DE CV 4%36"}, "fixed"),
        ({"description": "ACME CONVERT SR NT"}, "convertible"),
        ({"description": "ACME EXCHANGEABLE NOTES"}, "convertible"),
        ({"description": "ACME AIR 2020-1 CLASS A PASS THROUGH TRUST"}, "pass-through"),
        ({"description": "ACME AIR 2020-1 A PTT"}, "pass-through"),
        ({"product": "agency", "description": "Fannie Mae Pool"}, "mbs"),
        ({"product": "agency", "description": "FNMA 30YR UMBS"}, "mbs"),
        ({"product": "agency", "Type": "Mortgage-Backed"}, "mbs"),
        ({"description": "POOL CORP FIRST MORTGAGE BONDS"}, "fixed"),
        ({"Type": "Asset Backed"}, "abs"),
        ({"product": "muni", "description": "TOBACCO SETTLEMENT ASSET BACKED BONDS"}, "fixed"),
        ({"product": "muni", "description": "ACME GAS DIST 06/36 VAR"}, "floater"),
        ({"product": "muni", "description": "ACME GAS DIST (Put 12/1/2030)"}, "putable"),
        ({"product": "muni", "description": "PUT-IN-BAY OHIO VAR PURP"}, "fixed"),
        ({"Features": "Insured; Sink"}, "sinking"),
        ({"Calc Type": "MULTI-COUPON"}, "step-up"),
        ({"Mty Type": "EXTENDIBLE"}, "extendible"),
        ({"title": "Acme Corp FRN"}, "floater"),
        ({"couponKind": "Floating"}, "floater"),
        ({"Variable Rate Flag": "Y"}, "floater"),
        ({"Sink Indicator": "Y"}, "sinking"),
        ({"isPuttable": "true"}, "putable"),
        ({"Convertible Flag": "N"}, "fixed"),
        ({"Principal Currency": "Euro"}, "in EURO"),
        ({"Coupon Type": "FXPV"}, "fixed"),
        ({"Coupon Type": "Plain Vanilla Fixed Coupon"}, "fixed"),
    ],
)
def test_the_words_of_funds_and_vendors_tell_the_kind(tmp_path, cells, kind):
    assert one_bond(tmp_path, **cells).kind == kind


@pytest.mark.parametrize(
    ("cells", "status"),
    [
        ({"description": "ACME GO PRE REFUNDED 08/01/29"}, "pre-refunded"),
        ({"description": "ACME GO PRE-REFD 08/01/29"}, "pre-refunded"),
        ({"description": "ACME GO PRERFD"}, "pre-refunded"),
        ({"description": "ACME GO ESCROWED TO CALL"}, "pre-refunded"),
        ({"description": "ACME GO UNREFUNDED"}, None),
        ({"description": "ACME GO", "Long Name": "ACME GO CALLED"}, "called"),
        ({"sector": "Prerefunded/Escrow"}, "pre-refunded"),
        ({"Security Type": "Pre-Refunded"}, "pre-refunded"),
        ({"Features": "Insured; Called"}, "called"),
        ({"Features": "Not Called"}, None),
        ({"Calc Type": "*IN DEFAULT*"}, "defaulted"),
        ({"Pre-Refunded Flag": "Y"}, "called"),
        ({"isDefault": "Y"}, "defaulted"),
    ],
)
def test_any_sign_in_a_row_tells_that_its_bond_is_called_or_defaulted(tmp_path, cells, status):
    assert one_bond(tmp_path, **cells).status == status
