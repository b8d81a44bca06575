"""Results that the Treasury, its regulation, the MSRB and Microsoft have published."""

import csv
import re
from ast import literal_eval
from datetime import date
from decimal import ROUND_HALF_UP, Decimal

import pytest
from msgspec.structs import replace

from bot.bonds.inflation import index_ratio, reference_cpi_on
from bot.bonds.pricing import Pricing
from bot.bonds.schedule import Schedule
from bot.bonds.terms import Bond, Call, Redemption

day = date.fromisoformat


def rows_of(shared, name):
    with (shared / "data" / name).open(newline="") as file:
        return list(csv.DictReader(file))


def rounded(value, places):
    return float(Decimal(repr(value)).quantize(Decimal(10) ** -places, ROUND_HALF_UP))


def auctions(shared, kind):
    for row in rows_of(shared, "treasury-auctions-2022-2023.csv"):
        if row["kind"] == kind:
            bond = Bond(row["cusip"], "treasury", float(row["coupon"]), day(row["maturity"]), kind)
            pricing = Pricing(bond, day(row["settle"]), "treasury")
            yield pricing, float(row["published_price"]), float(row["published_yield"])


def test_note_and_bond_auctions_match_to_the_last_digit_both_ways(shared):
    results = list(auctions(shared, "fixed"))
    assert len(results) == 160
    for pricing, price, yield_ in results:
        assert pricing.at_yield(yield_).price == price
        assert rounded(pricing.at_price(price).yield_, 3) == yield_


def test_bill_auctions_match_the_investment_rate_to_the_last_digit(shared):
    results = list(auctions(shared, "bill"))
    assert len(results) == 592
    for pricing, price, yield_ in results:
        found = pricing.at_price(price).yield_
        assert rounded(found, 3) == yield_
        assert pricing.at_yield(found).price == price


def test_the_regulations_coupon_examples_match(shared):
    rows = [row for row in rows_of(shared, "cfr-356-examples.csv") if row["coupon_pct"]]
    assert len(rows) == 8
    for row in rows:
        bond = Bond("cfr", "treasury", float(row["coupon_pct"]), day(row["maturity"]))
        bond = replace(bond, dated=day(row["dated_date"]), first_coupon=day(row["first_interest_date"]))
        pricing = Pricing(bond, day(row["settlement"]), "treasury")
        accrued = Decimal(row["accrued_per_100"] or Decimal(row["accrued_per_1000"] or 0) / 10)
        assert pricing.accrued == float(accrued), row
        if row["price"]:
            assert pricing.at_yield(float(row["yield_pct"])).price == float(row["price"]), row
            assert rounded(pricing.at_price(float(row["price"])).yield_, 5) == float(row["yield_pct"]), row


def test_the_regulations_bill_examples_match(shared):
    rows = [row for row in rows_of(shared, "cfr-356-examples.csv") if row["investment_rate_pct"]]
    assert len(rows) == 2
    for row in rows:
        bill = Bond("cfr", "treasury", 0, day(row["maturity"]), "bill")
        found = Pricing(bill, day(row["settlement"])).at_price(float(row["price"]))
        assert rounded(found.yield_, 3) == float(row["investment_rate_pct"])


def test_the_regulations_index_ratio_matches():
    cpi = {day("1996-01-01"): 154.40, day("1996-02-01"): 154.90}
    issued, following = (reference_cpi_on(day(each), cpi) for each in ("1996-04-15", "1996-04-16"))
    assert (issued, following) == (Decimal("154.63333"), Decimal("154.65000"))
    assert index_ratio(float(issued), day("1996-04-16"), cpi) == 1.00011


def test_the_regulations_new_and_reopened_tips_match():
    new = Bond("cfr", "treasury", 3.875, day("2009-01-15"), "tips", dated=day("1999-01-15"))
    assert Pricing(new, new.dated, "treasury").at_yield(3.898).price == 99.811030
    reopened, settle = Bond("cfr", "treasury", 3.625, day("2008-01-15"), "tips"), day("1998-10-15")
    value = Pricing(reopened, settle, "treasury").at_yield(3.65)
    ratio = index_ratio(161.55484, settle, {day("1998-07-01"): 163.2, day("1998-08-01"): 163.4})
    assert (value.price, value.accrued, ratio) == (99.797017, 0.906250, 1.01074)
    assert rounded(rounded(value.price * ratio, 6) + rounded(value.accrued * ratio, 6), 6) == 101.784820


