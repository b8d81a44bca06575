import pytest
from pydantic import ValidationError

from bot.api import make_rfo, make_view
from bot.strategies.spread import Spread

TIERS = [
    {"max_face": 25_000, "margin": 0.5},
    {"min_years": 10, "margin": 0.75},
    {"min_face": 200_000, "max_years": 5, "margin": 0.125},
]


@pytest.mark.parametrize(("side", "price"), [("bid", 99.25), ("offer", 99.75)])
def test_with_only_a_margin_it_ignores_age_fees_and_position(side, price):
    view = make_view(99.5, age=80_000, fees=0.02, position=500_000, dv01=9000)
    quote = Spread(margin=0.25).price(make_rfo(side), view)
    assert (quote.price, quote.parts) == (price, {"margin": 0.25})


@pytest.mark.parametrize(("side", "yield_"), [("bid", 5.1), ("offer", 4.9)])
def test_a_margin_in_basis_points_moves_the_yield_in_our_favour(side, yield_):
    discount = (1 + yield_ / 200) ** -10
    price = 100 * discount + 500 / yield_ * (1 - discount)
    assert Spread(margin_bp=10).price(make_rfo(side), make_view(100)).price == pytest.approx(price)


@pytest.mark.parametrize(("face", "margin"), [(25_000, 0.5), (26_000, 0.25), (199_000, 0.25), (200_000, 0.125)])
def test_the_tier_that_holds_gives_the_margin_and_its_ends_are_included(face, margin):
    assert Spread(tiers=TIERS).price(make_rfo("bid", face), make_view(100)).price == 100 - margin


@pytest.mark.parametrize(("face", "margin"), [(25_000, 0.5), (200_000, 0.75)])
def test_the_first_tier_wins_when_a_long_bond_is_in_two(face, margin):
    view = make_view(100, settle=make_view().settle.replace(year=2019))
    assert Spread(tiers=TIERS).price(make_rfo("offer", face), view).price == 100 + margin


def test_a_tier_in_points_replaces_a_margin_in_basis_points():
    assert Spread(margin_bp=3, tiers=TIERS).price(make_rfo("bid", 5000), make_view(100)).price == 99.5


def test_an_old_mark_widens_the_margin_by_a_share_an_hour():
    quote = Spread(margin=0.25, widen_per_hour=0.02).price(make_rfo("offer"), make_view(100, age=18 * 3600))
    assert quote.parts == pytest.approx({"margin": 0.25, "age of the mark": 0.09})
    assert quote.price == pytest.approx(100.34)


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"margin": 0.2, "margin_bp": 3}, "not both"),
        ({"tiers": [{"max_face": 5000}]}, "either margin or margin_bp"),
        ({"tiers": [{"margin": 1, "size": 5}]}, "Extra inputs"),
        ({"margin": False}, "must be a number"),
        ({"margin_bp": True}, "must be a number"),
        ({"margin": float("nan")}, "finite"),
        ({"widen_per_hour": -1}, "greater than or equal to 0"),
    ],
)
def test_wrong_params_are_refused(params, cause):
    with pytest.raises(ValidationError, match=cause):
        Spread(**params)
