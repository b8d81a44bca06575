import csv
import signal
import subprocess
import sys
from collections import Counter
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import pytest

from bot.bonds.identifiers import cusip_with_check
from bot.bonds.terms import Call, Sink, Step
from bot.config.file import load_settings
from bot.importers.options import ImportOptions
from bot.model.errors import Failure, UsageError
from bot.store.opening import open_reference
from bot.tools.imports import import_file
from bot.tools.marks import accept_marks
from tests.importers.reading import AMAZON, ATT, NOTE, NOW, YESTERDAYS_CLOSE

CONFIG = (Path(__file__).parents[2] / "config.toml").read_text()
BONDS = f"""id,figi,product,coupon,maturity,calls,issuer,price
{AMAZON},BBG000BLNNH6,corporate,3.3,2027-04-13,none,Amazon.com Inc,99.25
{ATT},,corporate,4.5,2035-05-15,none,AT&T Inc,95
{NOTE},,treasury,1.375,2031-11-15,,,86.5
"""


class Importer:
    def __init__(self, folder, limits="", venue=""):
        text = CONFIG.replace("[limits]\n", f"[limits]\n{limits}\n").replace("[venue]\n", f"[venue]\n{venue}\n")
        (folder / "config.toml").write_text(text)
        self.folder, self.settings = folder, load_settings(folder / "config.toml")

    def load(self, kind, content, **options):
        if isinstance(content, str):
            (self.folder / "file.csv").write_text(content)
            content = self.folder / "file.csv"
        return import_file(self.settings, kind, content, ImportOptions(**options), clock=lambda: NOW)

    def find(self, identifier):
        with open_reference(self.settings) as store:
            return store.find(identifier, store.latest())

    def batches(self):
        with open_reference(self.settings) as store:
            return [batch.kind for batch in store.batches()]


@pytest.fixture
def importer(tmp_path):
    return Importer(tmp_path)


def test_importing_bonds_leaves_their_prices_until_they_are_asked_for(importer):
    result = importer.load("bonds", BONDS)
    assert (result.loaded, importer.find(ATT).marks) == (3, ())
    assert "rfobot import marks" in result.notes[0]
    assert importer.load("marks", BONDS, as_of="2026-03-24").warnings == []
    assert [(mark.price, mark.as_of) for mark in importer.find(ATT).marks] == [(95, YESTERDAYS_CLOSE)]


def test_importing_bonds_with_as_of_loads_their_prices_in_the_same_batch(importer):
    result = importer.load("bonds", BONDS, as_of="now")
    assert (result.loaded, result.marks.loaded, result.marks.warnings) == (3, 3, [])
    assert importer.batches() == ["bonds and marks"]


@pytest.mark.parametrize(
    ("headings", "first", "second", "field", "then"),
    [
        ("Callable", "No", "Yes", "calls", None),
        ("Next Call Date,Call Price", "2030-05-15,100", "2028-05-15,102", "calls", None),
        ("Next Call Date,Call Price", "2030-05-15,100", "2028-05-15,100", "calls", (Call(date(2028, 5, 15), 100),)),
        ("day_count", "ACT/360", "30/360", "kind", "fixed"),
        ("Sinking Fund", "Yes", "No", "kind", "fixed"),
        ("frequency", "at maturity", "2", "kind", "fixed"),
    ],
)
def test_a_corrected_column_corrects_what_was_made_of_it(importer, headings, first, second, field, then):
    found = []
    for cells in (first, second):
        importer.load("bonds", f"id,product,coupon,maturity,{headings}\n{ATT},corporate,5,2040-05-15,{cells}\n")
        found.append(getattr(importer.find(ATT).bond, field))
    assert found[0] != found[1] == then


def test_a_bare_callable_leaves_a_schedule_standing(importer):
    for heading, cell in (("calls", "2030-05-15@101"), ("Callable", "Yes")):
        importer.load("bonds", f"id,product,coupon,maturity,{heading}\n{ATT},corporate,5,2040-05-15,{cell}\n")
    assert importer.find(ATT).bond.calls == (Call(date(2030, 5, 15), 101),)


