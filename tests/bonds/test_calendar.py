from datetime import date, datetime, timedelta

import pytest
import QuantLib as ql

from bot.bonds.calendar import close_of, day_of, is_business_day, previous_business_day, settlement

day, moment = date.fromisoformat, datetime.fromisoformat


@pytest.mark.parametrize(
    ("trade", "settle"),
    [
        ("2026-03-24", "2026-03-25"),
        ("2026-03-27", "2026-03-30"),
        ("2026-03-28", "2026-03-30"),
        ("2026-10-09", "2026-10-13"),  # Columbus Day, when stocks trade.
        ("2026-11-25", "2026-11-27"),  # An early close settles.
        ("2026-12-31", "2027-01-04"),
        ("2025-04-17", "2025-04-21"),  # Good Friday, closed.
        ("2026-04-02", "2026-04-06"),  # Good Friday, open until noon.
        ("2026-04-03", "2026-04-06"),
    ],
)
def test_a_trade_settles_on_the_next_settlement_day(trade, settle):
    assert settlement(day(trade)) == day(settle)


def test_a_treasury_or_an_agency_that_trades_on_good_friday_settles_a_day_later():
    products = "treasury", "agency", "corporate", "municipal"
    assert [settlement(day("2026-04-03"), product).day for product in products] == [7, 7, 6, 6]
    assert [settlement(day(trade), "treasury").day for trade in ("2026-04-02", "2026-04-06")] == [6, 7]


@pytest.mark.parametrize(
    ("today", "previous"),
    [("2026-03-25", "2026-03-24"), ("2026-01-20", "2026-01-16"), ("2026-04-06", "2026-04-03")],
)
def test_the_previous_business_day_is_the_last_on_which_bonds_traded(today, previous):
    assert previous_business_day(day(today)) == day(previous)


def test_business_days_agree_with_quantlib_from_2002_to_2033():
    theirs = ql.UnitedStates(ql.UnitedStates.GovernmentBond)
    days = [date(2002, 1, 1) + timedelta(n) for n in range(32 * 365)]
    assert [d for d in days if is_business_day(d) != theirs.isBusinessDay(ql.Date.from_date(d))] == []


def test_the_day_turns_at_midnight_in_new_york():
    assert day_of(moment("2026-03-25T03:59Z")) == day("2026-03-24")
    assert day_of(moment("2026-03-25T04:00Z")) == day("2026-03-25")


def test_the_close_follows_daylight_saving_time():
    assert close_of(day("2026-03-06")).isoformat() == "2026-03-06T22:00:00+00:00"
    assert close_of(day("2026-03-09")).isoformat() == "2026-03-09T21:00:00+00:00"
