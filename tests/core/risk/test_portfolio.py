"""The portfolio's sums are kept by increments, and a large portfolio is valued in slices."""

from collections import Counter
from datetime import date, timedelta
from decimal import Decimal
from random import Random

import pytest

from bot.bonds.curve import Curve
from bot.bonds.identifiers import cusip_with_check, isin_of
from bot.bonds.terms import Bond
from bot.core.risk import gate
from bot.core.risk.portfolio import SLICE
from bot.model.commands import AddTrades, SetPositions
from bot.model.errors import Failure
from bot.model.inputs import ClockChecked, CommandReceived
from bot.model.reference import Mark
from bot.model.trades import Holding, Side, Trade
from bot.plugins.sources import load_in_process
from bot.valuation.valuer import Valuer
from tests.support.estimates import import_flat_curve, imported, on
from tests.support.script import ACME, BID, NOTE, OFFER

MANY = [isin_of(cusip_with_check(f"991{number:03}AA")) for number in range(6 * SLICE)]
WIDE = {"max_gross_face": 1e10, "max_short_face": 1e6, "max_daily_loss": 1e9}


def curve(bench, level):
    return Curve("treasury", bench.now(), (1.0, 30.0), (level, level))


def terms(bond, number, **changes):
    fields = {"calls": (), "issuer": f"Issuer {number % 7}", "state": (None, "IL", "NJ")[number % 3]} | changes
    return Bond(bond, ("corporate", "agency")[number % 2], 4, date(2029 + number % 20, 6, 1), **fields)


def large_desk(make_bench, bonds=MANY, **limits):
    """Holds 100,000 of each bond, all marked at 100."""
    bench = make_bench(limits=WIDE | limits)
    marks = [Mark(bond, bench.now(), Decimal(100)) for bond in bonds]
    bench.load(bonds=[terms(bond, number) for number, bond in enumerate(bonds)], marks=marks, curves=[curve(bench, 4)])
    bench.hold(dict.fromkeys(bonds, 100_000))
    bench.wait(1)
    return bench


def full_sums(bench):
    """Gross face, net face and DV01 by group, and the day's profit, worked out from nothing."""
    state, sums, profit = bench.state, Counter(), 0.0
    valuer = Valuer(bench.reference, state.batch, bench.settings, state.today.day, {})
    for bond in {*state.positions.bonds, *state.working, *state.today.trading}:
        listing, held, working = valuer.find(bond), state.positions.face(bond), state.working.get(bond)
        long, short = held + (working.bids if working else 0), held - (working.offers if working else 0)
        factor, name = listing.bond.factor, listing.bond.issuer
        for group in ("all", listing.bond.product, f"issuer {name.lower() if name else 'treasury'}"):
            sums[group, "gross"] += round(max(long, -short) * factor)
            sums[group, "short"] += round(short * factor)
            sums[group, "long_cents"] += round(long * (factor * valuer.dv01(listing)))
        trading = state.today.trading.get(bond)
        if held or trading:
            price, bought = valuer.estimate(bond, bench.now()).price, trading.face if trading else 0
            profit += factor * (held * price - (held - bought) * state.today.opening_prices[bond]) / 100
            profit -= factor * trading.paid + trading.fees if trading else 0
    return sums, profit


def full_group_sums(bench):
    """Gross face and both DV01s of each limited group that has anything, worked out from nothing."""
    state, sums = bench.state, Counter()
    valuer = Valuer(bench.reference, state.batch, bench.settings, state.today.day, {})
    for bond in {*state.positions.bonds, *state.working}:
        listing, held, working = valuer.find(bond), state.positions.face(bond), state.working.get(bond)
        long, short = held + (working.bids if working else 0), held - (working.offers if working else 0)
        years, factor = (listing.bond.maturity - valuer.settle).days / 365.25, listing.bond.factor
        values = {"state": (listing.bond.state or "none").lower(), "maturity": "0-5.38" if years < 5.38 else "5.38+"}
        for by in (table.by for table in bench.settings.limits.group):
            sums[by, values[by], "gross"] += round(max(long, -short) * factor)
            sums[by, values[by], "long_cents"] += round(long * (factor * valuer.dv01(listing)))
            sums[by, values[by], "short_cents"] += round(short * (factor * valuer.dv01(listing)))
    return {key: total for key, total in sums.items() if total}


