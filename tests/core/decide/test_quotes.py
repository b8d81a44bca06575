"""No quote is left behind (promise 2), changes go one at a time, and sizes follow the venue's minima and size model."""

import pytest

from bot.core.state.lifecycle import Phase
from bot.model.commands import Halt
from bot.model.inputs import BookChanged, Stopping
from bot.model.view import Book, Level
from tests.support.script import ACME, BID, terms

FOLLOW = "return Quote(view.fair.price - 0.25)"


@pytest.mark.parametrize("acknowledged", [True, False])
def test_a_quote_is_withdrawn_at_expire_time_and_is_live_until_that_is_confirmed(bench, acknowledged):
    quote = bench.live() if acknowledged else bench.quote()
    bench.wait(28.999)
    assert bench.withdrawals() == []
    bench.wait(0.002)
    [withdrawal] = bench.withdrawals()
    assert [withdrawal[tag] for tag in (117, 131, 54, 48)] == [quote[tag] for tag in (117, 131, 54, 48)]
    assert bench.state.on_the_book == 1
    bench.cancel(withdrawal)
    bench.wait(60)
    assert (bench.state.on_the_book, bench.state.rfos, len(bench.withdrawals())) == (0, {}, 1)


@pytest.mark.parametrize("form", ["suffix", "request id", "zero accepted", "bare acceptance", "execution report"])
def test_the_venue_can_confirm_an_end_in_any_of_its_forms(bench, form):
    quote = bench.live()
    bench.wait(29)
    if form == "suffix":
        bench.answer(quote, 1, {117: f"{quote[117]}-CANCEL"})
    elif form == "request id":
        bench.answer(quote, 1, {117: "THEIRS", 131: quote[131]})
    elif form == "zero accepted":
        bench.accept(*bench.withdrawals())
    elif form == "bare acceptance":
        bench.answer(quote, 0, {132: None, 134: None})
    else:
        bench.report(quote, {150: 4, 39: 4, 14: 0, 32: 0})
    assert bench.state.rfos == {}


def test_a_late_acceptance_of_the_quote_is_not_taken_for_its_end(bench):
    quote = bench.quote()
    bench.command(Halt("now"))
    bench.accept(quote)
    bench.accept(quote)
    assert bench.state.on_the_book == 1


@pytest.mark.parametrize("answer", ["accept", "reject"])
def test_an_answer_to_the_quote_that_comes_after_its_withdrawal_was_rejected_changes_nothing(bench, answer):
    quote = bench.quote()
    bench.market("closed")
    bench.reject(*bench.withdrawals())
    getattr(bench, answer)(quote)
    bench.wait(3)
    assert bench.state.rfos == {}


def test_a_list_that_is_rejected_because_the_market_has_just_closed_does_not_halt(bench):
    quotes = [bench.quote(size=1) for _ in range(12)]
    bench.market("closed")
    for quote in quotes:
        bench.reject(quote, "Closed")
    assert (bench.state.halt, bench.state.rfos) == (None, {})


def test_a_rejected_quote_frees_its_room_and_is_not_withdrawn(make_bench):
    bench = make_bench(limits={"max_position_face": 100_000})
    quote = bench.quote()
    bench.reject(quote, "Outside the band")
    assert bench.reason() is None
    bench.wait(29)
    assert (bench.withdrawals(quote), bench.story(quote[117]).ending) == ([], "rejected")


def test_a_withdrawal_rejected_after_expiry_is_routine_but_a_fill_may_yet_come(make_bench):
    bench = make_bench(limits={"max_position_face": 100_000, "max_rejects_per_minute": 1})
    bench.live()
    bench.wait(29)
    bench.reject(*bench.withdrawals())
    assert (bench.state.on_the_book, bench.reason()) == (0, "max_position_face")
    bench.wait(2)
    assert (bench.reason(), len(bench.withdrawals()), bench.alerts) == (None, 1, [])


