"""Promise 6: every fill exactly once."""

from datetime import date
from decimal import Decimal

import pytest

from bot.model.commands import Resume
from tests.support.script import ACME, BID, NOTE, OFFER, stamp


def test_a_fill_is_booked_with_its_money_and_ends_the_quote(bench):
    quote = bench.live()
    exec_id = dict(bench.fill(quote))[17]
    [trade] = bench.trades()
    kept = ["trade_id", "rfo_id", "face", "price", "accrued", "net_money", "fees", "settles", "contra"]
    money = [Decimal("99.75"), Decimal("373.45"), Decimal("100123.45"), Decimal("3.5")]
    assert [trade[name] for name in kept] == [exec_id, quote[131], 100_000, *money, date(2027, 1, 13), "BAST"]
    bench.wait(60)
    assert (bench.withdrawals(), bench.state.working, bench.story(exec_id).outcome) == ([], {}, "filled")


def test_a_sale_lowers_the_position(bench):
    bench.hold({ACME: 150_000})
    bench.fill(bench.live(OFFER))
    assert bench.positions() == {ACME: 50_000}


def test_a_fill_may_come_ahead_of_the_acceptance(bench):
    quote = bench.quote()
    bench.fill(quote)
    bench.accept(quote)
    assert (bench.positions(), bench.state.rfos, bench.state.halt) == ({ACME: 100_000}, {}, None)


def test_the_rest_of_a_partly_filled_quote_is_withdrawn_and_its_closing_reports_book_nothing(bench):
    quote = bench.live()
    bench.fill(quote, 40)
    assert bench.state.working[ACME].bids == 60_000
    bench.wait(29)
    bench.report(quote, {150: 0, 39: 4, 32: 0, 31: 0, 14: 40, 60: stamp(bench.now())})
    bench.ticket(quote, 40)
    bench.wait(60)
    assert (bench.positions(), len(bench.withdrawals()), bench.state.halt) == ({ACME: 40_000}, 1, None)


def test_copies_and_resends_book_nothing_even_after_a_restart(bench):
    fill = bench.fill(bench.live(), 40)
    bench.tell("tr", "8", fill)
    bench.tell("dc", "8", fill)
    bench.restart()
    bench.tell("rq", "8", fill, {43: "Y", 122: stamp(bench.now())})
    assert (bench.positions(), len(bench.trades()), bench.state.halt) == ({ACME: 40_000}, 1, None)


def test_a_fill_that_first_arrives_as_a_resend_after_the_weekend_is_booked_as_ours(bench):
    quote, then = bench.live(), stamp(bench.now())
    bench.engine.commit()
    bench.pause(3 * 86400)
    bench.restart()
    bench.fill(quote, header={43: "Y", 122: then})
    assert (bench.positions(), bench.state.halt) == ({ACME: 100_000}, None)


def test_a_correction_restates_the_trade_days_later_and_a_bust_of_it_alerts(bench):
    quote = bench.live()
    fill = bench.fill(quote)
    bench.ticket(quote, 100)
    bench.wait(5 * 86400)
    correction = bench.correct(fill, 80, "99.5")
    assert [(trade["face"], trade["price"]) for trade in bench.trades()] == [(80_000, Decimal("99.5"))]
    bench.tell("dc", "8", correction)
    assert bench.positions() == {ACME: 80_000}
    bust = bench.bust(correction)
    assert (bench.positions(), [alert.topic for alert in bench.alerts]) == ({}, ["bust"])
    assert bench.story(dict(bust)[17]).rfo_id == quote[131]


def test_a_busted_purchase_withdraws_the_offer_that_stood_on_it(bench):
    fill = bench.fill(bench.live())
    offer = bench.live(OFFER)
    bench.bust(fill)
    assert len(bench.withdrawals(offer)) == 1


def test_a_ticket_ahead_of_its_fills_counts_against_the_limits_and_halts_if_they_never_come(make_bench):
    bench = make_bench(limits={"max_position_face": 150_000})
    bench.ticket(bench.live(), 100)
    bench.wait(29.9)
    assert (bench.reason(), bench.positions()) == ("max_position_face", {})
    bench.wait(0.2)
    assert "gives 100,000 face, and its fills 0" in bench.state.halt.reason
    bench.command(Resume("asked the venue"))
    assert bench.reason() is None


def test_a_ticket_for_less_than_its_fills_halts_even_across_a_restart(bench):
    quote = bench.live()
    bench.fill(quote, 40)
    bench.ticket(quote, 30)
    bench.engine.commit()
    bench.restart()
    bench.wait(31)
    assert ("gives 30,000 face" in bench.state.halt.reason, bench.positions()) == (True, {ACME: 40_000})


def test_a_resume_settles_a_ticket_that_halted_an_earlier_run(bench):
    bench.ticket(bench.live(), 100)
    bench.wait(31)
    bench.restart()
    bench.command(Resume("asked the venue"))
    bench.wait(60)
    assert (bench.state.halt, bench.state.breaks, bench.state.working) == (None, {}, {})


