from datetime import timedelta
from decimal import Decimal

from bot.accounts.breaks import find_breaks
from bot.audit.portfolio import positions
from bot.model.commands import SetPositions
from bot.model.trades import Holding
from tests.support.script import ACME, NOTE, OFFER, TOWN

DAY = 86_400


def breaks(bench, faces, as_of=None, partial=False):
    bench.engine.commit()
    holdings = [Holding(bond, face) for bond, face in faces.items()]
    return find_breaks(bench.trail, bench.reference, holdings, as_of or bench.now(), partial)


def explained(found):
    return [(trade.face, trade.why) for each in found for trade in each.trades if trade.explains]


def test_a_bond_that_either_side_lacks_is_a_break_unless_the_file_is_partial(bench):
    bench.hold({ACME: 100_000, NOTE: 50_000})
    found = breaks(bench, {ACME: 100_000, TOWN: 5000})
    assert [(each.id, each.ours, each.theirs) for each in found] == [(NOTE, 50_000, 0), (TOWN, 0, 5000)]
    assert breaks(bench, {ACME: 100_000}, partial=True) == []


def test_our_count_is_taken_at_the_files_time(bench):
    bench.hold({ACME: 100_000})
    then = bench.now()
    bench.wait(60)
    bench.fill(bench.live(size=30))
    bench.wait(60)
    bench.hold({NOTE: 1000})
    assert breaks(bench, {ACME: 100_000}, then) == []
    assert explained(breaks(bench, {ACME: 130_000}, then)) == [(30_000, "done after the file's time")]


def test_trades_that_have_not_settled_explain_a_break_singly_or_together(bench):
    bench.hold({ACME: 100_000})
    bench.fill(bench.live(size=30))
    bench.fill(bench.live(OFFER, 10))
    why = "not settled by the file's time"
    assert explained(breaks(bench, {ACME: 100_000})) == [(30_000, why), (10_000, why)]
    assert explained(breaks(bench, {ACME: 130_000})) == [(10_000, why)]
    assert explained(breaks(bench, {ACME: 99_000})) == []
    bench.pause(DAY)
    assert explained(breaks(bench, {ACME: 90_000})) == [(30_000, "settled, unless it failed")]


def test_a_bust_or_a_correction_that_the_file_lacks_explains_a_break(bench):
    bench.bust(bench.fill(bench.live(size=30)))
    bench.correct(bench.fill(bench.live(size=50, bond=NOTE)), 20, "99.75")
    assert explained(breaks(bench, {ACME: 30_000, NOTE: 50_000})) == [
        (30_000, "busted, which the file may lack"),
        (20_000, "corrected from 50,000, which the file may lack"),
    ]


def test_a_file_with_no_prices_keeps_our_costs(bench):
    held = (Holding(ACME, 100_000, Decimal(98)), Holding(NOTE, 5000, Decimal(97)), Holding(TOWN, 5000, Decimal(96)))
    bench.command(SetPositions(held, bench.now(), False, "ours.csv"))
    bench.wait(1)
    bench.fill(bench.live())
    bench.wait(2)
    bench.fill(bench.live(size=200))
    file = (Holding(ACME, 200_000), Holding(NOTE, -5000), Holding(TOWN, 5000, Decimal(95)))
    bench.command(SetPositions(file, bench.now() - timedelta(seconds=1), False, "custodian.csv"))
    bench.engine.commit()
    costs = {line.id: line.price for line in positions(bench.trail, bench.reference)}
    assert costs == {ACME: Decimal("99.3125"), NOTE: None, TOWN: 95}
