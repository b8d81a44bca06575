from datetime import date

import pytest

from bot.bonds.calendar import settlement
from bot.bonds.pricing import Pricing, years_between
from bot.bonds.terms import Bond
from bot.simulator.market import MARK_LAG_SECONDS, Market
from bot.simulator.scenario import Scenario
from bot.simulator.universe import made_up_bonds
from tests.simulator.dealer import BOND, DAY, START

BONDS = list(made_up_bonds(60, 1, DAY))


def test_marks_start_at_the_given_prices_and_then_lag_the_true_ones():
    market = Market([*BONDS, (BOND, None)], START, Scenario())
    assert market.marks(START) == {bond.id: price for bond, price in BONDS}
    truth = {bond.id: market.true_price(bond.id, START) for bond, _ in BONDS}
    assert market.marks(START + MARK_LAG_SECONDS) == pytest.approx(truth, abs=1e-6)
    assert 0.05 < sum(abs(truth[bond.id] - price) for bond, price in BONDS) / len(BONDS) < 0.3
    assert market.marked_curve(START + MARK_LAG_SECONDS) == market.true_curve(START)


def test_jump_moves_the_curve_at_its_time_and_prices_by_their_duration():
    calm, jumpy = Market(BONDS, START, Scenario()), Market(BONDS, START, Scenario(jumps=((600, 10),)))
    assert jumpy.true_curve(START + 599) == calm.true_curve(START + 599)
    now = START + 600
    assert jumpy.true_curve(now).yield_at(7) - calm.true_curve(now).yield_at(7) == pytest.approx(0.1)
    bond, price = BONDS[2]
    fall = calm.true_price(bond.id, now) - jumpy.true_price(bond.id, now)
    assert fall == pytest.approx(10 * Pricing(bond, settlement(DAY)).at_price(price).dv01, rel=0.02)
    assert jumpy.marks(now) == calm.marks(now)


def test_benchmarks_yield_what_the_true_curve_does():
    market, settle = Market(BONDS, START, Scenario(jumps=((600, 10),))), settlement(DAY)
    assert market.benchmarks == tuple(bond.id for bond, _ in BONDS[:4])
    for bond, _ in BONDS[:4]:
        true_yield = Pricing(bond, settle).at_price(market.true_price(bond.id, START + 900)).yield_
        on_curve = market.true_curve(START + 900).yield_at(years_between(settle, bond.maturity))
        assert true_yield == pytest.approx(on_curve, abs=0.002)


def test_bill_accretes_from_day_to_day():
    market = Market([(Bond("BILL", "treasury", 0, date(2026, 4, 14), kind="bill"), 99.8)], START, Scenario())
    assert market.marks(START + 7 * 86_400)["BILL"] == pytest.approx(99.87, abs=0.01)