def test_a_funds_cash_is_no_position_but_a_bond_that_it_classes_as_cash_is(importer):
    importer.load("bonds", BONDS)
    rows = [f"{NOTE},Money Market,5000", "066922477,Money Market,12000000", f"{cusip_with_check('99000AAA')},Cash,1000"]
    result = importer.load("positions", "\n".join(["CUSIP,Asset Class,Par Value", *rows]))
    assert (result.loaded, [(skip.line, skip.cause) for skip in result.skips]) == (2, [(3, "it is cash")])


def test_a_file_with_fewer_columns_keeps_what_an_earlier_one_gave(importer):
    importer.load("bonds", BONDS)
    before = importer.find(AMAZON)
    result = importer.load("bonds", "cusip,coupon,maturity\n023135CF1,3.3,2027-04-13\n", product="corporate")
    assert (importer.find("BBG000BLNNH6"), result.notes) == (before, ["Unchanged since the last import: 1."])


def test_a_dry_run_reports_the_columns_and_changes_nothing(importer):
    result = importer.load("bonds", BONDS.replace("coupon", "Cpn"), dry_run=True)
    assert (result.loaded, result.columns["coupon"], importer.batches()) == (3, "Cpn", [])


def test_a_refusal_after_the_terms_were_read_changes_nothing(importer):
    with pytest.raises(UsageError, match="--force"):
        importer.load("bonds", f"As of 2026-03-20\n{BONDS}", as_of="now")
    assert importer.batches() == []


def test_a_file_of_which_no_row_can_be_read_fails_with_the_causes(importer):
    with pytest.raises(Failure, match=r"Every row was skipped.*\n  line 2: US023135CF18 has a wrong check digit"):
        importer.load("marks", "id,price\nUS023135CF18,99\n", as_of="now")
    assert importer.batches() == []


