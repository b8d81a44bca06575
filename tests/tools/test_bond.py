"""A mark has one price, whichever command asks, however its curve and source are spelt, and whatever else is held."""

from datetime import date, timedelta
from decimal import Decimal

import pytest

from bot.bonds.curve import Curve
from bot.bonds.pricing import Pricing
from bot.bonds.terms import Bond, Call
from bot.importers.options import ImportOptions
from bot.model.errors import UsageError
from bot.model.inputs import BookChanged
from bot.model.reference import Mark
from bot.model.view import Book, Level
from bot.tools.bond import describe_bond
from bot.tools.check import examine
from bot.tools.imports import import_file
from tests.backtest.lab import backtested, finish
from tests.store.cluster import Place
from tests.support.bench import BONDS, START
from tests.support.script import ACME, NOTE

# `describe_bond` reads the real clock and refuses a later time, so these tests take place in the past.
PAST = START.replace(year=2026, day=13)
SETTLE = date(2026, 1, 14)
NEW = "US0378331005"
STEEP = "5Y,10Y,20Y\n2.4,2.8,3.9\n"


@pytest.fixture
def bench(make_bench):
    return make_bench(start=PAST)


def load(bench, kind, text, **options):
    """Imports a file a second later, as of that moment, and has the bot take it up."""
    bench.wait(1)
    (file := bench.folder / "file.csv").write_text(text)
    result = import_file(bench.settings, kind, file, ImportOptions(**{"as_of": "now"} | options), clock=bench.now)
    bench.load()
    return result


def fair(bench, bond=NEW):
    story = bench.story(bench.request(size=5, bond=bond))
    finish(bench)
    return story.fair or story.reason


def shown(bench, bond=NEW):
    return describe_bond(bench.settings, bond, bench.now().isoformat())


def callable_bond(bench, product):
    """Loads a 5% bond that is due in 18 years and can be called in 8, with its product's curve."""
    bond = Bond(NEW, product, 5, date(2044, 1, 14), calls=(Call(date(2034, 1, 14), 100),))
    bench.load(bonds=[bond])
    load(bench, "curve", STEEP, name="municipal" if product == "municipal" else "treasury")
    return Pricing(bond, SETTLE)


@pytest.mark.parametrize(("product", "curve_yield"), [("municipal", 3.68), ("corporate", 2.64), ("agency", 2.64)])
@pytest.mark.slow
def test_a_callable_with_a_spread_mark_has_one_price_everywhere(bench, product, curve_yield):
    right = callable_bond(bench, product).at_yield(curve_yield + 0.22).price
    load(bench, "marks", f"id,spread\n{NEW},22\n")
    quoted, described = fair(bench), shown(bench)
    assert (quoted.price, quoted.spread) == pytest.approx((right, 22), abs=0.002)
    assert described["analytics"]["price"] == described["fair"]["price"] == quoted.price
    (row,) = backtested(bench)[1].values()
    assert float(row["price"]) == pytest.approx(right - 0.25, abs=0.003)
    bench.edit(limits={"max_mark_jump": 0.1})
    held = [load(bench, "marks", f"id,price\n{NEW},{right + gap:.3f}\n", dry_run=True).held for gap in (0.09, 0.11)]
    assert held == [[], [NEW]]


def test_a_callable_municipal_keeps_its_spread_overnight_and_moves_with_the_curve_at_its_maturity(bench):
    callable_bond(bench, "municipal")
    load(bench, "marks", f"id,spread\n{NEW},22\n")
    bench.wait(86_400)
    load(bench, "curve", STEEP.replace("3.9", "4.0"), name="municipal")
    value = fair(bench)
    assert (value.spread, value.curve_move_bp) == pytest.approx((22, 8), abs=0.01)
    assert (value.mark, value.price) == (shown(bench)["analytics"]["price"], shown(bench)["fair"]["price"])


def test_bond_shows_the_mark_and_the_benchmarks_mark_that_the_quote_uses(bench):
    bench.edit(fair_value={"sources": ["desk"]})
    load(bench, "marks", f"id,price,spread,benchmark,source\n{NOTE},99,,,desk\n{ACME},,80,{NOTE},desk\n")
    load(bench, "marks", f"id,price,source\n{NOTE},101,vendor\n{ACME},90,vendor\n")
    right = Pricing(BONDS[ACME], SETTLE).at_yield(Pricing(BONDS[NOTE], SETTLE).at_price(99).yield_ + 0.8).price
    described = shown(bench, ACME)
    assert (described["mark"]["source"], described["other_marks"][0]["source"]) == ("desk", "vendor")
    assert (described["analytics"]["price"], fair(bench, ACME).price) == pytest.approx((right, right))


def test_a_curves_name_matches_whatever_its_case_and_spacing(bench):
    bench.edit(fair_value={"treasury": {"curve": " SOFRswaps"}})
    load(bench, "curve", "1Y,30Y\n4,4\n", name="Sofr  Swaps")
    assert load(bench, "marks", f"id,spread,curve\n{ACME},100,SOFR swaps\n").warnings == []
    load(bench, "curve", "1Y,30Y\n4.1,4.1\n", name="sofr\N{NO-BREAK SPACE}SWAPS ")
    assert (fair(bench, ACME).yield_, fair(bench, NOTE).curve_move_bp) == pytest.approx((5.1, 10))
    assert [row["price"] for row in backtested(bench)[1].values()] == [quote[132] for quote in bench.priced()]


