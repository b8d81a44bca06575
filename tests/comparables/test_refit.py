"""Fits of comparables, through the importers, the store and the kernel."""

from random import Random
from statistics import mean, median

import pytest

from bot.bonds.calendar import day_of
from bot.model.reasons import Refusal
from bot.tools.estimate import estimate
from bot.valuation.valuer import Valuer
from tests.backtest.lab import backtested
from tests.support.estimates import TERMS, UNMARKED, fair_of, import_flat_curve, import_yields, load_issuers, on

DAY = 86_400

pytestmark = pytest.mark.slow


@pytest.fixture
def bench(make_bench):
    """The bench's own marks have gone stale."""
    bench = make_bench(**on("comparables"))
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


def test_an_import_of_marks_brings_explained_estimates_that_move_with_the_curve_and_go_stale(bench):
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


def test_a_stale_mark_moves_with_its_issuer_and_news_in_an_issuers_only_fresh_mark_stops_its_quotes(bench):
    bonds, truth = load_issuers(bench, 24)
    newly_marked, downgraded, widened = bonds[0], bonds[20], bonds[41]
    import_yields(bench, dict([*truth.items()][1:]))
    bench.pause(7 * DAY)
    import_flat_curve(bench, 4.2)
    moved = {bond.id: truth[bond.id] + 0.2 + 0.1 * (bond.issuer == widened.issuer) for bond in bonds[40:]}
    import_yields(bench, every_other(moved) | {bond.id: truth[bond.id] + 2 for bond in (newly_marked, downgraded)})
    fair = fair_of(bench, widened.id)
    assert (fair.basis, fair.yield_) == ("stale mark", pytest.approx(moved[widened.id], abs=0.015))
    assert (fair.evidence[0].id, fair.evidence[0].age, fair.evidence[0].weight) == (widened.id, 7 * DAY, 1)
    assert median(miss for miss, _ in misses_and_bands(bench, moved)) < 0.5
    assert [bench.reason(bond=bonds[each].id, size=10) for each in (1, 21)] == ["max_band_bp"] * 2


def test_an_old_mark_that_cannot_be_moved_still_widens_a_band_that_it_contradicts(bench):
    bonds, truth = load_issuers(bench, 6)
    import_yields(bench, {bonds[1].id: truth[bonds[1].id] + 1, bonds[3].id: truth[bonds[3].id]})
    bench.pause(7 * DAY)
    import_flat_curve(bench, 4)
    import_yields(bench, every_other(truth))
    assert [bench.reason(bond=bonds[each].id, size=10) for each in (1, 3)] == ["max_band_bp", None]


def test_an_issuer_whose_new_marks_are_held_back_is_not_quoted_at_its_old_level(bench):
    bench.edit(limits={"max_mark_jump": 3})
    bonds, truth = load_issuers(bench, 6)
    import_yields(bench, truth)
    bench.pause(7 * DAY)
    import_flat_curve(bench, 4)
    downgraded = {bond.id: truth[bond.id] + 5 for bond in bonds if bond.issuer == bonds[0].issuer}
    import_yields(bench, every_other(truth | downgraded))
    reasons = [bench.reason(bond=bonds[each].id, size=10) for each in (10, 11, 31)]
    assert reasons == ["held mark", "no comparables", None]


def test_a_much_worse_fit_alerts_and_is_not_used_until_it_is_forced(bench):
    random = Random(1)
    bonds, truth = load_issuers(bench, 6)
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


def test_too_few_marks_or_issuers_give_a_named_pass(bench):
    bonds, truth = load_issuers(bench, 2)
    bench.load(bonds=[TERMS])
    assert "needs 10 fresh marks" in import_yields(bench, dict([*truth.items()][:9])).notes[-1]
    assert bench.reason(bond=bonds[15].id) == "no mark"
    import_yields(bench, dict([*truth.items()][:15]))
    assert bench.reason(bond=UNMARKED) == "no comparables"
    assert not bench.alerts


def test_a_backtest_sees_a_fit_only_from_when_it_was_made_and_splits_its_figures_by_basis(bench):
    bonds, truth = load_issuers(bench, 6)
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
