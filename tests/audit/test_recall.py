"""A report of an order that the ledger has forgotten is booked exactly once, from the trail or from an archive."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

from bot.accounts.pnl import book_profit
from bot.audit.recall import recall_orders
from bot.core.apply import run_state
from bot.engine.follower import apply_entry, restore
from bot.model.commands import Resume, SetPositions
from bot.model.trades import Holding
from bot.tools.archive import archive
from tests.support.script import ACME, BID, OFFER, stamp

DAY = 86400


def age(bench, days=40):
    bench.pause(days * DAY)
    bench.market("open")


def archive_all(bench):
    bench.engine.commit()
    bench.trail.close()
    made = archive(bench.settings, datetime(2030, 1, 1, tzinfo=UTC), bench.now(), frame_rows=16)
    bench.restart()
    return [bench.folder / "var" / name for name in made.archives]


def recall(bench):
    bench.engine.commit()
    recall_orders(bench.trail, bench.state, bench.step)


def cost(bench):
    bench.engine.commit()
    return restore(bench.trail).positions.bonds[ACME].cost


@pytest.fixture(params=["in the database", "archived"])
def forget(bench, request):
    def forget():
        age(bench)
        assert bench.state.ledger.seen == {}
        if request.param == "archived":
            archive_all(bench)

    return forget


def test_a_late_correction_takes_the_place_of_its_fill_in_the_position_the_cost_and_the_reports(bench, forget):
    first = bench.fill(quote := bench.live(), tags={31: "99"})
    bench.fill(bench.live(), tags={31: "98"})
    bench.fill(bench.live(side=2, size=150))
    forget()
    before = book_profit(bench.settings, bench.trail, None, None, bench.now()).statement("strategy")
    correction = bench.correct(first, 100, "97")
    bench.tell("rq", "8", correction)
    assert (bench.trades()[0]["price"], len(bench.state.breaks)) == (99, 2)
    recall(bench)
    trade = bench.trades()[0]
    assert (trade["price"], trade["rfo_id"], cost(bench)) == (97, quote[131], Decimal("97.5"))
    assert (bench.positions(), bench.state.breaks, bench.state.halt) == ({ACME: 50_000}, {}, None)
    story = str(bench.story(dict(correction)[17]))
    assert ("Booked: bought" in story, "Corrected: bought" in story.partition("2027-02-21 (UTC)")[2]) == (True, True)
    after = book_profit(bench.settings, bench.trail, None, None, bench.now()).statement("strategy")
    assert after.total - before.total == pytest.approx(2000)
    for days in (2, 40):  # The cost stays right as the moves are folded again.
        age(bench, days)
        assert cost(bench) == Decimal("97.5")


def test_copies_of_old_reports_book_nothing_whatever_their_time(bench):
    then, quote = stamp(bench.now()), bench.live()
    fill = bench.fill(quote, 40)
    old = [fill, bench.fill(quote, 100, 100), bench.ticket(quote, 100)]
    bench.wait(1)
    old.append(bench.correct(fill, 30, "99.5"))
    for header in ({43: "Y", 122: then}, None):
        trades = bench.trades()
        age(bench)
        age(bench)  # Now the ExecIDs are forgotten too.
        for report in old:
            bench.tell("tr", "8", report, header)
        recall(bench)
        assert (bench.trades(), bench.state.breaks, bench.state.halt) == (trades, {}, None)


def test_an_old_fill_that_was_never_heard_of_is_booked(bench):
    then, quote = stamp(bench.now()), bench.live()
    missed = bench.fill(quote, 40, session=None)
    bench.wait(1)
    bench.fill(bench.live())
    age(bench)
    bench.tell("tr", "8", missed, {43: "Y", 122: then})
    recall(bench)
    assert (bench.positions(), bench.state.halt) == ({ACME: 140_000}, None)


def test_a_fill_with_no_rfo_is_recalled_with_the_correction_that_overtook_it(bench, forget):
    by_hand = [(448, "ViaInterface"), (452, 24)]
    fill = bench.fill(bench.live(), session=None, tags={11: "SCREEN"}, party=by_hand)
    correction = bench.correct(fill, 80, "99.5")
    bench.tell("tr", "8", fill)
    forget()
    bench.tell("tr", "8", fill)
    recall(bench)
    assert bench.positions() == {ACME: 80_000}
    bench.bust(correction)
    assert (bench.trades(), bench.state.halt) == ([], None)


def test_a_missing_archive_halts_the_bot_and_the_bust_is_booked_once_it_is_back(bench):
    bench.command(SetPositions((Holding(ACME, 100_000, Decimal(95)),), bench.now(), False, "positions.csv"))
    bench.wait(1)
    sale = bench.fill(bench.live(side=2))
    age(bench)
    folder = archive_all(bench)[0]
    away = folder.rename(bench.folder / "away")
    bench.bust(sale)
    recall(bench)
    assert f"The archive {folder} is missing. Put back a copy" in bench.state.halt.reason
    bench.command(Resume("it will come"))
    age(bench, 2)
    archive_all(bench)  # The report now waits in the checkpoint.
    recall(bench)
    assert (bench.positions(), len(bench.state.breaks), bench.state.halt) == ({}, 1, None)
    away.rename(folder)
    answers = []
    for _ in range(2):  # The job may search again before the engine has taken its first answer.
        recall_orders(bench.trail, bench.state, answers.append)
    bench.step(*answers)
    bench.engine.commit()
    bench.restart()
    assert (bench.positions(), cost(bench), bench.trades(), bench.state.breaks) == ({ACME: 100_000}, 95, [], {})


def test_an_archive_from_before_the_order_is_needed_only_for_the_cost(bench):
    bench.fill(bench.live())
    age(bench)
    bench.mark(ACME, 100)
    fill = bench.fill(bench.live())
    age(bench)
    folder = archive_all(bench)[0]
    away = folder.rename(bench.folder / "away")
    bench.bust(fill)
    recall(bench)
    assert (bench.state.positions.face(ACME), bench.state.halt) == (100_000, None)
    assert f"The cost of {ACME} may be off" in bench.alerts[-1].text
    away.rename(folder)


def test_a_busy_ledger_forgets_after_a_day_and_still_knows_a_copy_that_bears_todays_time(bench):
    quote = bench.live()
    fill = [pair for pair in bench.fill(quote) if pair[0] != 60]
    for number in range(run_state.KEPT_ORDERS):
        bench.pause(0.01)
        report = bench.fill(quote, 1, session=None, tags={37: number}, party=[(448, "ViaInterface"), (452, 24)])
        bench.deliver("tr", "8", report)
    bench.step()
    age(bench, 2)
    assert len(bench.state.ledger.orders) == run_state.KEPT_ORDERS
    bench.tell("tr", "8", fill)
    recall(bench)
    assert (bench.positions(), bench.state.breaks) == ({ACME: 600_000}, {})


def test_the_rows_of_a_release_that_kept_orders_for_longer_are_followed(bench):
    first, second = bench.fill(bench.live()), bench.fill(bench.quote() | {117: "GUI-1"}, session=None)
    state, row = restore(bench.trail), bench.trail.head()[0]
    age(bench, 2)
    state.ledger.forget_before(bench.now())
    correction = bench.correct(first, 80, "99.5")
    bench.correct(second, 70, "99.5")
    bench.tell("tr", "8", second)
    bench.engine.commit()
    for _, entry in bench.trail.entries(row):
        apply_entry(state, entry)
    assert (state.positions, dict(correction)[17] in state.ledger.forgotten) == (bench.state.positions, True)
    assert [fill.face for fill in state.ledger.amendments_of(dict(second)[17])] == [70_000]


@pytest.mark.parametrize("searched", [False, True])
def test_corrections_that_overtake_a_new_fill_are_booked_with_it_and_need_no_archive(bench, searched):
    bench.fill(bench.live())
    age(bench)
    folder = archive_all(bench)[0]
    away = folder.rename(bench.folder / "away")
    bench.mark(ACME, 100)
    fill = bench.fill(quote := bench.live(), session=None)
    bench.cancel(quote)
    first = bench.amend(fill, {150: "G", 32: 80}, None)
    bench.wait(1)
    bench.correct(first, 70, "99.5")
    for session in ("tr", "rq"):
        bench.tell(session, "8", first)
    if searched:
        recall(bench)
    bench.tell("rq", "8", fill)
    assert (bench.state.positions.face(ACME), bench.state.breaks, bench.state.halt) == (170_000, {}, None)
    bench.engine.commit()
    assert restore(bench.trail).ledger == bench.state.ledger
    away.rename(folder)


def test_a_bust_is_booked_when_the_order_was_forgotten_while_its_quote_was_still_open(bench):
    fill = bench.fill(bench.live(), 40)
    bench.engine.commit()
    bench.pause(40 * DAY)
    bench.restart()
    bench.bust(fill)
    recall(bench)
    assert (bench.positions(), bench.state.breaks) == ({}, {})


def test_a_fill_or_a_bust_that_waits_counts_against_the_limits(bench):
    then, quote = stamp(bench.now()), bench.live(size=250)
    missed = bench.fill(quote, session=None)
    bench.cancel(quote)
    bench.wait(1)
    bought = bench.fill(bench.live())
    age(bench)
    bench.mark(ACME, 100)
    bench.edit(limits={"max_position_face": 400_000})
    bench.tell("tr", "8", missed, {43: "Y", 122: then})
    bench.bust(bought)
    assert [bench.reason(side=side) is None for side in (BID, OFFER)] == [False, False]
    recall(bench)
    assert (bench.positions(), bench.state.working) == ({ACME: 250_000}, {})


def test_a_resent_fill_does_not_backdate_a_bust_that_was_committed_during_the_search(bench, monkeypatch):
    then, fill = stamp(bench.now()), bench.fill(bench.live())
    age(bench)
    age(bench)
    bench.hold({ACME: 100_000})
    held, append, fetch_live = [], bench.trail.append, bench.trail.fetch_live

    def commit_after_the_query(query):
        found = fetch_live(query)
        while held:
            append(held.pop(0))
        return found

    with monkeypatch.context() as patch:
        patch.setattr(bench.trail, "append", lambda entries: held.append(list(entries)))
        bench.bust(fill)
        bench.tell("tr", "8", fill, {43: "Y", 122: then})
        bench.engine.commit()
    monkeypatch.setattr(bench.trail, "fetch_live", commit_after_the_query)
    for _ in range(2):
        recall(bench)
    assert (bench.positions(), bench.state.breaks) == ({}, {})


def test_the_cost_is_right_when_two_fills_of_an_old_order_are_busted_on_different_days(bench):
    bench.fill(bench.live(), tags={31: "99"})
    quote, fills = bench.live(), []
    for size, total in [(40, 40), (60, 100)]:
        bench.wait(1)
        fills.append(bench.fill(quote, size, total, tags={31: "98"}))
    for fill, days in zip(reversed(fills), (40, 1), strict=True):
        age(bench, days)
        bench.bust(fill)
        recall(bench)
    assert (bench.positions(), cost(bench)) == ({ACME: 100_000}, 99)


def test_a_report_with_bytes_that_are_not_text_is_recalled_after_a_restart(bench):
    fill = bench.fill(bench.live())
    age(bench)
    bench.amend(fill, {150: "H", 58: b"caf\xe9"}, "tr")
    bench.kernel.save_snapshot(least_rows=0)
    bench.restart()
    recall(bench)
    assert (bench.positions(), bench.state.breaks) == ({}, {})
