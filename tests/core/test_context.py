"""What the context derives from the state must not outlast a change in it."""

from decimal import Decimal

from bot.audit.recall import recall_orders
from bot.model.reference import Mark
from tests.support.script import ACME, OFFER


def cost_shown(bench):
    return bench.core.context.cost_and_days_held(ACME, bench.state.positions.bonds[ACME])[0]


def wait_until_trades_are_forgotten(bench):
    bench.wait(40 * 86400)
    bench.market("open")
    bench.load(marks=[Mark(ACME, bench.now(), price=Decimal(100))])


def recall(bench):
    bench.engine.commit()
    recall_orders(bench.trail, bench.state, bench.step)


def test_the_cost_shown_is_right_after_a_late_bust_of_a_position_that_was_closed_and_forgotten(bench):
    bench.fill(bench.live(), tags={31: "99"})
    bench.wait(1)
    sale = bench.fill(bench.live(OFFER), tags={31: "101"})
    wait_until_trades_are_forgotten(bench)
    bench.fill(bench.live(), tags={31: "97"})
    assert cost_shown(bench) == 97
    bench.bust(sale)
    recall(bench)
    assert (bench.positions(), cost_shown(bench)) == ({ACME: 200_000}, 98)


def test_the_cost_shown_is_right_after_a_late_bust_brings_back_fewer_trades_than_were_folded(bench):
    for _ in range(3):
        bench.fill(bench.live(size=10))
    bench.wait(60)
    bench.hold({ACME: 30_000})
    bench.wait(60)
    last = bench.fill(bench.live(size=10), tags={31: "97"})
    cost_shown(bench)
    wait_until_trades_are_forgotten(bench)
    bench.bust(last)
    recall(bench)
    assert (bench.positions(), cost_shown(bench)) == ({ACME: 30_000}, 99.75)