def test_every_yield_that_the_msrb_printed_holds(shared):
    rows = rows_of(shared, "msrb-trades.csv")
    assert len(rows) > 500
    for row in rows:
        listed = [call.split("@") for call in row["calls"].split(";") if call != "none"]
        calls = tuple(Call(day(start), float(price)) for start, price in listed)
        bond = Bond(row["id"], "municipal", float(row["coupon"]), day(row["maturity"]), calls=calls)
        found = Pricing(bond, day(row["settle"])).at_price(float(row["price"]))
        assert abs(found.yield_ - float(row["published_yield"])) <= 0.0011, row


def test_the_msrbs_yield_on_a_called_bond_matches(shared):
    with (shared / "cases" / "called-muni.csv").open(newline="") as file:
        (row,) = csv.DictReader(file)
    bond = Bond(row["id"], "municipal", float(row["coupon"]), day(row["maturity"]))
    called = Pricing(replace(bond, redemption=Redemption(day("2019-07-01"), 100)), day(row["settle"]))
    assert called.at_price(float(row["price"])).yield_ == pytest.approx(2.622, abs=0.0011)


def bond_of(maturity, rate, frequency, basis, **dates):
    day_count = ("30/360", "act/act")[basis]
    return Bond("sheet", "corporate", 100 * rate, maturity, frequency=frequency, day_count=day_count, **dates)


def price(settle, maturity, rate, yield_, _redemption, *basis, **dates):
    return Pricing(bond_of(maturity, rate, *basis, **dates), settle).at_yield(100 * yield_).price


def yield_(settle, maturity, rate, price, _redemption, *basis, **dates):
    return Pricing(bond_of(maturity, rate, *basis, **dates), settle).at_price(price).yield_ / 100


def duration(settle, maturity, rate, yield_, *basis):
    return Pricing(bond_of(maturity, rate, *basis), settle).at_yield(100 * yield_).duration


def coupon_date(offset, settle, maturity, *basis):
    schedule = Schedule(bond_of(maturity, 0.05, *basis))
    return schedule.date_of(schedule.number_of(settle) + offset)


def odd_first(function):
    return lambda s, m, dated, first, *rest: function(s, m, *rest, dated=dated, first_coupon=first)


def odd_last(function):
    return lambda s, m, last, *rest: function(s, m, *rest, last_coupon=last)


FUNCTIONS = {
    "PRICE": price,
    "YIELD": yield_,
    "ODDFPRICE": odd_first(price),
    "ODDFYIELD": odd_first(yield_),
    "ODDLPRICE": odd_last(price),
    "ODDLYIELD": odd_last(yield_),
    "MDURATION": duration,
    "DURATION": lambda s, m, rate, y, f, basis: duration(s, m, rate, y, f, basis) * (1 + y / f),
    "COUPDAYBS": lambda s, *terms: (s - coupon_date(0, s, *terms)).days,
    "COUPDAYS": lambda *terms: (coupon_date(1, *terms) - coupon_date(0, *terms)).days,
    "COUPDAYSNC": lambda s, *terms: (coupon_date(1, s, *terms) - s).days,
    "COUPNUM": lambda s, m, *basis: -Schedule(bond_of(m, 0.05, *basis)).number_of(s),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_spreadsheet_example_matches(shared, name):
    examples = {row["function"]: row for row in rows_of(shared, "spreadsheet-examples.csv")}
    assert examples.keys() - FUNCTIONS.keys() == {"PRICEDISC", "TBILLPRICE"}  # The bot takes no discount rates.
    written = literal_eval(re.sub("[A-Z]", "", examples[name]["call"]))
    arguments = [date(*value) if isinstance(value, tuple) else value for value in written]
    assert FUNCTIONS[name](*arguments) == pytest.approx(float(examples[name]["published_result"]), abs=1e-10)