GROUPS = [{"by": "state", "max_face": 1e10}, {"by": "maturity", "only": ["0-5.38", "5.38+"], "max_dv01": 1e9}]
"""The bonds that mature in June 2032 change their bucket in the test's first days."""


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_running_sums_equal_the_full_sums_after_any_events(make_bench, seed):
    bonds = MANY[: SLICE + 40]
    bench, draw, quotes, fills = large_desk(make_bench, bonds, group=GROUPS), Random(seed), [], []

    def some(most):
        return draw.sample(bonds, draw.choice((1, 3, most)))

    def quote():
        rfo = bench.request(draw.choice((BID, OFFER)), 50, draw.choice((*bonds[:4], ACME, NOTE)))
        quotes.extend(map(bench.accept, bench.priced(rfo)))

    def trade(bond):
        return Trade(f"T{next(bench.serial)}", bond, draw.choice(list(Side)), 5000, Decimal(99), bench.now())

    events = [
        *[quote] * 3,
        *[lambda: quotes and fills.append(bench.fill(quotes.pop(), 20))] * 2,
        lambda: fills and bench.bust(fills.pop(0)),
        lambda: bench.load(marks=[Mark(bond, bench.now(), Decimal(draw.randrange(98, 103))) for bond in some(150)]),
        lambda: bench.load(curves=[curve(bench, draw.uniform(3.9, 4.1))]),
        lambda: bench.load(bonds=[terms(bond, draw.randrange(40), factor=draw.choice((1, 0.5))) for bond in some(150)]),
        lambda: bench.hold({bond: 1000 * draw.randrange(-50, 200) for bond in some(150)}, draw.random() < 0.8),
        lambda: bench.command(AddTrades(tuple(map(trade, some(150))), "trades.csv")),
        lambda: bench.edit(limits={"max_price_gap": draw.uniform(2, 3)}),
        lambda: bench.edit(limits={"group": draw.sample(GROUPS, draw.choice((0, 1, 2, 2)))}),
        lambda: bench.pause(draw.choice((5, 86_400))),
        lambda: bench.engine.commit() and bench.restart(),
    ]
    for _ in range(20):
        for event in draw.choices(events, k=draw.choice((1, 2, 3))):  # The later ones meet bonds that still wait.
            bench.pause(0.01)
            event()
        bench.step(ClockChecked(0))
        bench.engine.finish_revaluing()
        portfolio, (sums, profit) = bench.core.context.portfolio(), full_sums(bench)
        assert {(group, name): getattr(portfolio.exposure.group(group), name) for group, name in sums} == dict(sums)
        assert portfolio.profit.dollars == pytest.approx(profit, abs=0.011)
        groups, names = portfolio.index.groups.items(), ("gross", "long_cents", "short_cents")
        kept = {(*key, name): getattr(group, name) for key, group in groups for name in names}
        assert {key: total for key, total in kept.items() if total} == full_group_sums(bench)


def looked_up(bench):
    """Gives a set that fills with the bonds that the real store is asked for from now on."""
    found, find = set(), bench.reference.find
    bench.reference.find = lambda bond, batch: found.add(bond) or find(bond, batch)
    return found


def test_a_request_a_fill_and_one_new_mark_look_at_no_other_bond(make_bench):
    bench = large_desk(make_bench)
    bonds = looked_up(bench)
    bench.mark(MANY[0], 99)
    bench.fill(bench.live(BID, 100, MANY[1]))
    bench.wait(1)
    assert bonds == {MANY[0], MANY[1]}
    assert bench.core.context.portfolio().profit.dollars == -1000 + 250 - 3.5


