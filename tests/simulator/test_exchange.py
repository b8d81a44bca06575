"""Requests, and what the venue answers to quotes."""

from dataclasses import fields
from datetime import UTC, datetime, timedelta
from math import floor, inf

import pytest

from bot.simulator.scenario import VenueBehaviour
from bot.simulator.universe import made_up_bonds
from tests.simulator.dealer import BOND, DAY, START, Dealer, losing, whole, winning


def moment(text):
    return datetime.strptime(text + ("Z" if "." in text else ".0Z"), "%Y%m%d-%H:%M:%S.%f%z")


def test_request_by_default_has_our_side_and_whole_seconds_in_new_york_time():
    dealer = Dealer()
    request = dealer.request(whole)
    sent = next(message for message in dealer.received if message.get(131) == request.id)
    assert sent.session == "rq"
    assert sent.of(146, 55, 48, 22, 460, 54, 38) == ("1", BOND.id, BOND.id, "4", "3", "1", "100")
    assert (request.valid_until, request.expires) == (floor(request.at) + 5, floor(request.at) + 30)
    assert (moment(sent[62]) + timedelta(hours=4)).timestamp() == request.valid_until
    assert moment(sent[126]) - moment(sent[62]) == timedelta(seconds=25)


def test_deadlines_in_utc_with_milliseconds_keep_the_whole_window():
    behaviour = {"deadline_zone": "utc", "deadline_form": "milliseconds"}
    dealer = Dealer(behaviour=behaviour, collection_seconds=0.5, firm_seconds=1)
    dealer.request()
    sent = dealer.received[-1]
    assert moment(sent[62]) - moment(sent[52]) == timedelta(seconds=0.5)
    assert moment(sent[126]) - moment(sent[62]) == timedelta(seconds=1)


@pytest.mark.parametrize(
    ("behaviour", "expected"),
    [
        ({"deadline_form": "absent"}, {62: None, 126: None}),
        ({"units": "face"}, {38: "100000"}),
        ({"id_source": "cusip"}, {55: BOND.cusip, 48: BOND.cusip, 22: "1"}),
        ({"id_source": "figi"}, {55: BOND.figi, 48: BOND.figi, 22: "A"}),
    ],
)
def test_request_follows_the_venue_behaviour(behaviour, expected):
    dealer = Dealer(behaviour=behaviour)
    request = dealer.request(whole)
    sent = next(message for message in dealer.received if message.get(131) == request.id)
    assert {tag: sent.get(tag) for tag in expected} == expected


def test_behaviours_drawn_from_seeds_repeat_and_vary_in_every_respect():
    drawn = [VenueBehaviour.drawn(seed) for seed in range(30)]
    assert drawn[7] == VenueBehaviour.drawn(7)
    assert all(len({getattr(each, field.name) for each in drawn}) > 1 for field in fields(VenueBehaviour))


def test_quote_is_acknowledged_changed_in_place_and_withdrawn():
    dealer = Dealer()
    request = dealer.request(whole)
    (accepted,) = dealer.quote(request, 97.5)
    assert accepted.of(35, 297, 117, 54, 132, 134, 448) == ("AI", "0", "Q1", "1", "97.5", "100", "OYLD")
    (changed,) = dealer.quote(request, 97.25, 40)
    assert changed.of(297, 132, 134) == ("0", "97.25", "40")
    assert (dealer.records.resting["Q1"].price, dealer.records.resting["Q1"].left) == (97.25, 40_000)
    (cancelled,) = dealer.quote(request, 0, 0)
    assert cancelled.of(297, 117) == ("1", "Q1")
    assert not dealer.records.resting
    assert [(each.kind, each.at, each.face) for each in dealer.records.messages] == [
        ("new", request.at, 100_000),
        ("change", request.at, 40_000),
        ("withdrawal", request.at, 0),
    ]


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({131: "RFO-0"}, "Unknown or expired request"),
        ({54: 2, 133: 100, 135: 100}, "Wrong side"),
        ({54: 7}, "Wrong side"),
        ({48: "US023135CF19"}, "Wrong security"),
        ({132: 93}, "The price is outside the band"),
        ({132: 107}, "The price is outside the band"),
        ({132: "NaN"}, "The price is outside the band"),
        ({134: 101}, "Bad quantity"),
        ({134: 0}, "Bad quantity"),
        ({134: 2.5}, "Bad quantity"),
        ({134: "lots"}, "Bad quantity"),
        ({452: 4}, "A QuoteID and a client ID are required"),
        ({132: 0, 134: 0}, "The quote is unknown"),
    ],
)
def test_bad_quote_is_rejected_with_its_reason_and_does_not_rest(changes, text):
    dealer = Dealer()
    (report,) = dealer.quote(dealer.request(whole), 99, changes=changes)
    assert report.of(35, 297, 117, 58) == ("AI", "5", "Q1", text)
    assert (dealer.records.resting, dealer.records.messages[0].rejection) == ({}, text)


