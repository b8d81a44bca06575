"""A trader's adjustments, from the core's side. Every bond is marked at 100, and the strategy's margin is 0.25."""

from datetime import timedelta
from decimal import Decimal

import pytest
from msgspec.structs import replace

from bot.bonds.curve import Curve
from bot.control.status import status_of
from bot.model.adjustments import MOST_ADJUSTMENTS, Adjustment
from bot.model.commands import Adjust, ClearAdjustment, Halt
from bot.model.inputs import ClockChecked
from bot.model.reference import Restriction
from tests.support.script import ACME, ACME_LONG, NOTE, OFFER, TOWN, terms

EVERY_BOND = ACME, ACME_LONG, NOTE, TOWN


def prices(bench, quote):
    return [terms(each)[1] for each in bench.priced(quote[131])]


def price_of(bench, *arguments, **options):
    return terms(bench.quote(*arguments, **options))[1]


@pytest.mark.parametrize(
    ("when", "blocked"),
    [
        ({}, EVERY_BOND),
        ({"issuer": "ACME"}, (ACME, ACME_LONG)),
        ({"state": ["ny", "IL"]}, (TOWN,)),
        ({"sector": "Industrials"}, (ACME_LONG,)),
        ({"id": [ACME, ACME, NOTE]}, (ACME, NOTE)),
        ({"product": "corporate", "max_years": 10}, (ACME,)),
        ({"issuer": "Acme", "rating": "BBB"}, (ACME,)),
        ({"min_years": 8}, (ACME_LONG, TOWN)),
        ({"side": "offer"}, ()),
        ({"basis": "grid"}, ()),
        ({"state": "NY", "min_face": 200_000}, ()),
    ],
)
def test_a_block_withdraws_and_passes_what_it_names_and_nothing_else(bench, when, blocked):
    live = {bond: bench.live(bond=bond) for bond in EVERY_BOND}
    bench.adjust("block", **when)
    assert tuple(bond for bond in EVERY_BOND if bench.withdrawals(live[bond])) == blocked
    assert tuple(bond for bond in EVERY_BOND if bench.reason(bond=bond) == "blocked") == blocked


def test_a_block_catches_a_request_that_is_with_its_strategy(bench):
    collect, bench.pricer.collect = bench.pricer.collect, lambda wanted: []
    bench.deliver("rq", "R", [(131, "R1"), (146, 1), (55, ACME), (48, ACME), (22, 4), (537, 1), (54, 1), (38, 9)])
    bench.kernel.turn()
    block = Adjustment(kind="block", until=bench.now() + timedelta(hours=1), reason="news")
    bench.kernel.command("block", "tester", Adjust(block))
    bench.pricer.collect = collect
    bench.step()
    assert (bench.priced(), bench.story("R1").reason) == ([], "blocked")


def test_widenings_add_up_on_both_sides_after_the_strategy_and_are_explained(bench):
    bench.hold({ACME: 100_000})
    bench.adjust("widen", points=0.5, issuer="Acme")
    assert [price_of(bench), price_of(bench, OFFER), price_of(bench, bond=NOTE)] == ["99.250", "100.750", "99.750"]
    bench.adjust("widen", bp=10)
    story = bench.story(bench.request())
    assert story.price == pytest.approx(Decimal(99.25 - 10 * story.fair.dv01), abs=Decimal("0.001"))
    assert sum(points for _, points in story.build_up) == pytest.approx(float(story.price))
    assert (story.build_up[-1][0], [each.number for each in story.adjustments]) == ("adjustments 1, 2", [1, 2])
    assert "Adjustment 1 widens issuer Acme by 0.5 points until 2027-01-12 11:00:00 EST, by tester: news" in str(story)


def test_a_live_quote_moves_with_a_widening_and_comes_back_when_it_lapses(bench):
    quote, other = bench.live(), bench.live(bond=NOTE)
    bench.adjust("widen", seconds=10, points=0.5, issuer="Acme")
    bench.accept(bench.priced()[-1])
    bench.wait(9.99)
    assert prices(bench, quote) == ["99.750", "99.250"]
    bench.wait(0.01)
    assert (prices(bench, quote), prices(bench, other)) == (["99.750", "99.250", "99.750"], ["99.750"])
    assert (bench.state.adjustments, bench.withdrawals()) == ({}, [])