def test_a_new_curve_is_valued_in_slices_with_requests_answered_between(make_bench):
    bench = large_desk(make_bench)
    bonds = looked_up(bench)
    bench.reference.load(bench.now(), curves=[curve(bench, 4.01)])
    bench.kernel.adopt()
    assert SLICE <= len(bonds) <= 2 * SLICE
    assert bench.kernel.next_turn() < bench.clock().steady
    assert bench.reason(BID, 100, MANY[-1]) is None
    bench.wait(0.001)
    assert len(bonds) == len(MANY)
    assert bench.core.context.portfolio().profit.dollars == pytest.approx(full_sums(bench)[1], abs=0.011)


def adopt_and_ask(bench, **data):
    """Gives the reason for passing a request that is priced while most bonds still wait."""
    bench.reference.load(bench.now(), **data)
    bench.kernel.adopt()
    assert bench.state.halt is None
    return bench.reason(BID, 100, ACME)


def test_nothing_is_quoted_while_a_new_curve_may_have_broken_the_loss_limit(make_bench):
    bench = large_desk(make_bench, max_daily_loss=600_000)
    assert adopt_and_ask(bench, curves=[curve(bench, 4.1)]) == "revaluing"
    bench.wait(0.001)
    assert "max_daily_loss" in bench.state.halt.reason


def test_the_loss_on_an_override_counts_while_a_new_curve_is_valued(make_bench):
    bench = large_desk(make_bench, max_daily_loss=100_000)
    bench.hold({NOTE: 1_000_000}, partial=True)
    bench.adjust("price", id=NOTE, price=91)
    assert adopt_and_ask(bench, curves=[curve(bench, 4.001)]) == "revaluing"
    bench.wait(0.001)
    assert bench.reason() is None


def test_quoting_goes_on_once_the_loss_proves_to_be_within_its_limit(make_bench):
    bench = large_desk(make_bench, max_daily_loss=600_000)
    marks = [Mark(bond, bench.now(), Decimal("99.99")) for bond in MANY]
    assert adopt_and_ask(bench, marks=marks) == "revaluing"
    bench.wait(0.001)
    assert bench.reason() is None


def test_the_loss_is_checked_when_the_last_bonds_that_wait_are_valued_for_their_quotes(make_bench):
    bonds = MANY[: SLICE + 1]
    bench = large_desk(make_bench, bonds, max_daily_loss=10_000)
    for bond in bonds:
        bench.live(BID, 10, bond)
    bench.load(marks=[Mark(bond, bench.now(), Decimal("99.9")) for bond in bonds])
    assert "$12,900.00" in bench.state.halt.reason
    assert len(bench.withdrawals()) == len(bonds)


def bought_elsewhere(bench, face):
    trade = Trade("T1", NOTE, Side.BID, face, Decimal(100), bench.now())
    return CommandReceived("trades", "tester", AddTrades((trade,), "trades.csv"))


def test_a_trade_counts_at_once_while_many_new_marks_wait(make_bench):
    bonds, unanswered = MANY[: SLICE + 1], []
    bench = large_desk(make_bench, bonds, max_daily_loss="off", max_gross_face=100_000 * (len(bonds) + 1))
    bench.pricer.submit = unanswered.append
    rfo = bench.request(BID, 100, ACME)
    bench.load(marks=[Mark(bond, bench.now(), Decimal("99.99")) for bond in bonds])
    bench.step(bought_elsewhere(bench, 100_000), bench.pricer.answer(*unanswered))
    assert bench.story(rfo).reason == "max_gross_face"


def test_the_engine_rests_if_the_store_goes_away_between_two_slices(make_bench):
    def away(bond, batch):
        raise Failure("the store is away")

    bench = large_desk(make_bench, MANY[: 2 * SLICE + 1])
    bench.reference.load(bench.now(), curves=[curve(bench, 4.01)])
    bench.kernel.adopt()
    bench.replays, bench.reference.find = False, away
    bench.kernel.handle(bought_elsewhere(bench, 5000))
    assert bench.kernel.next_turn() > bench.clock().steady
    del bench.reference.find
    bench.step(ClockChecked(0))
    bench.wait(0.001)
    assert bench.core.context.portfolio().profit.dollars == pytest.approx(full_sums(bench)[1], abs=0.011)


