"""Estimates from the desk's grid of spreads, through the importer and the kernel."""

import pytest
from msgspec.structs import replace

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
