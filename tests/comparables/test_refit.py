"""Fits of comparables, through the importers, the store and the kernel."""

from random import Random
from statistics import mean, median

import pytest
from msgspec.structs import replace

from bot.bonds.calendar import day_of
from bot.model.reasons import Refusal
from bot.tools.estimate import estimate
from bot.valuation.valuer import Valuer
from tests.backtest.lab import backtested
from tests.support.estimates import TERMS, UNMARKED, fair_of, import_flat_curve, import_yields, load_issuers, on

DAY = 86_400


@pytest.fixture
def bench(make_bench):
    return make_bench(**on("comparables"))


@pytest.fixture
def bench_without_marks(bench):
    """The bench's own marks have gone stale."""
    bench.pause(7 * DAY)
    import_flat_curve(bench, 4)
    return bench


def every_other(yields):
    return dict([*yields.items()][::2])


def misses_and_bands(bench, truth):
    """Returns the error and the band of each estimate that the bot has for those bonds."""
    valuer, found = Valuer(bench.reference, bench.reference.latest(), bench.settings, day_of(bench.now()), {}), []
    for bond, yield_ in truth.items():
        try:
            fair = valuer.fair(valuer.listing(bond), bench.now())
        except Refusal:
            continue
        found += [(100 * abs(fair.yield_ - yield_), fair.band_bp)] if fair.basis != "mark" else []
    return found


def share_held(found):
    return mean(miss <= band for miss, band in found)


def test_an_import_of_marks_brings_explained_estimates_that_move_with_the_curve_and_go_stale(bench_without_marks):
    bench = bench_without_marks
    bonds, truth = load_issuers(bench)
    assert bench.reason(bond=bonds[1].id) == "no mark"
    marks = every_other(truth)
    assert "rests on 120 marks" in import_yields(bench, marks).notes[-1]
    found = misses_and_bands(bench, truth)
    assert len(found) == 120
    assert median(miss for miss, _ in found) < 3
    assert 0.85 <= share_held(found) < 0.99

    bench.wait(60)
    fair = fair_of(bench, bonds[1].id)
    assert fair.basis == "comparables"
    assert len(fair.evidence) == 3
    for each in fair.evidence:
        assert (each.id[:8], each.yield_, each.age) == (bonds[1].id[:8], pytest.approx(marks[each.id], abs=1e-3), 60)
    import_flat_curve(bench, 4.1)
    assert fair_of(bench, bonds[1].id).yield_ == pytest.approx(fair.yield_ + 0.1)

    bench.pause(2 * DAY)
    assert bench.reason(bond=bonds[1].id) == "stale fit"
    import_yields(bench, dict([*marks.items()][:3]))
    assert bench.reason(bond=bonds[1].id) == "stale fit"
    assert "needs 10 fresh marks" in bench.alerts[-1].text


def test_a_stale_mark_moves_by_what_its_issuer_has_done(bench_without_marks):
    bench = bench_without_marks
    bonds, truth = load_issuers(bench)
    import_yields(bench, truth)
    bench.pause(7 * DAY)
    import_flat_curve(bench, 4.2)
    moved = {bond.id: truth[bond.id] + 0.2 + (0.1 if bond.issuer == bonds[0].issuer else 0) for bond in bonds}
    import_yields(bench, every_other(moved))
    fair = fair_of(bench, bonds[1].id)
    assert (fair.basis, fair.yield_) == ("stale mark", pytest.approx(moved[bonds[1].id], abs=0.015))
    assert (fair.evidence[0].id, fair.evidence[0].age, fair.evidence[0].weight) == (bonds[1].id, 7 * DAY, 1)
    assert median(miss for miss, _ in misses_and_bands(bench, moved)) < 0.5


def test_news_in_an_issuers_only_fresh_mark_stops_quotes_on_its_stale_ones(bench_without_marks):
    bench = bench_without_marks
    bonds, truth = load_issuers(bench)
    import_yields(bench, truth)
    bench.pause(7 * DAY)
    import_flat_curve(bench, 4)
    import_yields(bench, every_other(dict([*truth.items()][20:])) | {bonds[0].id: truth[bonds[0].id] + 2})
    assert [bench.reason(bond=bonds[each].id, size=10) for each in (1, 21)] == ["max_band_bp", None]


def test_an_old_mark_that_cannot_be_moved_still_widens_a_band_that_it_contradicts(bench_without_marks):
    bench = bench_without_marks
    bonds, truth = load_issuers(bench)
    import_yields(bench, {bonds[1].id: truth[bonds[1].id] + 1, bonds[3].id: truth[bonds[3].id]})
    bench.pause(7 * DAY)
    import_flat_curve(bench, 4)
    import_yields(bench, every_other(truth))
    assert [bench.reason(bond=bonds[each].id, size=10) for each in (1, 3)] == ["max_band_bp", None]