@pytest.mark.parametrize("obstacle", ["unacknowledged", "partly filled", "rejected", "too wide"])
def test_a_quote_that_cannot_be_widened_at_once_is_withdrawn(bench, obstacle):
    quote = bench.quote() if obstacle == "unacknowledged" else bench.live()
    if obstacle == "partly filled":
        bench.fill(quote, 20)
    bench.adjust("widen", points=1.8 if obstacle == "too wide" else 0.5)
    if obstacle == "rejected":
        bench.reject(bench.priced()[-1])
    assert (len(bench.withdrawals(quote)), len(bench.priced())) == (1, 1 + (obstacle == "rejected"))


def test_a_quote_that_cannot_be_narrowed_stands(bench):
    number = bench.adjust("widen", points=0.5)
    bench.fill(bench.live(), 20)
    bench.command(ClearAdjustment(number))
    assert (len(bench.priced()), bench.withdrawals()) == (1, [])


@pytest.mark.parametrize(("points", "withdrawals"), [(0.2, 0), (0.6, 1)])
def test_a_quote_that_kept_an_ended_widening_stands_only_if_that_covers_a_new_one(bench, points, withdrawals):
    number = bench.adjust("widen", points=0.5)
    bench.fill(bench.live(), 20)
    bench.command(ClearAdjustment(number))
    bench.adjust("widen", points=points)
    assert (len(bench.priced()), len(bench.withdrawals())) == (1, withdrawals)


def test_a_strategy_that_reprices_never_sees_the_widening_and_cannot_undo_it(bench):
    bench.use("return Quote(99.5)", "return Quote(view.quote.price + 0.1)")
    bench.adjust("widen", points=0.5)
    quote = bench.live()
    bench.mark(ACME, 100.1)
    assert prices(bench, quote) == ["99.000", "99.100"]


def test_an_override_prices_live_and_new_quotes_until_it_is_replaced_or_cleared(bench):
    quote = bench.live()
    for price in (99, 101):
        number = bench.adjust("price", price=price, id=ACME)
        bench.accept(bench.priced()[-1])
    story = bench.story(bench.request())
    assert (story.price, [each.number for each in story.adjustments]) == (Decimal("100.75"), [number])
    assert (list(bench.state.adjustments), story.fair.basis, story.build_up[0]) == (
        [number],
        "override",
        ("override", 101),
    )
    bench.command(ClearAdjustment(number))
    assert prices(bench, quote) == ["99.750", "98.750", "100.750", "99.750"]


@pytest.mark.parametrize("price", [99, 100.5], ids=["too good", "still within the limits"])
def test_a_quote_that_an_override_has_outdated_is_withdrawn_unless_it_changes_in_a_moment(bench, price):
    changing, pending = bench.live(), bench.quote()
    bench.adjust("price", price=price, id=ACME)
    assert (bool(bench.withdrawals(changing)), bool(bench.withdrawals(pending))) == (False, True)
    bench.wait(0.11)
    assert bench.withdrawals(changing)


@pytest.mark.parametrize("refuser", ["the gate", "the venue"])
def test_a_quote_is_withdrawn_if_its_change_after_an_override_is_refused(make_bench, refuser):
    bench = make_bench(limits={"max_position_face": 150_000} if refuser == "the gate" else {})
    quote = bench.live()
    bench.adjust("price", price=100.5, id=ACME)
    if refuser == "the venue":
        bench.reject(bench.priced()[-1])
    assert bench.withdrawals(quote)


def test_an_override_by_yield_outlasts_a_new_mark_and_moves_with_the_curve(bench):
    bench.load(curves=[Curve("treasury", bench.now(), (1.0, 30.0), (4.0, 4.0))])
    bench.wait(1)
    bench.adjust("price", yield_=5.5, id=ACME)
    bench.mark(ACME, 101)
    assert bench.story(bench.request()).fair.yield_ == pytest.approx(5.5)
    bench.load(curves=[Curve("treasury", bench.now(), (1.0, 30.0), (4.1, 4.1))])
    assert bench.story(bench.request()).fair.yield_ == pytest.approx(5.6)


def test_an_override_stands_in_for_a_stale_mark_and_goes_stale_itself(make_bench):
    bench = make_bench(limits={"max_mark_age": 60})
    bench.wait(61)
    bench.adjust("price", price=99, id=ACME)
    assert (bench.reason(), bench.reason(bond=NOTE)) == (None, "stale mark")
    bench.pause(61)
    assert bench.reason() == "stale mark"


