"""Rejects, skipped messages, an unknown market and a venue that stops answering."""

import pytest

from tests.support.script import ACME, terms

FOLLOW = "return Quote(view.fair.price - 0.25)"


def alerts(bench, topic):
    return [alert.text for alert in bench.alerts if alert.topic == topic]


def reject_message(bench, message, msg_type="j"):
    bench.tell("rq", msg_type, [(45, message[34]), (58, "Bad party"), (372, "S"), (380, 5)])


@pytest.mark.parametrize("msg_type", ["j", "3"])
def test_a_message_reject_ends_the_quote_that_tag_45_names_and_no_other(bench, msg_type):
    first, second = bench.quote(), bench.quote()
    reject_message(bench, first, msg_type)
    assert list(bench.state.rfos) == [second[131]]
    words = "Bad party; conditionally required field missing (380=5); Quote (372=S)"
    assert first[117] in alerts(bench, "reject")[0]
    assert words in str(bench.story(first[131]))


def test_a_message_reject_of_a_change_leaves_the_old_price_live(bench):
    bench.use(FOLLOW, FOLLOW)
    quote = bench.live()
    bench.mark(ACME, 100.1)
    reject_message(bench, bench.priced()[1])
    rfo = bench.state.rfos[quote[131]]
    assert (rfo.phase, str(rfo.quote.price)) == ("live", terms(quote)[1])


def test_a_message_reject_of_a_withdrawal_leaves_the_quote_live_and_it_is_repeated(bench):
    bench.live()
    bench.wait(29.001)
    reject_message(bench, bench.withdrawals()[0])
    bench.wait(2.1)
    assert (bench.state.on_the_book, len(bench.withdrawals())) == (1, 2)


def test_a_sequence_reset_that_is_no_gap_fill_records_the_range_and_halts(bench):
    quote, number = bench.live(), bench.numbers["tr"] + 1
    bench.tell("tr", "4", [(36, number + 6), (123, "N")])
    assert f"on TR the venue skipped messages {number} to {number + 5}" in alerts(bench, "halt")[0]
    assert bench.withdrawals(quote)
    bench.restart(connect=False)
    assert (bench.state.halt is not None, bench.state.numbers["tr"]) == (True, number + 5)


@pytest.mark.parametrize(("ahead", "flag"), [(6, "Y"), (0, "N")])
def test_a_gap_fill_or_a_reset_that_skips_nothing_is_routine(bench, ahead, flag):
    bench.tell("tr", "4", [(36, bench.numbers["tr"] + 1 + ahead), (123, flag)])
    assert bench.state.halt is None


def test_a_reset_flag_that_we_did_not_ask_for_halts(bench):
    bench.live()
    bench.drop("rq")
    expected, bench.numbers["rq"] = bench.numbers["rq"] + 1, 0
    bench.tell("rq", "A", [(141, "Y")])
    assert f"(141=Y), which skips any messages from {expected} on" in bench.state.halt.reason


def test_a_market_state_that_stays_unknown_after_the_logon_raises_one_alert(bench):
    bench.drop("tr")
    bench.up.add("tr")
    bench.wire.on_logon("tr")
    bench.step()
    bench.wait(9)
    assert not alerts(bench, "market")
    bench.wait(100)
    assert len(alerts(bench, "market")) == 1


def test_pricing_stops_after_a_second_without_an_acknowledgement_and_restarts_once_every_quote_has_one(bench):
    bench.answers_probes = False
    first = bench.quote()
    bench.wait(0.9)
    second = bench.quote()
    bench.wait(0.2)
    assert (bench.reason(), len(alerts(bench, "venue"))) == ("venue silent", 1)
    bench.accept(first)
    assert bench.reason() == "venue silent"
    bench.accept(second)
    assert (bench.reason(), bench.state.halt) == (None, None)


def test_a_venue_that_reads_one_quote_in_the_middle_of_a_stall_does_not_put_off_the_reset(bench):
    bench.answers_probes = False
    first, _ = bench.quote(), bench.quote()
    bench.wait(2.5)
    bench.accept(first)
    bench.wait(0.6)
    assert "rq" not in bench.up