def test_marks_that_are_all_alike_say_nothing_of_a_bond_that_is_unlike_them(bench_without_marks):
    bench = bench_without_marks
    bonds, truth = load_issuers(bench)
    bench.load(bonds=[*(replace(bond, rating="AA") for bond in bonds), replace(TERMS, rating="B")])
    import_yields(bench, dict.fromkeys(every_other(truth), 5.0))
    assert fair_of(bench, bonds[1].id).yield_ == pytest.approx(5)
    assert bench.reason(bond=UNMARKED) == "max_band_bp"


def test_a_much_worse_fit_alerts_and_is_not_used_until_it_is_forced(bench_without_marks):
    bench, random = bench_without_marks, Random(1)
    bonds, truth = load_issuers(bench)
    import_yields(bench, every_other(truth))
    before = fair_of(bench, bonds[1].id)
    bench.wait(1)
    result = import_yields(bench, {bond: each + random.gauss(0, 0.5) for bond, each in every_other(truth).items()})
    assert "fit is not used" in result.warnings[-1]
    assert (bench.alerts[-1].topic, bench.alerts[-1].text) == ("estimates", result.warnings[-1])
    assert fair_of(bench, bonds[1].id).yield_ == before.yield_

    assert not estimate(bench.settings, force=False, clock=bench.now).ok
    report = estimate(bench.settings, force=True, clock=bench.now)
    corporate = next(each for each in report.products if each.product == "corporate")
    assert report.ok
    assert corporate.median_error_bp > 20
    assert corporate.passes["max_band_bp"] > 0.45
    bench.load()
    assert bench.reason(bond=bonds[1].id) == "max_band_bp"


def wrong_by_100_bp(bonds, truth):
    marks = every_other(truth)
    return bonds, truth, marks | {bond: marks[bond] + 1 for bond in [*marks][::17]}


def negative_spreads(bonds, truth):
    truth = {bond: each - 1.5 for bond, each in truth.items()}
    return bonds, truth, every_other(truth)


def no_sectors_or_issuers(bonds, truth):
    return [replace(bond, sector=None, issuer=None, rating=None) for bond in bonds], truth, every_other(truth)


def one_issuer(bonds, truth):
    return bonds, truth, dict([*truth.items()][:14])


def one_mark_for_each_issuer(bonds, truth):
    return bonds, truth, dict([*truth.items()][::20])


def only_short_marks(bonds, truth):
    return bonds, truth, {bond.id: truth[bond.id] for bond in bonds if bond.maturity.year < 2032}


@pytest.mark.parametrize(
    ("case", "least_quoted"),
    [
        (wrong_by_100_bp, 60),
        (negative_spreads, 100),
        (no_sectors_or_issuers, 100),
        (one_issuer, 1),
        (one_mark_for_each_issuer, 0),
        (only_short_marks, 0),
    ],
)
def test_poor_marks_never_give_a_confident_wrong_price(bench_without_marks, case, least_quoted):
    bench = bench_without_marks
    bonds, truth, marks = case(*load_issuers(bench))
    bench.load(bonds=bonds)
    import_yields(bench, marks)
    found = misses_and_bands(bench, truth)
    quoted = [(miss, band) for miss, band in found if band <= 15]
    assert share_held(found) >= 0.8
    assert len(quoted) >= least_quoted
    assert all(miss < 3 * band for miss, band in quoted)


def test_too_few_marks_or_issuers_give_a_named_pass(bench_without_marks):
    bench = bench_without_marks
    bonds, truth = load_issuers(bench, 2)
    bench.load(bonds=[TERMS])
    assert "needs 10 fresh marks" in import_yields(bench, dict([*truth.items()][:9])).notes[-1]
    assert bench.reason(bond=bonds[15].id) == "no mark"
    import_yields(bench, dict([*truth.items()][:15]))
    assert bench.reason(bond=UNMARKED) == "no comparables"
    assert not bench.alerts


def test_a_backtest_sees_a_fit_only_from_when_it_was_made_and_splits_its_figures_by_basis(bench_without_marks):
    bench = bench_without_marks
    bonds, truth = load_issuers(bench)
    live = []
    for shift in (0, 0.3, None):
        live.append(bench.story(bench.request(bond=bonds[1].id)).price)
        bench.wait(3600)
        if shift is not None:
            import_yields(bench, {bond: each + shift for bond, each in every_other(truth).items()})
            bench.wait(1)
    bench.request(bond=bonds[0].id)
    found, rows = backtested(bench)
    assert [row["basis"] for row in rows.values()] == ["no fair value", "comparables", "comparables", "mark"]
    assert [row["price"] for row in rows.values()][:3] == ["", str(live[1]), str(live[2])]
    assert live[1] > live[2]
    by_basis = {name: figures["quoted"] for name, figures in found["by"]["basis"].items()}
    assert by_basis == {"mark": 1, "comparables": 2, "no fair value": 0}