def test_quote_at_the_end_of_collection_is_late_and_one_just_before_is_not():
    dealer = Dealer()
    request = dealer.request(whole)
    dealer.wait(request.valid_until - 0.001)
    assert dealer.quote(request, losing(request))[0][297] == "0"
    dealer.wait(request.valid_until)
    assert dealer.quote(request, 99, quote_id="Q2")[0].of(297, 58) == ("5", "Too late: collection has ended")


def test_rejected_change_leaves_the_old_price_and_size():
    dealer = Dealer()
    request = dealer.request(whole)
    dealer.quote(request, 97.5)
    assert dealer.quote(request, 98, 101)[0][297] == "5"
    assert (dealer.records.resting["Q1"].price, dealer.records.resting["Q1"].left) == (97.5, 100_000)


def test_withdrawal_of_a_filled_quote_is_rejected():
    dealer = Dealer()
    request = dealer.request(whole)
    dealer.quote(request, winning(request))
    dealer.wait(request.expires)
    assert dealer.quote(request, 0, 0)[0].of(297, 58) == ("5", "The quote has already traded")


def test_quote_units_of_face_take_dollars():
    dealer = Dealer(behaviour={"quote_units": "face"})
    request = dealer.request(whole)
    assert dealer.quote(request, 97, 100)[0][58] == "Bad quantity"
    assert dealer.quote(request, 97, 100_000)[0].of(297, 134) == ("0", "100000")


def test_automatic_removal_reports_with_a_suffix_just_after_expiry():
    dealer = Dealer()
    request = dealer.request(whole)
    dealer.quote(request, 97)
    (report,) = dealer.reports(request.expires + 1)
    assert report.of(297, 117, 131, 132, 134) == ("1", "Q1-CANCEL", request.id, "97", "100")
    assert (report.at, report.all(452)) == (request.expires + 0.001, ["4"])
    assert dealer.quote(request, 0, 0)[0].of(297, 58) == ("5", "The quote is cancelled")


def test_without_automatic_removal_a_quote_rests_until_withdrawn():
    dealer = Dealer(behaviour={"automatic_removal": False})
    request = dealer.request(whole)
    dealer.quote(request, 97)
    assert dealer.reports(request.expires + 100) == []
    assert dealer.quote(request, 98)[0][58] == "Too late: the firm window has ended"
    assert dealer.quote(request, 0, 0)[0][297] == "1"


@pytest.mark.parametrize("lost", ["rq", "tr", "dc"])
@pytest.mark.parametrize("reading", ["rq", "tr", "either"])
def test_disconnect_cancels_quotes_as_the_venue_behaviour_says(reading, lost):
    dealer = Dealer(sessions=("rq", "tr", "dc"), behaviour={"cancels_on_loss_of": reading})
    dealer.quote(dealer.request(), 100)
    dealer.link.log_out(lost, dealer.now)
    cancelled = lost != "dc" and reading in (lost, "either")
    assert dealer.records.quotes["Q1"].ending == ("disconnect" if cancelled else None)
    assert dealer.wait() == []


def test_quote_while_tr_is_down_is_rejected():
    dealer = Dealer(sessions=("rq",))
    assert dealer.quote(dealer.request(), 100)[0][58] == "The subscriber is not logged on to TR"


