from datetime import UTC, datetime
from math import log

import numpy as np

from bot.simulator.issuers import BONDS_EACH, made_up_issuers
from bot.simulator.market import Market
from bot.simulator.scenario import Scenario

START = datetime(2027, 1, 12, 15, tzinfo=UTC)


def test_an_issuers_bonds_move_together_and_about_a_fifth_have_marks():
    bonds, start = [*made_up_issuers(15, 1, START.date())], START.timestamp()
    market = Market(bonds, start, Scenario(1))
    assert 0.12 < len(market.marks(start)) / len(bonds) < 0.28
    moves = [
        log(market.true_price(bond.id, start + 6 * 3600) / price) / market.valuation(bond.id, start).duration
        for bond, price in bonds
    ]
    by_issuer = np.reshape(moves, (-1, BONDS_EACH))[[number % 3 != 2 for number in range(15)]]
    assert by_issuer.mean(axis=1).std() > by_issuer.std(axis=1).mean()
