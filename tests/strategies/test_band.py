"""Each shipped strategy quotes wider on an estimate."""

import pytest

from bot.api import Book, Level, make_rfo, make_view
from bot.strategies.compete import Compete
from bot.strategies.inventory import Inventory
from bot.strategies.spread import Spread


@pytest.mark.parametrize("side", ["bid", "offer"])
@pytest.mark.parametrize("strategy", [Spread, Inventory, Compete])
def test_the_margin_grows_with_the_band_unless_its_share_is_zero(strategy, side):
    rfo, views = make_rfo(side), [make_view(), *(make_view(basis="grid", band_bp=band) for band in (4, 8))]
    marked, sure, unsure = (rfo.sign * (100 - strategy().price(rfo, view).price) for view in views)
    assert marked < sure < unsure
    assert strategy().price(rfo, views[2]).parts["band"] == pytest.approx(4 * views[2].fair.dv01)
    assert strategy(band_share=0).price(rfo, views[2]) == strategy().price(rfo, views[0])


def test_a_rival_cannot_draw_compete_inside_the_band():
    view = make_view(basis="comparables", band_bp=10, book=Book(bids=(Level(99.99, 100_000),)))
    assert Compete().price(make_rfo("bid"), view).price == pytest.approx(100 - 0.1 - 5 * view.fair.dv01)