def test_halt_cancels_quotes_stops_requests_and_recovers_by_stages():
    request = Dealer().request(whole)
    begins = request.at - START + 1
    dealer = Dealer(halts=((begins, begins + 100),), behaviour={"reports_mass_cancels": True})
    dealer.quote(dealer.request(whole), winning(request))
    (report,) = dealer.reports(request.at + 2)
    assert report.of(297, 117) == ("1", "Q1-CANCEL")
    assert dealer.quote(request, 100, quote_id="Q2")[0][58] == "The market is not open"
    assert dealer.request().at > request.at + 101
    assert [(each.session, each[340]) for each in dealer.received if each[35] == "h"] == [("tr", n) for n in "21342"]
    assert (dealer.records.quotes["Q1"].ending, dealer.records.fills) == ("halt", {})


@pytest.mark.parametrize(
    ("signal", "types", "logged_on"),
    [("status", "h", {"rq", "tr"}), ("cancel_all", "hZ", {"rq", "tr"}), ("logout", "h5", {"rq"})],
)
def test_halt_is_signalled_as_the_venue_behaviour_says(signal, types, logged_on):
    dealer = Dealer(halts=((5, 50),), requests_per_second=0, behaviour={"halt_signal": signal})
    dealer.wait()
    assert "".join(message[35] for message in dealer.wait(START + 6)) == types
    assert dealer.link.logged_on == logged_on


def test_cancel_all_in_market_hours_cancels_and_switches_the_account_off():
    dealer = Dealer()
    request = dealer.request()
    dealer.quote(request, 100)
    dealer.send("tr", "Z", [(117, "Z1"), (298, 4)])
    assert dealer.records.quotes["Q1"].ending == "cancel all"
    assert dealer.quote(request, 100, quote_id="Q2")[0][58] == "The account is switched off after Cancel All"


def test_cancel_all_while_closed_leaves_the_account_on():
    dealer = Dealer(closes=((0, 60),))
    dealer.send("tr", "Z", [(117, "Z1"), (298, 4)])
    request = dealer.request()
    assert request.at > START + 60
    assert dealer.quote(request, 100)[0][297] == "0"


@pytest.mark.parametrize(("kind", "last"), [("y", [None] * 3), ("AA", ["N", "N", "Y"])])
def test_security_list_comes_in_fragments_of_ten(kind, last):
    bonds = list(made_up_bonds(23, 1, DAY))
    dealer = Dealer(bonds, behaviour={"security_list": kind})
    dealer.wait()
    fragments = dealer.send("tr", "x", [(320, "L1"), (559, 4)])
    assert [each.of(35, 146, 320, 393, 560) for each in fragments] == [
        (kind, count, "L1", "23", "0") for count in ("10", "10", "3")
    ]
    assert [each.get(893) for each in fragments] == last
    assert [name for each in fragments for name in each.all(48)] == [bond.id for bond, _ in bonds]


@pytest.mark.parametrize(("kind", "details"), [("j", ("S", "0")), ("3", (None, None))])
def test_garbled_quote_is_rejected_by_its_sequence_number_and_changes_nothing(kind, details):
    dealer = Dealer()
    request = dealer.request(whole)
    dealer.quote(request, 97)
    dealer.exchange.garble_next(kind)
    (reject,) = dealer.quote(request, 0, 0)
    assert reject.of(35, 45, 372, 380) == (kind, "3", *details)
    assert "Q1" in dealer.records.resting
    assert dealer.quote(request, 0, 0)[0][297] == "1"


def test_order_gets_a_business_reject():
    dealer = Dealer()
    dealer.wait()
    assert dealer.send("tr", "D", [(11, "O1")])[0].of(35, 372, 380) == ("j", "D", "3")


def test_exchange_without_bonds_never_needs_waking():
    assert Dealer([]).exchange.next_due == inf


def test_restart_a_moment_later_with_the_same_seed_repeats_no_id():
    ids = []
    for start in (START, START + 0.01):
        dealer = Dealer(start=start, sessions=("rq", "tr", "ob"))
        request = dealer.request(whole)
        dealer.quote(request, winning(request))
        dealer.wait(request.expires)
        ids.append({value for each in dealer.received for tag, value in each.fields if tag in (17, 23, 37, 131, 693)})
    assert len(ids[0]) > 20
    assert not ids[0] & ids[1]


def test_fill_on_a_saturday_night_before_a_holiday_settles_on_tuesday():
    dealer = Dealer(start=datetime(2026, 5, 24, 3, tzinfo=UTC).timestamp())
    request = dealer.request(whole)
    dealer.quote(request, winning(request))
    assert dealer.reports(request.valid_until)[0][64] == "20260526"
