"""Which execution reports are trades, in whatever order they come (promise 6)."""

from decimal import Decimal
from itertools import permutations

import pytest

from tests.support.script import ACME, NOTE, stamp


def tell_all(bench, reports):
    for report, session in zip(reports, ["rq", "tr"] * 4, strict=False):
        bench.tell(session, "8", report)


def test_the_worked_sequence_at_the_top_of_the_ledger_books_what_it_says(bench):
    quote = bench.live()
    first = bench.fill(quote, 40, session=None)
    ticket = bench.ticket(quote, 100, session=None, tags={31: "99.72", 60: stamp(bench.now())})
    second = bench.fill(quote, 60, 100, session=None, tags={31: "99.70"})
    a, t, b = (
        (dict(report)[17], face, Decimal(price))
        for report, face, price in [(first, 40_000, "99.75"), (ticket, 60_000, "99.70"), (second, 60_000, "99.70")]
    )
    for session, report, standing in [
        ("rq", first, {a}),
        ("tr", first, {a}),
        ("tr", ticket, {a, t}),
        ("rq", second, {a, b}),
        ("tr", bench.bust(first, None), {b}),
    ]:
        bench.tell(session, "8", report)
        assert {(trade["trade_id"], trade["face"], trade["price"]) for trade in bench.trades()} == standing
        assert bench.positions() == {ACME: sum(face for _, face, _ in standing)}
    assert bench.state.halt is None


@pytest.mark.parametrize("ticket_has_time", [False, True])
@pytest.mark.parametrize("last_states_total", [False, True])
def test_two_fills_and_their_ticket_add_up_in_any_order(bench, ticket_has_time, last_states_total):
    last = {31: "99.72", 159: "1000"} if last_states_total else {31: "99.7", 159: "600"}
    expected = {}
    for quotes, order in enumerate(permutations(range(3)), 1):
        quote = bench.live()
        reports = [
            bench.fill(quote, 40, session=None, tags={159: "400"}),
            bench.fill(quote, 100 if last_states_total else 60, 100, session=None, tags=last),
            bench.ticket(quote, 100, session=None, tags={60: stamp(bench.now())} if ticket_has_time else {}),
        ]
        tell_all(bench, [reports[index] for index in order])
        bench.wait(60)
        first, second = (dict(report)[17] for report in reports[:2])
        expected |= {first: (40_000, Decimal("99.75"), 400), second: (60_000, Decimal("99.7"), 600)}
        booked = {trade["trade_id"]: (trade["face"], trade["price"], trade["accrued"]) for trade in bench.trades()}
        assert booked == expected, order
        assert (bench.positions(), bench.state.halt, bench.alerts) == ({ACME: quotes * 100_000}, None, []), order


@pytest.mark.parametrize(("kind", "status"), [("F", 2), (4, 2), (4, 4)])
def test_a_ticket_is_known_in_each_of_its_forms(bench, kind, status):
    quote = bench.live()
    bench.fill(quote)
    bench.ticket(quote, 100, tags={150: kind, 39: status})
    bench.wait(60)
    assert (bench.positions(), bench.alerts) == ({ACME: 100_000}, [])


def test_a_ticket_that_looks_just_like_the_one_fill_is_not_booked(bench):
    quote = bench.live()
    bench.fill(quote)
    bench.fill(quote)
    assert bench.positions() == {ACME: 100_000}


@pytest.mark.slow
def test_a_fill_its_ticket_its_correction_and_its_bust_leave_nothing_in_any_order(bench):
    for order in permutations(range(4)):
        quote = bench.live()
        fill = bench.fill(quote, session=None)
        reports = [fill, bench.ticket(quote, 100, None), bench.correct(fill, 80, "99.5", None), bench.bust(fill, None)]
        tell_all(bench, [reports[index] for index in order])
        bench.wait(60)
        assert (bench.positions(), bench.trades(), bench.state.halt, bench.state.working) == ({}, [], None, {}), order


def test_a_fill_after_a_bust_may_repeat_its_total(bench):
    quote = bench.live()
    bench.bust(bench.fill(quote, 40))
    bench.wait(1)
    bench.fill(quote, 60, 60, tags={39: 2})
    assert bench.positions() == {ACME: 60_000}


def test_a_bust_finds_its_fill_though_a_ticket_just_like_it_came_first(bench):
    quote = bench.live()
    bench.fill(quote)
    bench.bust(bench.fill(quote))
    bench.wait(60)
    assert (bench.positions(), bench.state.halt) == ({}, None)


def test_old_reports_are_forgotten_and_a_resend_of_one_waits_instead_of_booking_twice(bench):
    then = stamp(bench.now())
    fill = bench.fill(bench.live())
    bench.wait(40 * 86400)
    bench.market("open")
    assert (bench.state.ledger.seen, bench.state.positions.bonds[ACME].moves) == ({}, [])
    bench.tell("tr", "8", fill, {43: "Y", 122: then})
    assert bench.state.breaks == {}
    bench.wait(40 * 86400)  # Now its ExecID is forgotten too.
    bench.tell("tr", "8", fill, {43: "Y", 122: then})
    assert (bench.positions(), len(bench.state.breaks)) == ({ACME: 100_000}, 1)
    bench.wait(60)
    assert "waits for its order to be found in the trail" in bench.state.halt.reason


def test_an_old_fill_is_remembered_for_as_long_as_its_latest_correction(bench):
    fill = bench.fill(bench.live())
    bench.wait(30 * 86400)
    bench.correct(fill, 80, "99.5")
    bench.wait(10 * 86400)
    bench.bust(fill)
    assert (bench.trades(), bench.state.ledger.horizon) == ([], None)


@pytest.mark.parametrize(("group", "fees"), [([], "3.50"), ([(136, 0)], "3.50"), ([(136, 1), (137, "2")], "2")])
def test_a_correction_keeps_the_fees_unless_it_restates_them(bench, group, fees):
    correction = bench.correct(bench.fill(bench.live()), 80, "99.5", session=None)
    bench.tell("tr", "8", [*correction, *group])
    assert [(trade["face"], trade["fees"]) for trade in bench.trades()] == [(80_000, Decimal(fees))]


@pytest.mark.parametrize(("principal", "accrued"), [("99750", "500"), ("39900", "200")])
def test_a_last_fill_that_states_the_total_size_is_booked_with_its_own_share_of_the_cash(bench, principal, accrued):
    quote = bench.live()
    bench.fill(quote, 60, tags={381: "59850", 159: "300"})
    bench.fill(quote, 100, tags={381: principal, 159: accrued})
    assert [bench.trades()[1][name] for name in ("face", "principal", "accrued")] == [40_000, 39_900, 200]


@pytest.mark.parametrize("order", [1, -1], ids=["after its fill", "ahead of it"])
@pytest.mark.parametrize("tags", [{54: 2}, {48: NOTE, 55: NOTE}], ids=["side", "bond"])
def test_a_correction_that_names_another_side_or_bond_halts(bench, tags, order):
    fill = bench.fill(bench.live(), session=None)
    tell_all(bench, [fill, bench.amend(fill, {150: "G", **tags}, None)][::order])
    assert "names another side or bond" in bench.state.halt.reason
