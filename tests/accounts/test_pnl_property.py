"""Whatever happens, the parts of the profit add up to the change in value plus cash, to the cent.

The accountant here keeps a cash book in exact fractions, and shares no bond maths with the bot. It sees each trade only
as it finally stands, where the bot books a correction or a bust on the day that it came.
"""

from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from random import Random

import pytest
from msgspec.structs import astuple

from bot.accounts.pnl import book_profit
from bot.bonds.calendar import day_of, settlement
from bot.bonds.curve import Curve
from bot.bonds.identifiers import cusip_with_check, isin_of
from bot.bonds.terms import Bond, Redemption, Sink, Step
from bot.model.commands import AddTrades, Resume
from bot.model.reference import Mark
from bot.model.trades import Side, Trade
from tests.support.script import BID, OFFER

SINK_DAY = date(2027, 1, 20)
CPI = {date(2026, 10, 1): 330.0, date(2026, 11, 1): 331.0, date(2026, 12, 1): 333.0, date(2027, 1, 1): 332.0}
TERMS = [
    ("corporate", 5, date(2032, 1, 15), {}),
    ("corporate", 6, date(2027, 1, 21), {}),
    ("municipal", 4, date(2035, 2, 1), {}),
    ("treasury", 4, date(2030, 1, 17), {}),
    ("treasury", 0, date(2027, 1, 26), {"kind": "bill"}),
    ("treasury", 2, date(2031, 1, 16), {"kind": "tips", "reference_cpi": 300.0}),
    ("corporate", 7, date(2040, 3, 1), {"redemption": Redemption(date(2027, 1, 22), 101.0)}),
    ("agency", 3, date(2033, 1, 19), {"steps": (Step(date(2027, 1, 19), 5.0),)}),
    ("corporate", 4, date(2036, 1, 20), {"factor": 0.8, "sinks": (Sink(date(2026, 1, 20), 20), Sink(SINK_DAY, 30))}),
]
BONDS = {
    (name := isin_of(cusip_with_check(f"99200{number}AA"))): Bond(name, product, coupon, maturity, calls=(), **more)
    for number, (product, coupon, maturity, more) in enumerate(TERMS)
}


def end_of(bond):
    return astuple(bond.redemption) if bond.redemption else (bond.maturity, 100)


def principal(bond, day):
    if bond.kind == "tips":
        this, following = (Fraction(CPI[date(2026, 9 + day.month + later, 1)]) for later in (0, 1))
        level = round(this + (following - this) * (day.day - 1) / (31 if day.month == 1 else 28), 5)
        return Fraction(int(level / 300 * 100_000 + Fraction(1, 2)), 100_000)
    return Fraction(8 if day < SINK_DAY else 5, 10) if bond.sinks else 1


def coupon_days(bond):
    month, day = bond.maturity.month, bond.maturity.day
    return [date(year, month + later, day) for year in (2026, 2027) for later in (0, 6)]


def interest(bond, day):
    """What 100 of principal has accrued since the last coupon before that day, which is a whole coupon on its day."""
    start = max(each for each in coupon_days(bond) if each < day)
    rate = Fraction(bond.steps[0].coupon if bond.steps and start >= bond.steps[0].start else bond.coupon)
    if bond.product == "treasury":
        return rate / 2 * (day - start).days / (min(each for each in coupon_days(bond) if each >= day) - start).days
    return rate * (360 * (day.year - start.year) + 30 * (day.month - start.month) + day.day - start.day) / 360


def worth(bond, day, price):
    accrued = 0 if day in coupon_days(bond) else interest(bond, day)
    return principal(bond, day) * (Fraction(price) + accrued) / 100


def profit_of(bond, bought, price, last, last_price):
    """What a dollar of face has made: all that it has paid us, and what it is worth now, less what we paid."""
    (end, redemption), cash = end_of(bond), -worth(bond, bought, price)
    for day in coupon_days(bond):
        if bought < day <= min(last, end):
            cash += interest(bond, day) * principal(bond, day - timedelta(bond.kind != "tips")) / 100
    if bond.sinks and bought < SINK_DAY <= last:
        cash += Fraction(3, 10)
    return cash + (worth(bond, end, redemption) if end <= last else worth(bond, last, last_price))


@pytest.mark.parametrize("seed", range(4))
def test_the_parts_add_up_to_the_change_in_value_plus_cash(make_bench, seed):
    bench, draw, fills, prices = make_bench(limits={"max_short_face": 1e6}), Random(seed), [], {}
    bench.replays = False

    def settle():
        return settlement(day_of(bench.now()))

    def alive():
        return [bond.id for bond in BONDS.values() if end_of(bond)[0] > settle()]

    def mark():
        bench.pause(1)
        for name in alive():
            end, redemption = end_of(BONDS[name])
            prices[name] = Decimal(redemption) + Decimal(draw.randrange(-999, 1)) / (
                10**5 if end.year == 2027 else 10**3
            )
        curve = Curve("treasury", bench.now(), (1.0, 30.0), (draw.uniform(3.9, 4.2), draw.uniform(4, 4.3)))
        bench.load(curves=[curve], marks=[Mark(name, bench.now(), prices[name], accepted=True) for name in alive()])

    def fill():
        rfo = bench.request(draw.choice((BID, OFFER)), draw.randrange(1, 200), draw.choice(alive()))
        fills.extend(bench.fill(bench.accept(quote)) for quote in bench.priced(rfo))

    def trade_elsewhere():
        terms = draw.choice(alive()), draw.choice(list(Side)), 1000 * draw.randrange(1, 99), Decimal("99.873")
        bench.command(AddTrades((Trade(f"T{next(bench.serial)}", *terms, bench.now()),), "trades.csv"))

    def next_day():
        bench.pause(86_400 * draw.choice((1, 1, 3)))
        mark()

    def correct():
        bench.correct(draw.choice(fills), draw.randrange(1, 50), f"{draw.uniform(99, 100):.3f}")

    def bust():
        bench.bust(fills.pop(draw.randrange(len(fills))))

    bench.load(bonds=BONDS.values(), cpi=CPI)
    mark()
    opening = {name: 1000 * draw.randrange(-50, 300) for name in BONDS}
    bench.hold(opening)
    standing = [(name, face, settle(), prices[name], 0) for name, face in opening.items()]
    while settle() < date(2027, 2, 3):
        event = draw.choice(
            [fill, fill, fill, trade_elsewhere, mark, next_day, next_day, *[correct, bust] * bool(fills)]
        )
        bench.pause(0.01)
        event()
        if bench.state.halt:  # A correction may be for more than was quoted.
            bench.command(Resume("checked"))
    for each in bench.trades():
        face, bought = each["side"].sign * each["face"], settlement(day_of(each["time"]))
        standing.append((each["id"], face, bought, each["price"], each["fees"] or 0))
    expected = sum(
        face * profit_of(BONDS[name], bought, price, settle(), prices[name]) - Fraction(fees)
        for name, face, bought, price, fees in standing
    )
    profit = book_profit(bench.settings, bench.trail, None, None, bench.now(), daily=seed % 2 == 0)
    for by in ("day", "product", "strategy", "bond"):
        found = profit.statement(by)
        assert abs(Fraction(found.total) - expected) <= Fraction(501, 100_000)
        assert cents(*astuple(found.parts)) == cents(found.total) == cents(*(line.total for line in found.groups))
        assert all(cents(*astuple(line.parts)) == cents(line.total) for line in found.groups)
    assert (all(astuple(found.parts)), found.unvalued) == (True, [])


def cents(*amounts):
    return sum(round(100 * amount) for amount in amounts)