def test_an_override_lifts_no_limit_restriction_or_halt(bench):
    bench.adjust("price", price=99, id=ACME)
    assert bench.reason(size=251) == "max_quote_face"
    bench.load(restrictions=[Restriction(id=ACME)])
    assert bench.reason() == "restricted"
    bench.command(Halt("stop"))
    assert bench.reason() == "halted"


def test_an_override_never_hides_a_loss_and_makes_no_profit(make_bench):
    bench = make_bench(limits={"max_daily_loss": 5000})
    bench.hold({NOTE: 1_000_000})
    bench.adjust("price", price=105, id=NOTE)
    bench.adjust("price", price=90, id=ACME)
    bench.fill(bench.live())  # At its mark of 100 this purchase would show a profit of $10,250.
    assert bench.state.halt is None
    bench.mark(NOTE, 99.4)
    assert "$5,753.50" in bench.state.halt.reason


def test_trades_on_an_override_count_towards_the_days_loss_in_a_bond_that_has_no_mark(make_bench):
    bench = make_bench(limits={"max_daily_loss": 5000})
    unmarked = "US99003AAA43"
    bench.load(bonds=[replace(bench.reference.find(ACME, 1).bond, id=unmarked, cusip=None, figi=None)])
    bench.adjust("price", price=100, id=unmarked)
    bench.fill(bench.live(bond=unmarked))
    assert bench.kernel.core.context.portfolio().loss == 0  # Its margin of $250 makes no room under the limit.
    bench.adjust("price", price=94, id=unmarked)
    assert "$5,753.50" in bench.state.halt.reason


def test_a_quote_is_withdrawn_if_it_trades_while_an_override_is_with_its_strategy(bench):
    quote = bench.live()
    collect = bench.pricer.collect
    bench.pricer.collect = lambda wanted: collect(wanted) if bench.state.has_fills else []
    override = Adjustment(kind="price", until=bench.now() + timedelta(hours=1), reason="news", price=99.8)
    bench.kernel.command("override", "tester", Adjust(replace(override, when={"id": [ACME]})))
    bench.fill(quote, 20)
    assert (len(bench.withdrawals(quote)), prices(bench, quote)) == (1, ["99.750"])


def test_adjustments_outlast_a_restart_and_one_that_ended_meanwhile_lapses_at_the_start(bench):
    bench.adjust("block", seconds=60, id=NOTE)
    bench.adjust("widen", seconds=120, points=0.5)
    bench.kernel.save_snapshot(least_rows=0)
    bench.adjust("price", price=99, id=ACME)
    bench.engine.commit()
    bench.pause(90)
    bench.restart()
    assert (price_of(bench), price_of(bench, bond=NOTE)) == ("98.250", "99.250")
    bench.wait(30)
    assert list(bench.state.adjustments) == [3]


def test_an_adjustment_lapses_by_the_wall_clock_even_if_its_timer_is_far_off(bench):
    bench.adjust("block", seconds=60)
    bench.state.run.lapse_due += 3600  # The wall clock has been set an hour ahead.
    bench.wait(61)
    bench.step(ClockChecked(0))
    assert bench.reason() is None


def test_a_past_end_an_unknown_number_and_one_adjustment_too_many_are_refused(bench):
    block = Adjustment(kind="block", until=bench.now(), reason="news")
    assert "has passed" in bench.command(Adjust(block)).refusal
    assert "does not exist" in bench.command(ClearAdjustment(1)).refusal
    bench.adjust("block")
    later = Adjustment(kind="block", until=bench.now() + timedelta(hours=1), reason="news")
    kept, bench.replays = bench.state.adjustments, False
    bench.state.adjustments = dict.fromkeys(range(MOST_ADJUSTMENTS), later)
    assert "which is the most" in bench.command(Adjust(later)).refusal
    bench.state.adjustments = kept
    bench.command(ClearAdjustment(1))
    assert "has already ended" in bench.command(ClearAdjustment(1)).refusal


def test_status_shows_the_newest_adjustments_and_a_block_of_everything_as_not_quoting(bench):
    for _ in range(6):
        bench.adjust("widen", bp=1, state="NY")
    status = status_of(bench.state, bench.settings, bench.now())
    assert (status.quoting, len(status.adjustments), str(status).count("widens state NY by 1 bp")) == (True, 6, 5)
    bench.adjust("block")
    assert status_of(bench.state, bench.settings, bench.now()).reasons == ("blocked: news",)