def test_a_hedged_portfolio_does_not_halt_on_the_side_that_is_valued_first(make_bench):
    bench = large_desk(make_bench, max_daily_loss=1000)
    bench.hold(dict.fromkeys(MANY[len(MANY) // 2 :], -100_000), partial=True)
    bench.load(marks=[Mark(bond, bench.now(), Decimal("99.5")) for bond in MANY])
    bench.wait(0.001)
    assert (bench.state.halt, bench.core.context.portfolio().profit.dollars) == (None, 0)


def test_no_quote_stands_or_is_made_until_a_large_positions_file_is_counted(make_bench):
    bench = large_desk(make_bench)
    quote = bench.live()
    holdings = tuple(Holding(bond, 200_000) for bond in MANY)
    bench.kernel.command("file", "tester", SetPositions(holdings, bench.now(), False, "positions.csv"))
    assert bench.withdrawals(quote)
    assert bench.reason() == "revaluing"
    bench.wait(0.001)
    assert bench.reason() is None


def test_new_terms_are_counted_before_the_next_request_even_with_no_loss_limit(make_bench):
    bench = make_bench(limits=WIDE | {"max_daily_loss": "off"})
    bench.hold(dict.fromkeys(MANY, 100_000))
    bench.wait(0.001)
    bench.load(bonds=[terms(bond, number) for number, bond in enumerate(MANY)], curves=[curve(bench, 4)])
    bench.wait(0.001)
    assert bench.reason() is None


def test_no_quote_is_made_until_a_large_portfolio_is_sorted_into_a_new_group(make_bench):
    bench = large_desk(make_bench)
    for limit, reason in ((100_000, "revaluing"), (200_000, None)):  # A new amount leaves the sums as they are.
        bench.tables["limits"] |= {"group": [{"by": "rating", "only": "BBB", "max_face": limit}]}
        bench.kernel.configure(load_in_process(bench.settings, bench.folder, bench.pricer), "tester")
        assert bench.reason(BID, 100, NOTE) == reason
        bench.wait(0.001)


def test_a_new_mark_of_a_benchmark_revalues_the_bonds_that_are_marked_over_it(make_bench):
    bench = make_bench(limits={"max_daily_loss": 5000})
    bench.load(marks=[Mark(ACME, bench.now() + timedelta(microseconds=1), spread=Decimal(100), benchmark=NOTE)])
    bench.hold({ACME: 1_000_000})
    bench.mark(NOTE, 99)
    assert "max_daily_loss" in bench.state.halt.reason


def test_the_loss_is_counted_on_the_next_source_once_the_preferred_mark_is_stale(make_bench):
    bench = make_bench(limits={"max_daily_loss": 5000, "max_mark_age": 60}, fair_value={"sources": ["best"]})
    bench.load(marks=[Mark(ACME, bench.now(), Decimal(100), source="best")])
    bench.hold({ACME: 1_000_000})
    bench.mark(ACME, 99)
    bench.step(ClockChecked(0))
    assert bench.state.halt is None
    bench.wait(61)
    bench.step(ClockChecked(0))
    assert "$10,000.00" in bench.state.halt.reason


def test_the_loss_is_counted_on_an_estimate_once_the_mark_is_stale_and_no_other_bond_is_valued(make_bench):
    bench = make_bench(**on("prints", max_daily_loss=5000, max_mark_age=60))
    import_flat_curve(bench, 4)
    bench.hold({ACME: 1_000_000, NOTE: 1_000_000})
    bench.wait(30)
    imported(bench, "prints", "id,time,price,face,side", f"{ACME},{bench.now().isoformat()},99,1MM,inter-dealer")
    assert bench.state.halt is None
    bench.wait(31)
    bonds = looked_up(bench)
    bench.step(ClockChecked(0))
    assert "max_daily_loss" in bench.state.halt.reason
    assert NOTE not in bonds


def test_a_request_is_passed_beyond_the_quotes_that_can_be_withdrawn_in_time(bench):
    bench.state.working_quotes += gate.MOST_LIVE_QUOTES - 1
    bench.replays = False
    assert [bench.reason(), bench.reason()] == [None, "too many live quotes"]
