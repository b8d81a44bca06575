"""Who trades, and what is reported."""

from collections import Counter, deque
from dataclasses import asdict
from decimal import Decimal
from random import Random

import pytest

from bot.simulator.scenario import VenueBehaviour
from bot.simulator.universe import made_up_bonds
from tests.simulator.dealer import BOND, DAY, Dealer, in_part, in_two_parts, losing, whole, winning


def traded(where, **options):
    dealer = Dealer(**options)
    request = dealer.request(where)
    dealer.quote(request, 100 + 2 * request.sign)
    return dealer, request, dealer.reports(request.expires + 60)


def test_fill_carries_the_money_and_is_followed_by_a_ticket_without_time_or_contra():
    dealer, request, (fill, ticket) = traded(lambda request: whole(request) and request.contra == "OYLD")
    assert fill.at == request.valid_until
    assert fill.of(150, 39, 11, 54, 31, 32, 14, 151, 6) == (
        "F",
        "2",
        "Q1",
        "1",
        "102",
        "100",
        "100",
        "0",
        "102",
    )
    # 70 days of a 6% coupon on 30/360, ten cents a bond, and a dollar for clearing.
    assert fill.of(64, 381, 159, 118) == ("20260325", "102000.00", "1166.67", "103177.67")
    assert (fill.all(137), fill.all(139)) == (["10.00", "1.00"], ["8", "12"])
    assert (fill.all(448), fill.all(452)) == (["Dealer", "OYLD", "OYLD", "9900"], ["3", "1", "17", "18"])
    assert fill.of(802, 523, 803) == ("1", "OYLD-001", "10")
    assert float(fill[236]) == pytest.approx(5.729, abs=0.005)
    assert ticket.of(150, 39, 32, 14, 118, 60, 37) == ("F", "2", "100", "100", "103177.67", None, fill[37])
    assert (ticket.all(452), ticket[17] == fill[17]) == (["3", "1"], False)
    assert (dealer.records.positions, list(dealer.records.fills)) == ({BOND.id: 100_000}, [fill[17]])


def test_sale_shortens_the_position_and_has_its_fees_taken_off():
    dealer, _, (fill, _) = traded(
        lambda request: (
            (request.sign, request.face, request.reserve_steps[0].face, request.contra)
            == (-1, 100_000, 100_000, "FAKE")
        ),
        behaviour={"units": "face"},
    )
    assert fill.of(54, 31, 32, 118) == ("2", "98", "100000", "99156.55")
    assert (fill.all(137), fill.all(139)) == (["10.00", "0.12"], ["8", "1"])
    assert dealer.records.positions == {BOND.id: -100_000}


@pytest.mark.parametrize("reading", ["own", "total"])
def test_second_fill_comes_in_the_firm_window_with_32_as_the_venue_behaviour_says(reading):
    _, request, (first, final, ticket) = traded(in_two_parts, behaviour={"final_fill": reading})
    part, size = request.reserve_steps[0].face // 1000, request.face // 1000
    assert first.of(39, 32, 14, 151) == ("1", str(part), str(part), str(size - part))
    assert final.of(39, 32, 14) == ("2", str(size if reading == "total" else size - part), str(size))
    assert request.valid_until < final.at < request.expires
    assert Decimal(ticket[118]) == Decimal(first[118]) + Decimal(final[118])