@pytest.mark.parametrize("rejected", [True, False])
def test_a_withdrawal_that_is_rejected_early_or_ignored_is_repeated_then_alerted(bench, rejected):
    quote = bench.live()
    bench.step(Stopping())
    for count in (1, 2, 3):
        assert (len(bench.withdrawals()), bench.alerts) == (count, [])
        if rejected:
            bench.reject(bench.withdrawals()[-1])
        bench.wait(2)
    assert [alert.topic for alert in bench.alerts] == ["withdrawal"]
    assert quote[117] in bench.alerts[0].text
    bench.wait(30)
    assert (len(bench.withdrawals()), bench.state.on_the_book) == (5, 1)


@pytest.mark.parametrize("confirmed", [True, False])
def test_a_stop_raises_an_alert_only_if_it_leaves_a_withdrawal_unconfirmed(bench, confirmed):
    quote = bench.live()
    bench.step(Stopping())
    if confirmed:
        bench.cancel(bench.withdrawals()[0])
    bench.drop("rq")
    expected = [] if confirmed else [("withdrawal", True)]
    assert [(alert.topic, quote[117] in alert.text) for alert in bench.alerts] == expected


def test_a_quote_that_the_venue_never_answers_for_is_given_up_once_the_market_closes(bench):
    bench.live()
    bench.market("closed")
    bench.wait(40)
    assert (bench.state.rfos, bench.state.working) == ({}, {})


def test_when_rq_drops_under_a_quote_tr_is_logged_out_and_the_quote_is_withdrawn_on_return(bench):
    quote = bench.live()
    bench.drop("rq")
    assert (bench.up, bench.kept_out, bench.state.on_the_book) == (set(), set(), 0)
    bench.wait(5)
    bench.log_in("rq", "tr")
    bench.reject(*bench.withdrawals(quote), "Unknown quote")
    bench.wait(60)
    assert (bench.priced(), len(bench.withdrawals()), bench.state.run.reject_times, bench.state.rfos) == (
        [quote],
        1,
        [],
        {},
    )


def test_when_rq_and_tr_drop_together_under_a_quote_both_may_return(bench):
    bench.live()
    bench.up.remove("rq")
    bench.wire.on_logout("rq")
    bench.drop("tr")
    assert (bench.up, bench.kept_out) == (set(), set())


def test_when_rq_drops_with_no_quote_tr_stays(bench):
    bench.drop("rq")
    assert bench.up == {"tr"}


@pytest.mark.parametrize(
    "event",
    [
        lambda bench: bench.drop("tr"),
        lambda bench: bench.market("halted"),
        lambda bench: bench.tell("tr", "Z", [(117, "X"), (298, 4)]),
        lambda bench: bench.command(Halt("lunch")),
        lambda bench: bench.step(Stopping()),
        lambda bench: bench.edit(mode="shadow"),
        lambda bench: bench.mark(ACME, 99.7),
        lambda bench: (bench.engine.commit(), bench.restart()),
    ],
    ids=["tr drops", "market halts", "venue cancels all", "halt", "stop", "shadow", "mark passes it", "restart"],
)
def test_a_live_quote_is_withdrawn_at_once_and_never_by_cancel_all(bench, event):
    quote = bench.live()
    event(bench)
    assert len(bench.withdrawals(quote)) == 1
    assert {message[35] for message in bench.sent} == {"S"}


def test_a_quote_is_not_carried_across_a_reconnect_that_happens_during_its_commit(bench):
    def bounce():
        bench.trail.after = lambda: None
        bench.wire.on_logout("rq")
        bench.wire.on_logon("rq")

    bench.trail.after = bounce
    assert bench.reason() == "not connected"


def test_a_move_in_fair_value_changes_the_price_in_place_one_change_at_a_time(bench):
    bench.use(FOLLOW, FOLLOW)
    quote = bench.live()
    bench.mark(ACME, 100.1)
    bench.mark(ACME, 100.2)
    assert [(each[117], *terms(each)) for each in bench.priced()[1:]] == [(quote[117], BID, "99.850", "100")]
    bench.accept(quote)  # A second word on the old price.
    assert len(bench.priced()) == 2
    bench.accept(bench.priced()[1])
    assert terms(bench.priced()[2])[1] == "99.950"


