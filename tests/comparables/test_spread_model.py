"""The model on arrays: its closed forms against the long way round, and its bands on poor marks."""

from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace

from bot.bonds.pricing import Pricing, years_between
from bot.comparables.mixed_model import MixedModel
from bot.comparables.prediction import predict
from bot.comparables.spread_model import SpreadModel
from bot.comparables.traits import TraitsBuilder
from bot.simulator.issuers import made_up_issuers

SETTLE = date(2027, 1, 13)
PRICED = [each for each in made_up_issuers(18, 1, date(2027, 1, 12)) if each[0].product == "corporate"]
BONDS = [bond for bond, _ in PRICED]
SPREADS = np.array([Pricing(bond, SETTLE).at_price(price).yield_ - 4 for bond, price in PRICED])
ROWS = np.arange(len(BONDS))
HALF = ROWS % 2 == 0


def traits_of(bonds):
    builder = TraitsBuilder()
    for bond in bonds:
        builder.add(bond, SETTLE, years_between(SETTLE, bond.maturity))
    return builder.finish()


def test_errors_on_left_out_marks_and_weights_are_those_of_solving_the_whole_system():
    traits = traits_of(BONDS[:80])
    marked, values, bond = traits[1:], SPREADS[1:80], traits[:1]
    model = MixedModel(marked, values)
    design, same_issuer = model.effects.design(traits), traits["issuer"][:, None] == traits["issuer"]
    whole = design * model.variances[model.effects.groups] @ design.T
    whole += same_issuer * model.issuer_covariance(traits[:, None], traits[None, :])
    of_marks = whole[1:, 1:] + np.diag(model._noise)

    weights, found = np.linalg.solve(of_marks, whole[1:, 0]), predict(model, bond)
    assert found.value[0] == pytest.approx(model.centre + weights @ (values - model.centre), abs=1e-4)
    assert [*found.marks[0]] == [*np.argsort(-weights * same_issuer[0, 1:])[:3]]
    assert found.weights[0] == pytest.approx(weights[found.marks[0]], abs=1e-3)
    without_first = np.linalg.solve(of_marks[1:, 1:], of_marks[1:, 0]) @ (values[1:] - model.centre)
    assert model.without_each_mark().predicted[0] == pytest.approx(model.centre + without_first, abs=1e-4)


@pytest.mark.parametrize(
    ("bonds", "truth", "mistakes", "marked", "least_quoted"),
    [
        pytest.param(BONDS, SPREADS, ROWS % 34 == 0, HALF, 60, id="marks wrong by 100 bp"),
        pytest.param(BONDS, SPREADS - 1.5, 0, HALF, 100, id="negative spreads"),
        pytest.param([replace(b, sector=None, issuer=None) for b in BONDS], SPREADS, 0, HALF, 100, id="no sectors"),
        pytest.param(BONDS, SPREADS, 0, ROWS < 14, 1, id="one issuer"),
        pytest.param(BONDS, SPREADS, 0, ROWS % 20 == 0, 0, id="one mark for each issuer"),
        pytest.param(BONDS, SPREADS, 0, np.array([b.maturity.year < 2032 for b in BONDS]), 0, id="only short marks"),
    ],
)
def test_poor_marks_never_give_a_confident_wrong_price(bonds, truth, mistakes, marked, least_quoted):
    traits = traits_of(bonds)
    found = SpreadModel("corporate", traits[marked], (truth + mistakes)[marked]).estimate(traits[~marked])
    misses_bp, quoted = 100 * np.abs(found.spread - truth[~marked]), found.band_bp <= 15
    assert np.mean(misses_bp <= found.band_bp) >= 0.8
    assert quoted.sum() >= least_quoted
    assert (misses_bp < 3 * found.band_bp)[quoted].all()


def test_marks_that_are_all_alike_say_nothing_of_a_bond_that_is_unlike_them():
    junk = replace(BONDS[0], issuer="Other", cusip="99003AAA0", rating="B")
    traits = traits_of([junk, *(replace(bond, rating="AA") for bond in BONDS)])
    found = SpreadModel("corporate", traits[2::2], np.ones(len(traits[2::2]))).estimate(traits[:2])
    assert found.spread == pytest.approx(1)
    assert found.band_bp[0] > 15 > found.band_bp[1]
