"""Estimates from the desk's grid of spreads, through the importer and the kernel."""

import pytest
from msgspec.structs import replace

from bot.bonds.identifiers import cusip_with_check, isin_of
from bot.model.errors import UsageError
from tests.support.estimates import (
    TERMS,
    UNMARKED,
    fair_of,
    import_flat_curve,
    import_yields,
    imported,
    load_issuers,
    on,
)

DAY = 86_400


@pytest.fixture
def bench(make_bench):
    bench = make_bench(**on("grid"))
    bench.load(bonds=[TERMS])
    return bench


def test_the_most_particular_rows_win_and_are_interpolated(bench):
    import_flat_curve(bench, 4)
    rows = ["issuer,rating,sector,years,spread", "Other,,,5,500"]
    for more, spread in [
        ([",,,5,150"], 150),
        ([",,utilities,5,120"], 120),
        ([",A,,2Y,70", ",A,,8Y,130"], 100),
        ([",A,Utilities,60M,90"], 90),
        (["ZENITH,,,5,-20"], -20),
    ]:
        rows += more
        imported(bench, "spreads", *rows)
        fair = fair_of(bench)
        assert (fair.basis, fair.yield_) == ("grid", pytest.approx(4 + spread / 100, abs=0.001))
    assert [each.detail for each in fair.evidence] == ["-20 bp at 5 years for issuer ZENITH"]


def test_a_grid_needs_a_fresh_curve_and_goes_stale(bench):
    imported(bench, "spreads", "years,spread", "5,100")
    assert bench.reason(bond=UNMARKED) == "no curve"
    import_flat_curve(bench, 4)
    assert fair_of(bench).band_bp == 12
    bench.pause(7 * DAY)
    assert bench.reason(bond=UNMARKED) == "stale curve"
    import_flat_curve(bench, 4.2)
    fair = fair_of(bench)
    assert (fair.yield_, fair.band_bp) == (pytest.approx(5.2), pytest.approx(13.7, abs=0.1))
    bench.pause(28 * DAY)
    import_flat_curve(bench, 4.2)
    assert bench.reason(bond=UNMARKED) == "stale grid"


def test_a_bond_far_beyond_the_rows_is_too_unsure(bench):
    import_flat_curve(bench, 4)
    bench.load(bonds=[replace(TERMS, maturity=TERMS.maturity.replace(year=2057))])
    imported(bench, "spreads", "years,spread", "2,50", "5,100")
    assert bench.reason(bond=UNMARKED) == "max_band_bp"


def test_a_grid_that_the_marks_contradict_gets_a_wide_band_and_the_next_stand_in_serves(bench):
    import_flat_curve(bench, 4)
    import_yields(bench, dict.fromkeys([*load_issuers(bench, 2)[1]], 5.0))
    result = imported(bench, "spreads", "years,spread", "1,140", "30,140")
    assert "within 40 bp of nine in ten" in result.notes[0]
    assert bench.reason(bond=UNMARKED) == "max_band_bp"
    bench.edit(**on("grid", "prints"))
    imported(bench, "prints", "id,time,price,face", f"{UNMARKED},2027-01-12 09:59,100,1000000")
    assert fair_of(bench).basis == "prints"


def test_a_file_replaces_only_the_products_that_it_names(bench):
    import_flat_curve(bench, 4)
    imported(bench, "spreads", "years,spread", "5,100", product="corporate")
    imported(bench, "spreads", "years,spread", "5,30", product="municipal")
    assert fair_of(bench).spread == pytest.approx(100)


def test_spreads_that_could_be_in_percent_are_refused(bench):
    with pytest.raises(UsageError, match="basis points or percent"):
        imported(bench, "spreads", "years,spread", "2,0.8", "10,1.25")


def test_a_band_that_was_measured_on_some_rows_does_not_vouch_for_others(bench):
    import_flat_curve(bench, 4)
    bonds = [replace(TERMS, id=isin_of(cusip_with_check(f"99004A{number:02}"))) for number in range(45)]
    marked, unchecked = bonds[:40], replace(bonds[40], rating="CCC")
    junk, *marked_junk = (replace(bond, rating="BB") for bond in bonds[41:])
    bench.load(bonds=[*marked, *marked_junk, junk, unchecked])
    import_yields(bench, {bond.id: 5.0 for bond in marked} | {bond.id: 6.5 for bond in marked_junk})
    imported(bench, "spreads", "rating,years,spread", "A,5,100", "BB,5,150", "CCC,5,700", product="corporate")
    assert fair_of(bench).band_bp == 3
    bands = [bench.story(bench.request(bond=bond.id)).value for bond in (junk, unchecked)]
    assert bands == pytest.approx([100, 56], abs=0.2)


def test_a_stale_mark_that_contradicts_the_grid_widens_its_band(bench):
    import_flat_curve(bench, 4)
    bench.load(bonds=[distressed := replace(TERMS, id=isin_of(cusip_with_check("99004AAA")))])
    import_yields(bench, {UNMARKED: 5.05, distressed.id: 12})
    bench.pause(7 * DAY)
    import_flat_curve(bench, 4.5)
    imported(bench, "spreads", "years,spread", "5,100")
    assert fair_of(bench).band_bp == 12
    story = bench.story(bench.request(bond=distressed.id))
    assert (story.reason, story.value) == ("max_band_bp", pytest.approx(693.5, abs=0.2))


def test_the_grid_is_not_quoted_for_municipals_that_are_unlike_the_usual_one(make_bench):
    bench = make_bench(fair_value={"municipal": {"estimates": ["grid"], "curve": "treasury"}})
    import_flat_curve(bench, 4)
    imported(bench, "spreads", "years,spread", "1,50", "30,50")
    cases = {
        "5,2032-06-01@100,exempt,": None,
        "4.375,none,,": None,
        "3,none,,": "max_band_bp",
        "4,none,,": "max_band_bp",
        "5,2028-06-01@100,,": "max_band_bp",
        "5,none,taxable,": "no mark",
        "5,none,,2031-06-01@100": "no mark",
    }
    terms = {isin_of(cusip_with_check(f"99004AA{number}")): each for number, each in enumerate(cases)}
    rows = (f"{bond},municipal,2037-06-01,{each}" for bond, each in terms.items())
    imported(bench, "bonds", "id,product,maturity,coupon,calls,tax_status,redemption", *rows)
    assert {each: bench.reason(bond=bond, size=10) for bond, each in terms.items()} == cases