def test_a_strategy_sees_the_book_move_and_its_own_quote(make_bench):
    bench = make_bench(venue={"ob": "127.0.0.1:3"})
    bench.use(FOLLOW, "return Quote(view.book.bids[0].price + 0.001) if view.quote.changes < 1 else None")
    bench.live()
    for price in (99.8, 99.9):
        bench.step(BookChanged(ACME, Book(bids=(Level(price, 5000),))))
        bench.accept(bench.priced()[-1])
    assert [terms(each)[1] for each in bench.priced()] == ["99.750", "99.801"]


def test_the_worked_sequence_at_the_top_of_quotes_goes_through_the_phases_that_it_says(bench):
    bench.use(FOLLOW, FOLLOW)
    quote = bench.quote()
    rfo = bench.state.rfos[quote[131]]
    assert rfo.phase is Phase.PENDING
    for step, phase in [
        (lambda: bench.accept(quote), Phase.LIVE),
        (lambda: (bench.wait(bench.clock().until(rfo.expires) - 0.4), bench.mark(ACME, 99.95)), Phase.CHANGING),
        (lambda: bench.wait(0.41), Phase.WITHDRAWING),
        (lambda: bench.reject(bench.priced()[1]), Phase.WITHDRAWING),
        (lambda: bench.reject(bench.withdrawals()[0]), Phase.FADING),
        (lambda: bench.wait(2), Phase.ENDED),
    ]:
        assert bench.state.working
        step()
        assert rfo.phase is phase
    assert not bench.state.working


def test_a_rejected_change_leaves_the_old_price_live_until_expiry(bench):
    bench.use(FOLLOW, FOLLOW)
    quote = bench.live()
    bench.mark(ACME, 100.1)
    bench.reject(bench.priced()[1])
    assert (bench.state.on_the_book, str(bench.state.rfos[quote[131]].order.price)) == (1, "99.750")
    bench.wait(29)
    assert len(bench.withdrawals(quote)) == 1


@pytest.mark.parametrize("answer", ["accept", "reject", "silence"])
def test_a_price_that_fair_value_has_passed_is_withdrawn_unless_its_change_lands_in_a_moment(bench, answer):
    bench.use(FOLLOW, FOLLOW)
    bench.live()
    bench.mark(ACME, 99.5)
    assert (terms(bench.priced()[1])[1], bench.withdrawals()) == ("99.250", [])
    getattr(bench, answer, lambda _: None)(bench.priced()[1])
    bench.wait(0.11)
    assert len(bench.withdrawals()) == (answer != "accept")


@pytest.mark.parametrize(
    ("reprice", "withdrawn"),
    [("return Pass('enough')", 1), ("raise ValueError", 1), ("return None", 0), ("return Quote(101)", 0)],
)
def test_a_reprice_can_withdraw_or_leave_a_quote_and_cannot_pass_the_gate(bench, reprice, withdrawn):
    bench.use(FOLLOW, reprice)
    bench.live()
    bench.mark(ACME, 100.1)
    assert (len(bench.priced()), len(bench.withdrawals())) == (1, withdrawn)


def test_a_change_may_come_after_valid_until_but_not_at_expiry(bench):
    bench.use(FOLLOW, FOLLOW)
    bench.live()
    bench.wait(10)
    bench.mark(ACME, 100.1)
    bench.accept(bench.priced()[1])
    bench.wait(18.95)
    bench.mark(ACME, 100.2)
    assert len(bench.priced()) == 2


def test_a_quote_that_has_traded_is_not_changed(bench):
    bench.use(FOLLOW, FOLLOW)
    bench.fill(bench.live(), 40)
    bench.mark(ACME, 100.1)
    assert (len(bench.priced()), bench.withdrawals()) == (1, [])


@pytest.mark.parametrize("size", [40, 100])
def test_a_fill_that_crosses_a_change_has_the_quote_withdrawn(bench, size):
    bench.use(FOLLOW, FOLLOW)
    quote = bench.live()
    bench.mark(ACME, 100.1)
    bench.fill(quote, size)
    assert (len(bench.withdrawals()), bench.state.halt) == (1, None)