@pytest.mark.slow
def test_an_import_that_is_killed_changes_nothing_and_blocks_nobody(importer):
    rows = (f"{cusip_with_check(f'{number:08}')},agency,4,2030-01-15\n" for number in range(50_001))
    (importer.folder / "long.csv").write_text("id,product,coupon,maturity\n" + "".join(rows))
    importer.load("bonds", BONDS)
    script = f"""
import os, pathlib
from bot.tools.imports import import_file
from bot.config.file import load_settings
settings = load_settings(pathlib.Path("config.toml"))
import_file(settings, "bonds", pathlib.Path("long.csv"), progress=lambda _: os.kill(os.getpid(), {signal.SIGKILL}))
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=importer.folder).returncode == -signal.SIGKILL
    importer.load("bonds", BONDS)
    assert (importer.batches(), importer.find(cusip_with_check("00000007"))) == (["bonds", "bonds"], None)


def test_marks_that_come_before_their_terms_are_kept_with_a_warning(importer):
    assert "does not have: 3" in importer.load("marks", BONDS, as_of="now").warnings[0]
    importer.load("bonds", BONDS)
    assert importer.find(NOTE).marks[0].price == Decimal("86.5")


def test_a_file_whose_prices_all_repeat_draws_a_warning_and_one_change_does_not(importer):
    importer.load("bonds", BONDS, as_of="2026-03-20")
    assert "repeats" in importer.load("marks", BONDS.replace("99.25", "99.250"), as_of="2026-03-23").warnings[0]
    assert importer.load("marks", BONDS.replace("86.5", "86.6"), as_of="2026-03-24").warnings == []


@pytest.mark.parametrize(
    ("before", "near", "far"),
    [
        ("95,,", "93,,", "92.99,,"),
        ("95,,", ",5.3,", ",5.6,"),
        (",5.2,", ",5.4,", ",5.6,"),
        ("95,,", ",,130", ",,160"),
    ],
)
def test_a_jump_is_measured_in_points_whatever_the_mark_is_in(tmp_path, before, near, far):
    importer = Importer(tmp_path, limits="max_mark_jump = 2")
    importer.load("bonds", BONDS)
    importer.load("curve", "date,1 Yr,30 Yr\n2026-03-20,4,4\n")
    importer.load("marks", f"id,price,yield,spread\n{ATT},{before}\n", as_of="2026-03-23")
    held = [
        importer.load("marks", f"id,price,yield,spread\n{ATT},{level}\n", as_of="2026-03-24", dry_run=True).held
        for level in (near, far)
    ]
    assert held == [[], [ATT]]


def test_a_products_own_limit_holds_its_marks_until_they_are_accepted(tmp_path):
    importer = Importer(tmp_path, limits="max_mark_jump = 5\ntreasury.max_mark_jump = 1")
    importer.load("bonds", BONDS, as_of="2026-03-23")
    result = importer.load("marks", f"id,price\n{ATT},98\n{NOTE},89\n", as_of="2026-03-24")
    assert (result.held, importer.find(NOTE).held_sources, importer.find(ATT).held_sources) == ([NOTE], (None,), ())
    with pytest.raises(Failure, match=f"No mark is held back for {ATT}, so nothing was accepted"):
        accept_marks(importer.settings, [NOTE, ATT])
    assert [mark.price for mark in accept_marks(importer.settings, ["91282cdj7"])] == [89]
    assert (importer.find(NOTE).held_sources, importer.find(NOTE).marks[0].price) == ((), 89)
    assert importer.batches() == ["bonds and marks", "marks", "accepted marks"]


def test_each_restricted_file_replaces_the_list_and_an_issuer_without_bonds_draws_a_warning(importer):
    importer.load("bonds", BONDS)
    result = importer.load("restricted", "id,issuer\nBBG000BLNNH6,\n,at&t\n,Amazom\n")
    assert [importer.find(bond).restricted for bond in (AMAZON, ATT, NOTE)] == [True, True, False]
    assert "store: Amazom. Check" in result.warnings[0]
    importer.load("restricted", "id\n")
    assert not importer.find(AMAZON).restricted


def test_only_the_test_environment_imports_dummy_identifiers(tmp_path):
    content = f"{BONDS}USZ00000ZZ0X,,agency,4,2030-01-15,,,99\n"
    (tmp_path / "test").mkdir()
    assert Importer(tmp_path).load("bonds", content).skipped == 1
    practice = Importer(tmp_path / "test", venue='environment = "test"')
    assert practice.load("bonds", content, as_of="now").skipped == 0
    assert practice.find("USZ00000ZZ0X").marks[0].price == 99


def test_positions_reach_the_trail_under_the_stores_ids(importer):
    importer.load("bonds", BONDS)
    result = importer.load("positions", "id,face\nBBG000BLNNH6,250M\n037833100,1000\n")
    assert (result.loaded, "US0378331005" in result.warnings[0]) == (2, True)
    notes = importer.load("positions", f"id,face\n{AMAZON},200M\nUS0378331005,1000\n").notes
    assert notes == [f"{AMAZON}: our own count was 250,000, and the file makes it 200,000"]


def test_loading_trades_twice_applies_them_once(importer):
    content = f"trade_id,id,side,face,price,time\nT1,{ATT},buy,5000,95,2026-03-24 10:00\n"
    results = [importer.load("trades", content, dry_run=dry_run) for dry_run in (True, False, False)]
    assert [(result.loaded, result.skipped) for result in results] == [(1, 0), (1, 0), (0, 1)]
    assert "includes any trades that are already loaded" in results[0].notes[-1]


@pytest.mark.slow
def test_the_fedinvest_file_loads_as_it_is(importer, shared):
    path = shared / "data" / "fedinvest-2026-03-24.csv"
    assert (importer.load("bonds", path).loaded, importer.load("marks", path).loaded) == (461, 430)
    with open_reference(importer.settings) as store:
        kinds = Counter(listing.bond.kind for listing in store.listings(store.latest()))
    assert kinds == {"bill": 50, "fixed": 350, "tips": 53, "floater": 8}
    bond = importer.find("912810UP1")
    assert (bond.bond.coupon, bond.bond.maturity) == (4.625, date(2055, 11, 15))
    assert (bond.marks[0].price, bond.marks[0].as_of) == (Decimal("95.265625"), YESTERDAYS_CLOSE)


@pytest.mark.parametrize(("year", "day", "ten_years"), [(2023, (10, 10, 21), 4.66), (2026, (8, 21, 21), 4.74)])
def test_the_treasurys_curve_files_load_as_they_are(importer, shared, year, day, ten_years):
    path = shared / "data" / f"treasury-curve-{year}.csv"
    result = import_file(importer.settings, "curve", path, clock=lambda: datetime(2026, 9, 1, tzinfo=UTC))
    with open_reference(importer.settings) as store:
        curves = store.curves("treasury", 1)
    assert result.loaded == len(curves) == len(list(csv.reader(path.read_text().splitlines()))) - 1
    assert (curves[-1].as_of, curves[-1].yield_at(10)) == (datetime(year, *day, tzinfo=UTC), ten_years)


def test_schedules_reach_the_stored_bond_and_outlast_a_bonds_file_without_them(importer):
    importer.load("bonds", BONDS)
    importer.load("calls", f"isin,call_date,call_price\n{ATT},2034-11-15,100\n00206RCP5,2032-05-15,101\n")
    importer.load("sinks", f"id,date,percent\n{ATT},2033-05-15,25\n")
    importer.load("steps", f"id,date,coupon\n{ATT},2030-05-15,5.5\n")
    importer.load("bonds", f"id,product,coupon,maturity,rating\n{ATT},corporate,4.5,2035-05-15,BBB\n")
    bond = importer.find(ATT).bond
    assert bond.calls == (Call(date(2032, 5, 15), 101), Call(date(2034, 11, 15), 100))
    assert (bond.sinks, bond.steps) == ((Sink(date(2033, 5, 15), 25),), (Step(date(2030, 5, 15), 5.5),))
    assert bond.rating == "BBB"


def test_a_bond_with_a_faulty_row_gets_no_part_of_its_schedule(importer):
    importer.load("bonds", BONDS)
    rows = f"{ATT},2032-05-15,101\n{ATT},2036-05-15,100\n{AMAZON},2027-03-13,100\n037833AL4,2030-01-15,100\n"
    result = importer.load("calls", f"id,date,price\n{rows}")
    assert (result.loaded, importer.find(ATT).bond.calls) == (1, ())
    words = ("another row", "after its maturity", "not in the store")
    assert all(word in skip.cause for word, skip in zip(words, result.skips, strict=True))


@pytest.mark.parametrize("as_of", [None, "2026-03-20"])
def test_of_several_trades_in_one_bond_the_latest_is_the_mark(importer, as_of):
    importer.load("bonds", BONDS)
    trades = {"03/20/2026 02:56 PM": 95.2, "03/20/2026 09:10 AM": 95.4, "03/02/2026 10:15 AM": 96}
    rows = "".join(f'{time},00206RCP5,{price},5.1,"20,000"\n' for time, price in trades.items())
    importer.load("marks", f"Trade Date/Time,CUSIP *,Price (%),Yield (%),TradeAmount($)\n{rows}", as_of=as_of)
    [mark] = importer.find(ATT).marks
    assert (mark.price, mark.as_of) == (Decimal("95.2"), datetime(2026, 3, 20, 18, 56, tzinfo=UTC))


@pytest.mark.parametrize(
    ("headings", "cells", "calls"),
    [
        ("NXT_CALL_DT,NXT_CALL_PX", "2032-05-15,101", 2),
        ("Next Call Date", "2032-05-15", 2),
        ("NXT_CALL_DT,NXT_CALL_PX", "2033-01-15,100", 1),
        ("Next Call Date,Callable", ",N", 0),
    ],
)
def test_a_files_next_call_leaves_a_fuller_schedule_unless_it_contradicts_it(importer, headings, cells, calls):
    terms = f"id,product,coupon,maturity,{{}}\n{ATT},corporate,4.5,2035-05-15,{{}}\n"
    importer.load("bonds", terms.format("calls", "2032-05-15@101;2034-11-15@100"))
    importer.load("bonds", terms.format(headings, cells))
    assert len(importer.find(ATT).bond.calls) == calls