def test_the_link_is_dropped_after_three_seconds_even_if_the_venue_still_reports_fills_and_removals(bench):
    old = bench.live()
    bench.answers_probes = False
    bench.quote()
    bench.wait(1.5)
    bench.fill(old, 10)
    bench.answer(old, 1, {117: f"{old[117]}-CANCEL"})
    bench.wait(1.6)
    assert "quotes went unacknowledged for 3 s" in alerts(bench, "session")[0]
    bench.answers_probes = True
    bench.log_in("rq", "tr")
    assert (bench.reason(), bench.state.halt) == (None, None)


@pytest.mark.parametrize(("reads_at_once", "valid"), [(True, 4), (False, 20)])
def test_a_venue_that_is_slow_on_a_long_list_trips_nothing(bench, reads_at_once, valid):
    bench.answers_probes = reads_at_once
    for quote in [bench.quote(size=10, valid=valid, firm=60) for _ in range(24)]:
        bench.wait(0.45)
        bench.accept(quote)
    bench.wait(10)
    assert (bench.alerts, bench.reason()) == ([], None)


@pytest.mark.parametrize(("unanswered", "reason"), [(1, None), (11, "venue silent")])
def test_a_heartbeat_excuses_a_lost_acknowledgement_but_not_many(bench, unanswered, reason):
    for _ in range(unanswered):
        bench.quote(size=10)
    bench.wait(2)
    assert bench.reason() == reason


def test_a_reset_by_one_number_halts_because_that_number_may_be_a_lost_fill(bench):
    number = bench.numbers["rq"] + 1
    bench.tell("rq", "4", [(36, number + 1), (123, "N")])
    assert f"skipped messages {number} to {number}" in bench.state.halt.reason


def test_pricing_stops_while_the_venue_is_so_far_behind_that_quotes_miss_their_deadline(bench):
    bench.answers_probes, reasons = False, []
    for quote in [bench.quote(size=10) for _ in range(6)]:
        bench.wait(0.9)
        reasons.append([obstacle.reason for obstacle in bench.state.obstacles()])
        bench.accept(quote)
    assert reasons == [[]] * 4 + [["venue silent"]] * 2
    assert (bench.reason(), bench.up, bench.alerts) == (None, {"rq", "tr"}, [])


def test_an_acknowledgement_of_somebody_elses_order_does_not_hide_the_silence(bench):
    bench.answers_probes = False
    bench.quote()
    for _ in range(3):
        bench.wait(0.4)
        bench.tell("tr", "8", [(11, "SCREEN-1"), (39, 0), (150, 0)])
    assert bench.reason() == "venue silent"


def test_withdrawals_that_are_confirmed_slowly_with_the_cancel_suffix_trip_nothing(bench):
    for _ in range(6):
        bench.live(size=10)
    bench.answers_probes = False
    bench.wait(29)
    for quote in bench.withdrawals():
        bench.wait(0.3)
        bench.answer(quote, 1, {117: f"{quote[117]}-CANCEL"})
    bench.answers_probes = True
    bench.wait(10)
    assert bench.alerts == []


@pytest.mark.parametrize("together", [1, 2])
@pytest.mark.parametrize(("reading", "reason"), [(True, None), (False, "venue silent")])
def test_reports_of_expiry_do_not_hide_a_venue_that_has_stopped_reading(bench, together, reading, reason):
    rounds = []
    for _ in range(3):
        rounds.append([bench.live(size=10, valid=4, firm=6) for _ in range(together)])
        bench.wait(0.4)
    bench.answers_probes = reading
    for quotes in rounds:
        while not bench.withdrawals(quotes[-1]):
            bench.wait(0.05)
        for quote in quotes:
            bench.answer(quote, 1, {117: f"{quote[117]}-CANCEL"})
    bench.wait(0.3)
    assert bench.reason() == reason


def test_a_lone_cancel_report_is_confirmed_ahead_of_a_long_run_of_withdrawals(bench):
    first = bench.live(size=10, valid=4, firm=6)
    bench.wait(0.4)
    for _ in range(6):
        bench.live(size=10, valid=4, firm=6)
    bench.wait(9.7)
    bench.answer(first, 1, {117: f"{first[117]}-CANCEL"})
    bench.wait(0.35)
    bench.answers_probes = False
    for quote in bench.withdrawals()[3:]:
        bench.wait(0.3)
        bench.answer(quote, 1, {117: f"{quote[117]}-CANCEL"})
    assert (len(bench.withdrawals()), bench.alerts) == (7, [])