def test_of_curves_that_were_stored_under_two_spellings_the_one_loaded_last_stands(bench):
    def flat(name, level):
        bench.load(curves=[Curve(name, PAST, (5.0,), (level,))])
        return [curve.yields for curve in bench.reference.curves("Muni AAA", bench.state.batch)]

    flat("muni aaa", 3.0)
    flat("other", 4.0)
    Place(bench.settings.data_dir, None).sql("reference", "UPDATE curves SET name = 'muni  aaa' WHERE name = 'other'")
    assert [curve.yields for curve in bench.reference.curves("MuniAAA", bench.state.batch)] == [(4.0,)]
    assert flat("muni aaa", 3.0) == [(3.0,)]


@pytest.mark.parametrize("named_by", ["the mark", "the settings"])
def test_a_capitalised_treasury_curve_still_follows_the_live_benchmarks(bench, named_by):
    bench.edit(fair_value={"benchmarks": [NOTE]})
    bench.load(curves=[Curve("treasury", PAST, (5.0,), (4.0,))])
    if named_by == "the mark":
        bench.load(marks=[Mark(ACME, PAST, spread=Decimal(100), curve="Treasury")])
    else:
        bench.edit(fair_value={"corporate": {"curve": "Treasury"}})
    pricing = Pricing(BONDS[NOTE], SETTLE)
    mid = pricing.at_yield(pricing.at_price(100).yield_ + 0.1).price
    bench.step(BookChanged(NOTE, Book((Level(mid - 0.01, 10**6),), (Level(mid + 0.01, 10**6),))))
    assert fair(bench, ACME).curve_move_bp == pytest.approx(10, abs=1e-3)


@pytest.mark.parametrize(
    ("cells", "warning", "reason"),
    [
        (",100,Tresury,", "not loaded: tresury. The store has treasury.", "no curve"),
        (f",100,,{NEW}", f"benchmarks that the store does not have: {NEW}.", "no mark"),
    ],
)
def test_a_spread_over_something_that_is_not_there_draws_a_warning_and_is_passed(bench, cells, warning, reason):
    load(bench, "curve", STEEP)
    (said,) = load(bench, "marks", f"id,price,spread,curve,benchmark\n{ACME},{cells}\n").warnings
    assert warning in said
    assert fair(bench, ACME) == shown(bench, ACME)["no_fair_value"].partition(":")[0] == reason


def test_a_benchmark_is_found_however_its_identifier_is_written(bench):
    written = f"{NOTE[2:8]} {NOTE[8:11]}".lower()
    assert load(bench, "marks", f"id,spread,benchmark\n{ACME},80,{written}\n").warnings == []
    assert fair(bench, ACME).yield_ == pytest.approx(fair(bench, NOTE).yield_ + 0.8)


def test_a_curve_that_nothing_will_follow_is_pointed_out(bench):
    assert "only in rows whose mark is a spread" in load(bench, "marks", f"id,price,curve\n{ACME},99,x\n").warnings[0]
    assert 'No product follows the curve "muni"' in load(bench, "curve", STEEP, name="muni").notes[0]
    with pytest.raises(UsageError, match="--name is empty"):
        load(bench, "curve", STEEP, name=" ")
    bench.edit(fair_value={"agency": {"curve": "agencies"}, "municipal": {"curve": "MUNI"}})
    warnings = examine(bench.folder, bench.settings, bench.state.configured, bench.clock()).warnings
    assert [text.split(",")[0] for text in warnings if ".curve" in text] == ['fair_value.agency.curve is "agencies"']


def test_a_sources_name_matches_whatever_its_case_and_spacing(bench):
    bench.edit(fair_value={"sources": ["ice data"]}, limits={"max_mark_jump": 2})
    assert load(bench, "marks", f"id,price,source\n{ACME},90,ICE  Data\n").held == [ACME]
    result = load(bench, "marks", f"id,price,source\n{ACME},101,IceData\n{ACME},102,ICEDATA\n")
    assert (result.held, result.skipped) == ([], 1)
    bench.mark(ACME, 100)
    assert fair(bench, ACME).price == 101


def test_a_hold_is_reported_although_another_source_in_the_file_is_fine(bench):
    bench.edit(limits={"max_mark_jump": 2})
    assert load(bench, "marks", f"id,price,source\n{ACME},90,vendor\n{ACME},101,desk\n").held == [ACME]


@pytest.mark.parametrize(
    ("sources", "held", "stale", "outcome"),
    [
        (["desk", "vendor"], "vendor", None, "100.750"),
        (["desk"], "vendor", None, "100.750"),
        (["desk"], "new", None, "100.750"),
        (["desk", "vendor", "new"], "new", "desk", "99.250"),
        (["desk", "vendor"], "desk", None, "held mark"),
        (["desk", "vendor"], "desk", "desk", "held mark"),
        (["desk", "vendor"], "vendor", "desk", "held mark"),
        (["desk", "vendor"], "new", "desk vendor", "held mark"),
        (["other"], "vendor", None, "held mark"),
        ([], "vendor", None, "held mark"),
    ],
)
def test_a_held_mark_stops_quoting_unless_a_preferred_source_is_fresh(bench, sources, held, stale, outcome):
    bench.edit(fair_value={"sources": sources}, limits={"max_mark_jump": 2, "max_mark_age": "1h"})
    bench.wait(7200)
    for source, price in (("desk", 101), ("vendor", "99.5")):
        age = timedelta(minutes=90 if source in (stale or "") else 1)
        bench.load(marks=[Mark(ACME, bench.now() - age, Decimal(price), source=source)])
    assert load(bench, "marks", f"id,price,source\n{ACME},90,{held}\n").held == [ACME]
    bench.wait(1)
    story = bench.story(bench.request())
    finish(bench)
    (row,) = backtested(bench)[1].values()
    assert (story.reason or str(story.price), row["price"] or row["reason"]) == (outcome, outcome)
