"""A Treasury's mark that lies far from the curve is held back, whichever of its terms, mark and curve came last."""

from datetime import date, timedelta
from decimal import Decimal
from itertools import permutations

import pytest
from msgspec.structs import replace

from bot.bonds.curve import Curve
from bot.bonds.pricing import Pricing
from bot.bonds.terms import Bond
from bot.importers.options import ImportOptions
from bot.model.reference import Mark
from bot.tools.imports import import_file
from bot.tools.marks import accept_marks
from bot.valuation.marks import MarkPricer
from tests.backtest.lab import backtested
from tests.tools.test_bond import NEW, PAST, SETTLE, fair, load, shown

FILES = {
    "bonds": f"id,product,coupon,maturity\n{NEW},treasury,1.125,2030-10-15\n",
    "marks": f"id,price\n{NEW},98.5\n",
    "curve": "1Y,5Y,10Y\n3.6,3.8,4.2\n",
}


@pytest.fixture
def bench(make_bench):
    return make_bench(start=PAST)


@pytest.mark.parametrize("order", list(permutations(FILES)), ids=" ".join)
def test_a_tips_that_is_misread_as_a_note_is_held_until_it_is_accepted(bench, order):
    results = {kind: load(bench, kind, FILES[kind], as_of=None if kind == "bonds" else "now") for kind in order}
    assert results["marks"].held == ([NEW] if order[-1] == "marks" else [])
    assert fair(bench) == "held mark"
    assert [mark["price"] for mark in shown(bench)["held_marks"]] == [Decimal("98.5")]
    assert [mark.price for mark in accept_marks(bench.settings, [NEW])] == [Decimal("98.5")]
    bench.load()
    assert fair(bench).price == 98.5
    assert [row["reason"] for row in backtested(bench)[1].values()][-1] == ""


def test_the_import_of_a_mark_reports_a_tips_that_lies_far_from_the_real_curve(bench):
    bench.load(bonds=[Bond(NEW, "treasury", 1.125, date(2030, 10, 15), "tips")])
    bench.load(curves=[Curve("real", PAST, (2.0, 10.0), (1.4, 1.9))])
    assert load(bench, "marks", f"id,price\n{NEW},122.5\n", as_of="now").held == [NEW]


def test_a_sound_mark_ends_the_hold(bench):
    for kind in ("curve", "bonds", "marks"):
        load(bench, kind, FILES[kind], as_of=None if kind == "bonds" else "now")
    assert load(bench, "marks", f"id,price\n{NEW},88.5\n").held == []
    assert fair(bench).price == 88.5


@pytest.mark.parametrize(
    ("product", "kind", "maturity", "yield_", "curve_day", "held"),
    [
        ("treasury", "fixed", "2031-01-15", 5.01, 13, True),
        ("treasury", "fixed", "2031-01-15", 2.99, 13, True),
        ("treasury", "fixed", "2031-01-15", 4.99, 13, False),
        ("treasury", "fixed", "2056-01-15", 5.5, 13, False),
        ("treasury", "fixed", "2056-01-15", 6.1, 13, True),
        ("treasury", "fixed", "2026-01-31", 0.5, 13, False),
        ("treasury", "fixed", "2031-01-15", 2, -30, False),
        ("treasury", "tips", "2031-01-15", 2, 13, False),
        ("agency", "fixed", "2031-01-15", 6, 13, False),
    ],
)
def test_only_a_gap_that_the_curve_can_vouch_for_counts(bench, product, kind, maturity, yield_, curve_day, held):
    bench.load(curves=[Curve("treasury", PAST + timedelta(curve_day - 13), (2.0, 10.0), (4.0, 4.0))])
    bond = Bond(NEW, product, 3, date.fromisoformat(maturity), kind, calls=())
    mark = Mark(NEW, PAST, Decimal(Pricing(bond, SETTLE).at_yield(yield_).price))
    assert MarkPricer(bench.reference, bench.reference.latest(), bench.settings).is_off_curve(bond, mark) == held


@pytest.mark.slow
def test_no_mark_of_a_real_day_is_held_but_every_tips_would_be_if_misread(make_bench, shared):
    bench = make_bench(start=PAST.replace(month=3, day=25))
    options = ImportOptions(as_of="2026-03-24")
    import_file(bench.settings, "curve", shared / "data" / "treasury-curve-2026.csv")
    result = import_file(bench.settings, "bonds", shared / "data" / "fedinvest-2026-03-24.csv", options)
    assert (result.marks.loaded, result.marks.held) == (430, [])
    pricer = MarkPricer(bench.reference, batch := bench.reference.latest(), bench.settings)
    tips = [each for each in bench.reference.listings(batch) if each.bond.kind == "tips" and each.marks]
    caught = [pricer.is_off_curve(replace(each.bond, kind="fixed"), each.marks[0]) for each in tips]
    assert (len(caught), sum(caught)) == (51, 51)
