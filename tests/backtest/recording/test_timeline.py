"""No decision sees ahead."""

from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from functools import cache
from math import floor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import structs

from bot.backtest.analysis import make_run_spec
from bot.backtest.recording.recording import Recording
from bot.backtest.results.scoring import outcomes_of
from bot.backtest.results.tally import Tally
from bot.backtest.run import Backtest, play_in_turns
from bot.bonds.curve import Curve
from bot.bonds.pricing import Pricing
from bot.config.file import load_settings
from bot.config.settings import StrategyRoute
from bot.model import facts, inputs
from bot.model.reference import Mark, Restriction
from bot.model.view import NO_BOOK
from tests.backtest.lab import backtested, finish
from tests.support.bench import BONDS, START
from tests.support.script import ACME

HOUR = timedelta(hours=1)


def prices(bench):
    found, rows = backtested(bench)
    late = [row["late_data"] == "1" for row in rows.values()]
    assert any("after the fact" in note for note in found["notes"]) == any(late)
    return [row["price"] or row["reason"] for row in rows.values()], late


def hourly(bench):
    bench.wait(3600)
    bench.request()
    finish(bench)


def test_a_mark_that_came_while_the_bot_ran_counts_from_then_and_not_from_its_own_time(bench):
    hourly(bench)
    bench.load(marks=[Mark(ACME, START + HOUR / 2, Decimal(101))])
    hourly(bench)
    assert prices(bench) == (["99.750", "100.750"], [False, False])


@pytest.mark.parametrize("adopted", [False, True])
def test_history_loaded_afterwards_counts_from_its_own_time_and_is_flagged_as_late(bench, adopted):
    for _ in range(3):
        hourly(bench)
    bench.wait(7 * 86_400)
    marks = [Mark(ACME, START + hours * HOUR, Decimal(price)) for hours, price in ((1.5, 101), (4, 90))]
    bench.reference.load(bench.now(), marks=marks)
    if adopted:
        bench.load()
    assert prices(bench) == (["99.750", "100.750", "100.750"], [False, True, True])


def test_a_curve_loaded_afterwards_counts_from_its_own_time(bench):
    for _ in range(2):
        hourly(bench)
    curves = [Curve("treasury", START + hours * HOUR, (5.0,), (rate,)) for hours, rate in ((0, 4.0), (1.5, 4.1))]
    bench.reference.load(bench.now(), curves=curves)
    pricing = Pricing(BONDS[ACME], date(2027, 1, 13))
    moved = pricing.at_yield(pricing.at_price(100).yield_ + 0.1).price
    assert prices(bench) == (["99.750", f"{floor(1000 * (moved - 0.25)) / 1000}"], [True, True])


def test_a_restriction_counts_from_its_loading(bench):
    hourly(bench)
    bench.load(restrictions=[Restriction(ACME)])
    hourly(bench)
    assert prices(bench)[0] == ["99.750", "restricted"]


@pytest.fixture(scope="module")
def first_day(history):
    """A backtest of a strategy that depends on its positions and their risk, so that any changed fill would show."""
    tried = load_settings(history).model_copy(update={"strategy": (StrategyRoute(name="own", use="inventory"),)})
    with Recording(tried) as recording:
        events, spec = list(recording.events()), make_run_spec(tried, history.parent)
        events = events[: len(events) // 4]
        archive = replace(recording.archive, bond=cache(recording.archive.bond))
        yield events, archive, spec, decisions(events, archive, spec)


def decisions(events, archive, spec):
    tally = Tally(spec.settings, archive, backtest=True)
    outcomes = outcomes_of([tally], play_in_turns([Backtest(spec, archive)], [events]))
    return [(each.time.timestamp(), each.rfo_id, each.price, each.quoted_face, each.reason) for (each,) in outcomes]


def altered(event, shift):
    match record := event.record:
        case inputs.TradePrinted():
            record = structs.replace(record, price=record.price + shift)
        case inputs.BookChanged():
            record = structs.replace(record, book=NO_BOOK)
        case inputs.QuoteRequest():
            record = structs.replace(record, face=record.face * 2)
        case facts.Quoted():
            record = structs.replace(record, price=record.price + round(Decimal(shift), 3))
    return structs.replace(event, record=record)


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True, phases=["generate"])
@given(st.floats(0.3, 0.9), st.sampled_from([-1.5, -0.3, 0.3, 1.5]), st.randoms(use_true_random=True), st.booleans())
def test_changing_any_data_dated_after_a_decision_never_changes_it(first_day, share, shift, random, as_history):
    events, archive, spec, before = first_day
    cut = before[int(share * len(before))][0] + 1e-4

    def bond(identifier):
        def moved(version):
            later = version.mark.as_of.timestamp() > cut
            mark = structs.replace(version.mark, price=version.mark.price + later * round(Decimal(shift), 3))
            return structs.replace(version, mark=mark)

        past = archive.bond(identifier)
        return structs.replace(past, sources=[list(map(moved, versions)) for versions in past.sources])

    curves = [
        (
            batch,
            structs.replace(
                curve, yields=tuple(each + shift * (curve.as_of.timestamp() > cut) for each in curve.yields)
            ),
        )
        for batch, curve in archive.curves
    ]
    adopted = {batch: at for batch, at in archive.adopted.items() if at <= cut or not as_history}
    future = [altered(event, shift) for event in events if event.at > cut and random.random() < 0.8]
    changed = replace(archive, bond=bond, curves=curves, adopted=adopted)
    after = decisions([event for event in events if event.at <= cut] + future, changed, spec)
    assert [each for each in after if each[0] <= cut] == [each for each in before if each[0] <= cut]
    assert after != before
