from math import exp, log

import pytest

from bot.api import make_rfo, make_view
from bot.strategies.inventory import Inventory, expected_maximum, lambert_w_of_exp

NO_COSTS = {"mark_error": 0, "position_cost": 0, "dv01_cost": 0}


@pytest.mark.parametrize(("alpha", "beta", "cost", "margin"), [(0, 4, 0.5, 0.761870), (0.7, 30, 0, 0.038542)])
@pytest.mark.parametrize("side", ["bid", "offer"])
def test_the_margin_is_the_known_optimum(side, alpha, beta, cost, margin):
    rfo = make_rfo(side)
    quote = Inventory(alpha=alpha, beta=beta, **NO_COSTS).price(rfo, make_view(100, fees=cost))
    assert quote.price == pytest.approx(100 - rfo.sign * margin, abs=1e-6)


@pytest.mark.parametrize("side", ["bid", "offer"])
def test_with_every_cost_no_margin_on_a_grid_expects_more_profit(side):
    quote = Inventory(alpha=-1, beta=7).price(make_rfo(side), make_view(fees=0.01, position=400_000, dv01=5000))
    margin = sum(quote.parts.values())
    cost = margin - quote.parts["markup"]
    best = max((step / 1000 for step in range(1500)), key=lambda m: (m - cost) / (1 + exp(-1 + 7 * m)))
    assert margin == pytest.approx(best, abs=0.001)


@pytest.mark.parametrize(("side", "position", "book_bp"), [("bid", 0.1, 0.604376), ("offer", -0.06, -0.595624)])
def test_a_long_portfolio_costs_on_a_bid_and_pays_on_an_offer(side, position, book_bp):
    strategy = Inventory(
        mark_error=0.1, bidders=5, position_cost=0.2, target_face=100_000, dv01_cost=0.1, target_dv01=2000
    )
    quote = strategy.price(make_rfo(side, 200_000), make_view(100, position=500_000, dv01=8000))
    assert quote.parts["winner's curse"] == pytest.approx(0.1163, abs=1e-4)
    assert quote.parts["position"] == pytest.approx(position)
    assert quote.parts["book DV01"] == pytest.approx(book_bp * 0.04376, abs=1e-6)


def test_however_long_the_portfolio_an_offer_stops_at_the_floor_after_fees():
    quote = Inventory(floor=0.03).price(make_rfo("offer"), make_view(100, fees=0.02, dv01=1e7))
    assert quote.price == pytest.approx(100.05)


@pytest.mark.parametrize(("count", "expected"), [(1, 0), (2, 0.564), (3, 0.846), (5, 1.163), (7, 1.352), (100, 2.508)])
def test_the_expected_maximum_of_normals_is_as_tabulated(count, expected):
    assert expected_maximum(count) == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("x", [-700, -30, -1, 0, 1, 1.001, 5, 800, 1e9])
def test_lamberts_function_solves_its_equation_without_overflow(x):
    w = lambert_w_of_exp(x)
    assert w + log(w) == pytest.approx(x, rel=1e-12, abs=1e-12)


def test_an_aged_position_is_offered_cheaper_and_bid_for_lower_only_if_the_desk_asks():
    def lean(side, position, days_held, **params):
        view = make_view(position=position, days_held=days_held)
        quote, plain = (Inventory(**each).price(make_rfo(side), view) for each in (params, {}))
        assert (quote.price < plain.price) == (position > 0) or quote == plain
        return round(quote.parts.get("aged position", 0), 9)

    assert [lean(side, 200_000, 60, age_cost=0.005) for side in ("bid", "offer")] == [0.15, -0.15]
    assert [lean(side, -50_000, 40, age_cost=0.005, aged_days=20) for side in ("bid", "offer")] == [-0.05, 0.1]
    assert [lean("offer", 200_000, 30, age_cost=1), lean("offer", 200_000, 900), lean("bid", 0, None, age_cost=1)] == [
        0
    ] * 3
