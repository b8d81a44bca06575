"""From a bond's terms and a price to its yield and duration: ours against QuantLib, in one run.

python -m benchmarks.bond_maths
"""

import random
import sys
from collections.abc import Callable
from datetime import date
from time import process_time

import QuantLib as ql

from bot.bonds.pricing import Pricing
from bot.bonds.terms import Bond

BONDS, ROUNDS, TARGET = 2000, 5, 3
SETTLE = date(2026, 3, 25)

Terms = tuple[str, float, date, date, float]
"""Product, coupon, dated date, maturity and price."""

QL_SETTLE = ql.Date.from_date(SETTLE)
QL_TENOR, QL_CALENDAR = ql.Period(ql.Semiannual), ql.NullCalendar()
QL_ACTUAL, QL_360 = ql.ActualActual(ql.ActualActual.ISMA), ql.Thirty360(ql.Thirty360.USA)


def ours(terms: Terms) -> tuple[float, float]:
    product, coupon, dated, maturity, price = terms
    analytics = Pricing(Bond("bond", product, coupon, maturity, dated=dated), SETTLE).at_price(price)
    return analytics.yield_, analytics.duration


def quantlib(terms: Terms) -> tuple[float, float]:
    product, coupon, dated, maturity, price = terms
    start, end = ql.Date.from_date(dated), ql.Date.from_date(maturity)
    schedule = ql.Schedule(
        start, end, QL_TENOR, QL_CALENDAR, ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    )
    day_counter = QL_ACTUAL if product == "treasury" else QL_360
    bond = ql.FixedRateBond(0, 100, schedule, [coupon / 100], day_counter, ql.Unadjusted)
    basis = day_counter, ql.Compounded, ql.Semiannual
    rate = bond.bondYield(ql.BondPrice(price, ql.BondPrice.Clean), *basis, QL_SETTLE)
    return 100 * rate, ql.BondFunctions.duration(bond, rate, *basis, ql.Duration.Modified, QL_SETTLE)


def draw(rng: random.Random, longest: int) -> Terms:
    """Dated within the last year, which spares QuantLib from building coupons that are already paid."""
    product, coupon = rng.choice(["treasury", "corporate"]), rng.randint(8, 64) / 8
    maturity = date(SETTLE.year + rng.randint(1, longest), rng.randint(4, 12), rng.choice([1, 15]))
    price = Pricing(Bond("bond", product, coupon, maturity), SETTLE).at_yield(rng.uniform(2, 8)).price
    return product, coupon, maturity.replace(year=SETTLE.year - 1), maturity, round(price, 3)


def microseconds(calculate: Callable[[Terms], tuple[float, float]], bonds: list[Terms]) -> float:
    start = process_time()
    for terms in bonds:
        calculate(terms)
    return (process_time() - start) / len(bonds) * 1e6


def compare(longest: int) -> float:
    rng = random.Random(longest)
    bonds = [draw(rng, longest) for _ in range(BONDS)]
    for terms in bonds:
        if max(abs(a - b) for a, b in zip(ours(terms), quantlib(terms), strict=True)) > 1e-5:
            sys.exit(f"the two disagree on {terms}: {ours(terms)} and {quantlib(terms)}")
    rounds = [(microseconds(ours, bonds), microseconds(quantlib, bonds)) for _ in range(ROUNDS)]
    our_best, their_best = map(min, zip(*rounds, strict=True))
    ratio = their_best / our_best
    print(f"1 to {longest:2} years: ours {our_best:.1f} us, QuantLib {their_best:.1f} us, ratio {ratio:.1f}")
    return ratio


if __name__ == "__main__":
    if min([compare(longest) for longest in (3, 10, 30)]) < TARGET:
        sys.exit(f"less than {TARGET} times as fast as QuantLib")