@pytest.mark.parametrize(("reading", "changes"), [("remainder", 0), ("total", 1)])
def test_a_change_needs_room_for_a_second_fill_unless_its_size_is_known_to_be_the_total(make_bench, reading, changes):
    bench = make_bench(venue={"change_size": reading}, limits={"max_position_face": 150_000})
    bench.use(FOLLOW, FOLLOW)
    bench.live()
    bench.mark(ACME, 100.1)
    assert len(bench.priced()) == 1 + changes


def test_a_change_may_shrink_the_quote_and_never_grows_it(bench):
    bench.use("return Quote(99.5, face=50_000)", "return Quote(99.6, face=20_000 if view.quote.changes else 90_000)")
    bench.live()
    for price in (100.1, 100.2):
        bench.mark(ACME, price)
        bench.accept(bench.priced()[-1])
    assert [terms(each)[2] for each in bench.priced()] == ["50", "50", "20"]


@pytest.mark.parametrize(("filled", "withdrawn"), [(50, False), (60, True), (47, True)])
def test_a_remainder_that_the_minima_make_untradeable_is_withdrawn(bench, filled, withdrawn):
    quote = bench.accept(bench.quote(), minima=(50, 5, 20))
    bench.fill(quote, filled)
    assert len(bench.withdrawals()) == withdrawn


def test_the_minima_are_applied_to_a_fill_that_came_before_its_acknowledgement(bench):
    quote = bench.quote()
    bench.fill(quote, 60)
    assert not bench.withdrawals()
    bench.accept(quote, minima=(50, 5, 20))
    assert len(bench.withdrawals()) == 1


def test_an_accepted_quote_below_the_minima_stands_because_it_can_be_taken_whole(bench):
    bench.accept(bench.quote(size=25), minima=(100, 5, 20))
    assert (bench.withdrawals(), bench.state.on_the_book) == ([], 1)


@pytest.mark.parametrize(("wanted", "sizes"), [(73_000, ["100", "70"]), (49_000, ["100"])])
def test_a_change_is_rounded_down_to_the_minima_or_not_sent(bench, wanted, sizes):
    bench.use(FOLLOW, f"return Quote(view.fair.price - 0.25, face={wanted})")
    bench.accept(bench.quote(), minima=(50, 5, 20))
    bench.mark(ACME, 100.1)
    assert [terms(each)[2] for each in bench.priced()] == sizes


def test_minima_count_in_the_units_of_the_quote(make_bench):
    bench = make_bench(venue={"quote_units": "face"})
    quote = bench.accept(bench.quote(), minima=(50_000, 5_000, 20_000))
    bench.fill(quote, 50, tags={39: 1})
    assert not bench.withdrawals()


def test_under_the_total_model_a_partly_filled_quote_is_repriced_with_its_whole_size(make_bench):
    bench = make_bench(venue={"change_size": "total"})
    bench.use(FOLLOW, FOLLOW)
    bench.fill(bench.live(), 25)
    bench.mark(ACME, 100.1)
    change = bench.accept(bench.priced()[1])
    assert (terms(change), bench.state.working[ACME].bids) == ((BID, "99.850", "100"), 75_000)
    bench.fill(change, 75, 100)
    assert (bench.positions(), bench.state.on_the_book, bench.state.halt) == ({ACME: 100_000}, 0, None)


def test_under_the_total_model_a_size_that_has_already_traded_withdraws_the_quote(make_bench):
    bench = make_bench(venue={"change_size": "total"})
    bench.use(FOLLOW, "return Quote(view.fair.price - 0.25, face=20_000)")
    bench.fill(bench.live(), 25)
    bench.mark(ACME, 100.1)
    assert (len(bench.priced()), len(bench.withdrawals())) == (1, 1)


def test_under_cancel_on_fill_any_fill_ends_the_quote_and_the_rejected_withdrawal_is_routine(make_bench):
    bench = make_bench(venue={"change_size": "cancel-on-fill"}, limits={"max_rejects_per_minute": 1})
    bench.use(FOLLOW, FOLLOW)
    bench.fill(bench.live(), 25)
    bench.reject(bench.withdrawals()[0], "Unknown quote")
    bench.mark(ACME, 100.1)
    assert (len(bench.priced()), bench.state.on_the_book, bench.state.halt) == (1, 0, None)
    assert bench.positions() == {ACME: 25_000}
