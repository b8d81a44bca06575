"""Which strategy gets an RFO."""

from collections import Counter
from datetime import date
from hashlib import sha256

import pytest
from msgspec.structs import replace

from bot.config.settings import StrategyRoute
from bot.core.decide.routing import route
from bot.model.trades import Side
from bot.model.view import Rfo
from tests.support.bench import BONDS
from tests.support.script import ACME, ACME_LONG, NOTE, OFFER, TOWN


@pytest.mark.parametrize(
    ("when", "matches", "differs"),
    [
        ({"product": "municipal"}, {"bond": TOWN}, {}),
        ({"product": ["treasury", "agency"]}, {"bond": NOTE}, {}),
        ({"side": "offer"}, {"side": OFFER}, {}),
        ({"summon": True}, {"tags": {537: 0}}, {}),
        ({"min_face": 50_000, "max_face": 100_000}, {"size": 100}, {"size": 49}),
        ({"max_face": 100_000}, {"size": 100}, {"size": 101}),
        ({"min_years": 10}, {"bond": ACME_LONG}, {}),
        ({"max_years": 6}, {}, {"bond": TOWN}),
        ({"rating": ["bbb", "A"]}, {}, {"bond": ACME_LONG}),
        ({"sector": "industrials"}, {"bond": ACME_LONG}, {}),
        ({"state": "NY"}, {"bond": TOWN}, {}),
        ({"issuer": "ACME"}, {}, {"bond": NOTE}),
        ({"id": [ACME[2:11], NOTE]}, {}, {"bond": ACME_LONG}),
        ({"id": [ACME_LONG[2:11]]}, {"bond": ACME_LONG}, {}),
    ],
)
def test_a_request_goes_to_the_strategy_whose_conditions_it_meets(make_bench, when, matches, differs):
    bench = make_bench(strategy=[{"name": "chosen", "use": "spread", "when": when}])
    bench.hold({ACME: 100_000})
    assert (bench.reason(**matches), bench.reason(**differs)) == (None, "no strategy")


def test_a_name_matches_however_its_accents_were_saved(make_bench):
    bench = make_bench(strategy=[{"name": "chosen", "use": "spread", "when": {"issuer": "Nestle\u0301"}}])
    bench.load(bonds=[replace(BONDS[ACME], issuer="NESTL\u00c9")])
    assert bench.reason() is None


def test_the_first_match_wins(make_bench):
    routes = [{"name": "notes", "use": "spread", "when": {"product": "treasury"}}, {"name": "rest", "use": "spread"}]
    bench = make_bench(strategy=routes)
    assert [bench.story(bench.request(bond=bond)).strategy for bond in (NOTE, ACME)] == ["notes", "rest"]


def test_shares_deal_out_their_parts_of_the_matching_requests_and_always_in_the_same_way():
    whens = {"munis": {"share": 0.9, "product": "municipal"}, "a": {"share": 0.2}, "b": {"share": 0.3}, "rest": {}}
    routes = [StrategyRoute(name=name, use="spread", when=when) for name, when in whens.items()]
    rfos = [Rfo(f"RFO20270112-SD-{number:012}", Side.BID, 1000) for number in range(5000)]
    names = [route(routes, rfo, BONDS[ACME], date(2027, 1, 13), "mark") for rfo in rfos]
    shares = {name: count / len(rfos) for name, count in Counter(names).items()}
    assert shares == pytest.approx({"a": 0.2, "b": 0.3, "rest": 0.5}, abs=0.02)
    lots = [int(sha256(rfo.id.encode()).hexdigest(), 16) / 2**256 for rfo in rfos]
    assert names == ["a" if lot < 0.2 else "b" if lot < 0.5 else "rest" for lot in lots]
