from datetime import date, timedelta
from itertools import product

import pytest
import QuantLib as ql

from bot.bonds.schedule import Schedule, days_360
from bot.bonds.terms import Bond

day = date.fromisoformat


@pytest.mark.parametrize(
    ("start", "end", "us", "bond_basis"),
    [("2007-02-28", "2007-03-31", 30, 33), ("2008-02-29", "2008-08-31", 180, 182)],
)
def test_the_february_rule_counts_its_last_day_as_the_30th(start, end, us, bond_basis):
    assert days_360(day(start), day(end), february_rule=True) == us
    assert days_360(day(start), day(end), february_rule=False) == bond_basis


@pytest.mark.parametrize(("rule", "basis"), [(True, ql.Thirty360.USA), (False, ql.Thirty360.BondBasis)])
def test_days_between_any_two_month_ends_agree_with_quantlib(rule, basis):
    days = [d for n in range(500) if (d := date(2023, 1, 1) + timedelta(n)).day not in range(2, 27)]
    count = ql.Thirty360(basis).dayCount
    for start, end in product(days, days):
        assert days_360(start, end, february_rule=rule) == count(*map(ql.Date.from_date, (start, end)))


@pytest.mark.parametrize(
    ("maturity", "first_coupon", "earlier"),
    [
        ("2024-08-31", None, ["2024-02-29", "2023-08-31"]),
        ("2024-08-30", None, ["2024-02-29", "2023-08-30"]),
        ("2100-08-31", None, ["2100-02-28", "2099-08-31"]),
        ("2025-02-28", None, ["2024-08-28", "2024-02-28"]),
        ("2025-02-28", "2020-08-31", ["2024-08-31", "2024-02-29"]),
        ("2025-02-28", "2020-02-29", ["2024-08-31", "2024-02-29"]),
        ("2028-02-29", None, ["2027-08-31", "2027-02-28"]),
        ("2025-02-28", "2020-08-28", ["2024-08-28", "2024-02-28"]),
        ("2025-02-28", "2020-08-30", ["2024-08-30", "2024-02-29"]),
    ],
)
def test_coupon_dates_keep_their_day_through_short_months(maturity, first_coupon, earlier):
    bond = Bond("bond", "corporate", 5, day(maturity), first_coupon=first_coupon and day(first_coupon))
    assert [Schedule(bond).date_of(number).isoformat() for number in (0, -1, -2)] == [maturity, *earlier]


@pytest.mark.parametrize(
    ("product", "maturity", "end_of_month", "earlier"),
    [
        ("treasury", "2033-02-28", None, "2032-08-31"),
        ("corporate", "2033-02-28", True, "2032-08-31"),
        ("agency", "2033-02-28", False, "2032-08-28"),
        ("corporate", "2033-06-30", None, "2032-12-31"),
        ("corporate", "2033-06-30", False, "2032-12-30"),
        ("corporate", "2033-06-15", True, "2032-12-15"),
    ],
)
def test_the_terms_may_say_whether_a_bond_pays_at_month_end(product, maturity, end_of_month, earlier):
    assert Schedule(Bond("bond", product, 5, day(maturity), end_of_month=end_of_month)).date_of(-1) == day(earlier)
