import pytest

from bot.api import Book, Level, LiveQuote, Pass, make_rfo, make_view
from bot.model.inputs import BookChanged
from bot.strategies.compete import Compete
from tests.support.script import ACME

PARAMS = {"margin": 0.4, "floor": 0.1, "max_changes": 2}


@pytest.fixture(params=["bid", "offer"])
def rfo(request):
    return make_rfo(request.param)


def answer(rfo, rival=None, ours=None, changes=0, fees=0.0, **flags):
    """Takes and gives margins from a fair value of 100, so that one case serves both sides."""

    def at(margin):
        return round(100 - rfo.sign * margin, 3)

    levels = () if rival is None else (Level(at(rival), **{"face": 100_000, **flags}),)
    book = Book(bids=levels) if rfo.sign > 0 else Book(offers=levels)
    view = make_view(100, book=book, fees=fees, quote=ours and LiveQuote(at(ours), rfo.face, changes))
    result = (Compete(**PARAMS).reprice if ours else Compete(**PARAMS).price)(rfo, view)
    return result if result is None or isinstance(result, Pass) else round(rfo.sign * (100 - result.price), 9)


@pytest.mark.parametrize(
    ("rival", "margin"), [(None, 0.4), (3, 0.4), (0.4, 0.399), (0.25, 0.249), (0.1, 0.1), (-1, 0.1)]
)
def test_it_opens_a_tick_inside_the_best_rival_between_its_margin_and_its_floor(rfo, rival, margin):
    assert answer(rfo, rival) == margin


def test_the_floor_counts_after_fees(rfo):
    assert answer(rfo, rival=0, fees=0.02) == 0.12


def test_our_own_firm_and_orders_too_large_to_trade_are_no_rivals(rfo):
    assert answer(rfo, 0.2, same_firm=True) == 0.4
    assert answer(rfo, 0.2, all_or_none=True, face=101_000) == 0.4
    assert answer(rfo, 0.2, all_or_none=True) == 0.199


@pytest.mark.parametrize(
    ("rival", "ours", "changes", "expected"),
    [
        pytest.param(0.2, 0.3, 1, 0.199, id="beaten"),
        pytest.param(0.3, 0.3, 0, 0.299, id="matched"),
        pytest.param(0.301, 0.3, 0, None, id="in the lead"),
        pytest.param(None, 0.3, 0, None, id="alone"),
        pytest.param(0.2, 0.3, 2, None, id="beaten with no change left"),
        pytest.param(0.05, 0.1, 0, None, id="beaten at the floor"),
        pytest.param(0.02, 0.05, 1, 0.1, id="past the floor"),
        pytest.param(0.02, 0.05, 2, Pass("past the floor"), id="past the floor with no change left"),
    ],
)
def test_it_reprices_only_when_caught_or_past_its_floor(rfo, rival, ours, changes, expected):
    assert answer(rfo, rival, ours, changes) == expected


def test_on_the_wire_it_ignores_its_own_price_and_stops_after_its_changes(make_bench):
    bench = make_bench(venue={"md": "127.0.0.1:3"}, strategy=[{"name": "c", "use": "compete", "params": PARAMS}])
    bench.live()
    for best_bid in (99.6, 99.7, 99.701, 99.75, 99.751, 99.8):
        sent = len(bench.priced())
        bench.step(BookChanged(ACME, Book(bids=(Level(best_bid, 100_000),))))
        for change in bench.priced()[sent:]:
            bench.accept(change)
    assert [float(quote[132]) for quote in bench.priced()] == pytest.approx([99.6, 99.701, 99.751])