@pytest.mark.parametrize(
    ("behaviour", "types"),
    [({}, ("0", "4")), ({"ticket_type": "F", "rest_cancelled_type": "4"}, ("4", "F"))],
)
def test_partial_fill_ends_with_the_rest_cancelled_and_a_ticket(behaviour, types):
    _, request, (fill, removal, rest, ticket) = traded(in_part, behaviour=behaviour)
    assert removal.of(35, 297, 134) == ("AI", "1", fill[151])
    assert rest.of(150, 39, 32, 14, 151) == (types[0], "4", "0", fill[32], "0")
    assert ticket.of(150, 39, 32, 41) == (types[1], "4", str(request.reserve_steps[0].face // 1000), "Q1")


@pytest.mark.parametrize(
    ("reading", "sessions"), [("rq", ["rq", "dc"]), ("tr", ["tr", "dc"]), ("both", ["rq", "tr", "dc"])]
)
def test_fill_and_ticket_go_to_each_session_under_one_exec_id(reading, sessions):
    *_, reports = traded(whole, sessions=("rq", "tr", "dc"), behaviour={"fills_on": reading})
    assert [each.session for each in reports] == sessions * 2
    assert [each[17] for each in reports] == [reports[0][17]] * len(sessions) + [reports[-1][17]] * len(sessions)


def test_all_or_none_is_not_filled_in_part():
    dealer = Dealer()
    request = dealer.request(in_part)
    dealer.quote(request, winning(request), changes={735: 1, 695: "A"})
    assert [each[35] for each in dealer.reports(request.expires + 1)] == ["AI"]


@pytest.mark.parametrize(("better_by", "filled"), [(0.001, 100_000), (-0.001, 0)])
def test_price_must_beat_the_best_rival(better_by, filled):
    def contested(request):
        best = max(request.rivals, key=lambda rival: rival.price, default=None)
        return whole(request) and best and best.face == request.face and best.price > request.reserve_steps[0].reserve

    dealer = Dealer()
    request = dealer.request(contested)
    dealer.quote(request, max(rival.price for rival in request.rivals) + better_by)
    dealer.wait(request.expires)
    assert dealer.records.quotes["Q1"].filled == filled


@pytest.mark.parametrize(("better_by", "filled"), [(0, 100_000), (-0.001, 0)])
def test_price_must_meet_the_reserve(better_by, filled):
    dealer = Dealer()
    request = dealer.request(lambda request: whole(request) and not request.rivals)
    dealer.quote(request, request.reserve_steps[-1].reserve + better_by)
    dealer.wait(request.expires)
    assert dealer.records.quotes["Q1"].filled == filled


def test_change_that_crosses_the_reserve_in_the_firm_window_trades_at_once():
    dealer = Dealer()
    request = dealer.request(lambda request: whole(request) and not request.rivals)
    dealer.quote(request, losing(request))
    assert dealer.reports(request.valid_until + 1) == []
    assert [each.of(35, 32) for each in dealer.quote(request, 102)] == [
        ("AI", None),
        ("8", "100"),
        ("8", "100"),
    ]


@pytest.mark.parametrize("reading", ["remainder", "total"])
def test_size_in_a_change_after_a_fill_follows_the_venue_behaviour(reading):
    dealer = Dealer(behaviour={"change_size": reading})
    request = dealer.request(lambda request: in_part(request) and request.reserve_steps[0].face < request.face / 3)
    dealer.quote(request, winning(request))
    dealer.wait(request.valid_until)
    filled = request.reserve_steps[0].face
    dealer.quote(request, 99, 2 * filled // 1000)
    assert dealer.records.resting["Q1"].left == (filled if reading == "total" else 2 * filled)


def test_under_cancel_on_fill_a_partial_fill_ends_the_quote():
    dealer, request, (fill, rest, ticket) = traded(in_two_parts, behaviour={"change_size": "cancel-on-fill"})
    assert [each.of(39, 14) for each in (fill, rest, ticket)] == [(status, fill[32]) for status in "144"]
    assert (ticket.at, dealer.records.quotes["Q1"].ending) == (request.valid_until, "cancel on fill")


@pytest.mark.parametrize(
    ("fate", "restated", "position"),
    [
        ("bust", ("H", "102", "100", "0"), 0),
        ("repriced", ("G", "101.95", "100", "100"), 100_000),
        ("resized", ("G", "102", "50", "50"), 50_000),
    ],
)
def test_amendment_comes_later_on_tr_and_dc_and_restates_the_venues_records(fate, restated, position):
    dealer, _, reports = traded(
        lambda request: whole(request) and request.fate == fate, sessions=("rq", "tr", "dc"), amended_share=1
    )
    fill, amendments = reports[0], reports[-2:]
    assert [(each.session, each.at, *each.of(19, 39)) for each in amendments] == [
        (session, fill.at + 25, fill[17], "B") for session in ("tr", "dc")
    ]
    assert amendments[0].of(150, 31, 32, 14) == restated
    assert dealer.records.positions == {BOND.id: position}
    assert sum(each.face for each in dealer.records.fills.values()) == position


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_reports_to_a_careless_dealer_add_up_to_the_venues_records_under_any_behaviour(seed):
    random, behaviour = Random(seed), VenueBehaviour.drawn(seed)
    dealer = Dealer(
        list(made_up_bonds(8, seed, DAY)),
        ("rq", "tr", "dc", "md"),
        behaviour=asdict(behaviour) | {"id_source": "isin", "quote_units": "bonds"},
        seed=seed,
        amended_share=0.5,
        halts=((60, 70),),
    )
    recent = deque(maxlen=10)
    for request in dealer.requests(120):
        recent.append(request)
        for each in (request, random.choice(recent)):
            price = each.true_price + random.uniform(-1, 1)
            dealer.quote(each, *random.choice([(price,), (price,), (price, 5), (0, 0)]), quote_id=each.id)
        if random.random() < 0.05:
            session = random.choice(["rq", "tr"])
            seen = max(int(each[34]) for each in dealer.received if each.session == session)
            dealer.link.log_on(session, dealer.now, seen + 1)
    dealer.wait(dealer.now + 60)

    last = {each[37]: each for each in dealer.received if (each.session, each[35]) == ("dc", "8")}
    positions = Counter()
    for report in last.values():
        face = int(report[14]) * (1000 if behaviour.units == "bonds" else 1)
        positions[report[48]] += face if report[54] == "1" else -face
    assert len(last) > 5
    assert positions == dealer.records.positions