@pytest.mark.parametrize("change", [{37: "OTHER"}, {11: "THEIRS"}, {11: None, 37: None}])
def test_a_copy_that_names_the_order_differently_books_nothing(bench, change):
    quote = bench.live()
    bench.fill(quote, 40, session="dc", tags={17: dict(bench.fill(quote, 40))[17], **change})
    assert (bench.positions(), bench.state.halt) == ({ACME: 40_000}, None)


def test_an_exec_id_that_is_used_again_for_another_quote_halts(bench):
    for quote in (bench.live(), bench.live()):
        bench.fill(quote, tags={17: "SAME"})
    assert "on two different reports" in bench.state.halt.reason


def test_a_bust_that_names_the_ticket_halts(bench):
    quote = bench.live()
    bench.fill(quote)
    bench.bust(bench.ticket(quote, 100))
    bench.wait(31)
    assert "a fill that we have not seen" in bench.state.halt.reason


def test_a_bust_of_a_fill_that_never_comes_halts(bench):
    bench.bust(bench.fill(bench.live(), session=None))
    bench.wait(31)
    assert "a fill that we have not seen" in bench.state.halt.reason


@pytest.mark.parametrize("status", [4, 5])
def test_an_undocumented_form_of_150_f_is_flagged_and_not_booked(bench, status):
    quote = bench.live()
    bench.fill(quote, 40)
    bench.fill(quote, 40, tags={39: status})
    assert (bench.positions(), [alert.topic for alert in bench.alerts]) == ({ACME: 40_000}, ["odd report"])


@pytest.mark.parametrize(
    ("tags", "positions"),
    [
        ({11: "NOT-OURS"}, {ACME: 100_000}),
        ({54: 2}, {ACME: -100_000}),
        ({48: NOTE, 55: NOTE}, {NOTE: 100_000}),
        ({32: 100_000, 14: 100_000}, {ACME: 100_000_000}),
    ],
    ids=["no such quote", "other side", "other bond", "other units"],
)
def test_a_fill_that_matches_no_quote_is_booked_and_halts(bench, tags, positions):
    other = bench.live(bond=NOTE)
    exec_id = dict(bench.fill(bench.live(), tags=tags))[17]
    assert (bench.positions(), len(bench.withdrawals(other)), bench.reason()) == (positions, 1, "halted")
    assert bench.story(exec_id).outcome == "filled"


def test_a_fill_for_more_than_its_quote_points_to_the_units(bench):
    bench.fill(bench.live(), tags={32: 100_000, 14: 100_000})
    assert "100,000,000 face has traded on a quote for 100,000; check venue.units" in bench.state.halt.reason


@pytest.mark.parametrize(
    ("side", "price", "alerts"), [(BID, "99.751", 1), (BID, "99.7", 0), (OFFER, "100.249", 1), (OFFER, "100.3", 0)]
)
def test_a_fill_at_a_worse_price_than_we_quoted_is_booked_with_one_alert(bench, side, price, alerts):
    bench.hold({ACME: 100_000})
    bench.tell("dc", "8", bench.fill(bench.live(side), 40, tags={31: price}))
    assert [trade["price"] for trade in bench.trades()] == [Decimal(price)]
    assert ["worse than our" in alert.text for alert in bench.alerts] == [True] * alerts


def test_a_correction_to_more_than_we_quoted_is_booked_with_an_alert(bench):
    fill = bench.fill(bench.live(), 40)
    bench.correct(fill, 100, "99.75")
    assert bench.alerts == []
    bench.correct(fill, 101, "99.75")
    [alert] = bench.alerts
    assert (bench.positions(), "101,000 face has traded on a quote for 100,000" in alert.text) == (
        {ACME: 101_000},
        True,
    )


def test_a_fill_from_the_venues_own_screen_is_booked_and_does_not_halt(bench):
    bench.fill(bench.quote() | {117: "GUI-1"}, party=[(448, "ViaInterface"), (452, 24)])
    assert (bench.positions(), bench.reason()) == ({ACME: 100_000}, None)


@pytest.mark.parametrize("tags", [{32: "lots"}, {31: None}, {17: None}, {54: 7}, {32: 0}, {150: 2}])
def test_a_fill_that_cannot_be_read_halts(bench, tags):
    bench.fill(bench.live(), tags=tags)
    assert "cannot be read" in bench.state.halt.reason


def test_a_damaged_detail_does_not_lose_the_fill(bench):
    bench.fill(bench.live(), tags={64: "soon", 118: "n/a", 60: "noon"})
    assert (bench.positions(), bench.state.halt) == ({ACME: 100_000}, None)


def test_a_trade_keeps_what_a_back_office_needs_to_report_it(bench):
    parties = [(802, 1), (523, "THEIRS"), (803, 10), (448, "0443"), (452, 18)]
    parties += [(448, "WOOD"), (452, 4), (802, 1), (523, "OURS"), (804, 10)]
    bench.fill(bench.live(), tags={381: "99750.00", 236: "5.0512"}, party=parties)
    [trade] = bench.trades()
    assert (trade["contra"], trade["contra_clearer"]) == ("BAST", "0443")
    assert (trade["contra_account"], trade["clearing_account"]) == ("THEIRS", "OURS")
    assert (trade["principal"], trade["yield"]) == (99_750, Decimal("5.0512"))
