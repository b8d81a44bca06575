"""The requests, and what a dealer can earn from them."""

from collections import Counter
from datetime import date
from functools import cache

import pytest

from bot.bonds.terms import Bond
from bot.simulator.exchange import Exchange
from bot.simulator.fix_text import join_fields
from bot.simulator.scenario import Scenario
from bot.simulator.universe import made_up_bonds
from tests.simulator.dealer import BOND, DAY, START, Dealer, winning

BONDS = list(made_up_bonds(300, 1, DAY))


@cache
def day_at(margin, seed, history=True):
    """Six hours of quoting every request at a margin from marks that are renewed hourly."""
    exchange = Exchange(BONDS, START, Scenario(seed, requests_per_second=0.08), history=history)
    exchange.logon("rq", START)
    exchange.logon("tr", START)
    for hour in range(6):
        marks = exchange.market.marks(START + 3600 * hour)
        while (now := exchange.next_due) < START + 3600 * (hour + 1):
            exchange.advance(now)
            for request in [dict(fields) for _, kind, fields in exchange.take() if kind == "R"]:
                sign, price, size = (1, 132, 134) if request[54] == "1" else (-1, 133, 135)
                quote = {35: "S", 117: request[131], 448: "Dealer", 452: 3, size: request[38]}
                quote[price] = round(marks[request[48]] - sign * margin, 3)
                exchange.receive("rq", join_fields((request | quote).items()), now)
    return exchange.records


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_zero_margin_loses_to_the_winners_curse_and_a_quarter_point_earns(seed):
    keen, careful = day_at(0, seed), day_at(0.25, seed)
    assert keen.requests == careful.requests
    assert keen.edge < 0 < careful.edge
    assert careful.edge == pytest.approx(sum(fill.edge for fill in careful.fills.values()))
    won = {fill.request_id for fill in careful.fills.values()}
    assert 0.15 < len(won) / careful.requested < 0.4


@pytest.mark.slow
def test_without_history_only_totals_and_resting_quotes_are_kept():
    lean, full = day_at(0.25, 1, history=False), day_at(0.25, 1)
    assert (lean.requests, lean.messages, lean.quotes, lean.fills) == ({}, [], {}, {})
    assert (lean.requested, lean.positions, lean.edge) == (len(full.requests), full.positions, full.edge)


def test_requests_are_the_same_whatever_the_dealer_subscribes_to_trades_or_asks():
    idle, busy = Dealer(BONDS), Dealer(BONDS, sessions=("rq", "tr", "dc", "ob", "md"))
    idle.wait(START + 60)
    for request in busy.requests(60):
        busy.market.true_price(request.bond.id, busy.now + 86_400)
        busy.quote(request, winning(request), quote_id=request.id)
    assert busy.records.fills
    assert idle.records.requests == busy.records.requests
    assert Dealer(BONDS, seed=1).request().at != Dealer(BONDS).request().at


def test_flow_has_its_rate_both_sides_summonses_lists_and_lawful_sizes():
    dealer = Dealer(BONDS, requests_per_second=4)
    dealer.link.advance(START + 750)
    requests = list(dealer.records.requests.values())
    assert len(requests) == pytest.approx(3000, rel=0.1)
    assert sum(each.sign == 1 for each in requests) / len(requests) == pytest.approx(0.65, abs=0.07)
    assert sum(each.summons for each in requests) / len(requests) == pytest.approx(0.05, abs=0.02)
    assert set(Counter(each.at for each in requests).values()) == {1, 12}
    for request in requests:
        faces = [request.face, *(each.face for each in (*request.rivals, *request.reserve_steps))]
        assert all(0 < face <= request.face and face % (request.bond.increment or 1000) == 0 for face in faces)
        assert all(request.at < rival.at < request.valid_until for rival in request.rivals)


def test_any_bond_is_requested_and_traded_priceable_or_not():
    bonds = [
        (Bond("MATURED", "treasury", 2.0, date(2020, 1, 15)), 100.0),
        (Bond("TIPS", "treasury", 0.125, date(2031, 1, 15), kind="tips"), 93.0),
        (Bond("UNMARKED", "municipal", 5.0, date(2040, 1, 1), min_denomination=100_000), None),
        (Bond("NONSENSE", "corporate", 5.0, date(2040, 1, 1), kind="zero"), 0.0),
        (Bond("DUE", "treasury", 0.0, date(2026, 3, 26), kind="bill"), 99.99),
        (BOND, 0.5),
    ]
    dealer = Dealer(bonds, sessions=("rq", "tr", "ob", "md"))
    for request in dealer.requests(90):
        dealer.quote(request, max(0.001, winning(request)), quote_id=request.id)
    assert set(dealer.records.positions) == {bond.id for bond, _ in bonds}
    assert [each.rejection for each in dealer.records.messages if each.rejection] == []
    assert min(each.face for each in dealer.records.fills.values() if each.bond_id == "UNMARKED") >= 100_000
