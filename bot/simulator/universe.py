"""Made-up bonds and a made-up Treasury curve."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from random import Random
from typing import Any

from msgspec.structs import replace

from bot.bonds.calendar import close_of, settlement
from bot.bonds.curve import TREASURY, Curve
from bot.bonds.identifiers import cusip_with_check, figi_with_check, isin_of
from bot.bonds.pricing import Pricing, years_between
from bot.bonds.quotable import why_unquotable
from bot.bonds.terms import Bond, Call
from bot.simulator.structures import structured_bonds

BENCHMARK_YEARS = (2, 5, 10, 30)
FIRST_STRUCTURED = 189
"""The number from which come the bonds of each structure. They are the last of the demo's two hundred."""

_CURVE_YEARS = (1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 30)
_CURVE_YIELDS = (3.70, 3.72, 3.75, 3.78, 3.85, 3.90, 4.00, 4.15, 4.35, 4.90)
CHARACTERS = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"
NAMES = ("Make-Believe", "Imaginary", "Fictional", "Pretend", "Invented", "Mythical", "Unreal", "Storybook")
SECTORS = {
    "Widgets": "industrials",
    "Airships": "transport",
    "Piggy Banks": "financials",
    "Moonbeam Power": "utilities",
    "Elixirs": "health care",
    "Teleporters": "technology",
}
PLACES = ("Atlantis", "Lilliput", "Erewhon", "Ruritania", "Cockaigne", "Brobdingnag")
PURPOSES = {"Schools": "education", "Waterworks": "utilities", "Turnpike": "transport"}
STATES = ("CA", "FL", "IL", "NY", "TX")
SPREADS = {"AAA": 0.3, "AA": 0.5, "A": 0.8, "BBB": 1.3, "BB": 2.4}
_UNQUOTABLE_TERMS: tuple[dict[str, Any], ...] = ({"kind": "floater"}, {"status": "defaulted"}, {"factor": 0.8})


def made_up_curve(as_of: datetime) -> Curve:
    return Curve(TREASURY, as_of, _CURVE_YEARS, _CURVE_YIELDS)


def made_up_bonds(count: int, seed: int, day: date) -> Iterator[tuple[Bond, float]]:
    """Yields bonds with their prices on `day`. A larger `count` only adds bonds at the end.

    The benchmark Treasuries come first. About one bond in thirty is of a sort that cannot be quoted.
    """
    random, curve, settle = Random(f"bonds {seed}"), made_up_curve(close_of(day)), settlement(day)
    makers = (_corporate, _municipal, _agency, _treasury, _corporate, _municipal, _corporate)
    structured = dict(enumerate(structured_bonds(day), FIRST_STRUCTURED))
    for number in range(count):
        if number < len(BENCHMARK_YEARS):
            bond, spread = _benchmark(day, BENCHMARK_YEARS[number], curve), 0.0
        else:
            bond, spread = makers[number % len(makers)](random, day)
            if bond.product == "corporate" and random.random() < 0.08:
                bond = replace(bond, **random.choice(_UNQUOTABLE_TERMS))
        bond, spread = structured.get(number, (bond, spread))
        yield_ = curve.yield_at(years_between(settle, bond.maturity)) + spread
        unquotable = why_unquotable(bond, settle)
        price = (
            random.uniform(90, 101)
            if unquotable
            else Pricing(bond, settlement(day, bond.product)).at_yield(yield_).price
        )
        yield _with_identifiers(bond, number), round(price, 4)


def certification_bond(day: date) -> Bond:
    """Returns the bond in which a certifying dealer gets its requests. `made_up_bonds` never gives its identifiers."""
    bond = Bond("", "corporate", 5.0, date(day.year + 5, 6, 15), calls=(), issuer="Certification Test")
    return _with_identifiers(bond, 1000 * len(CHARACTERS) ** 3 - 1)


def code_of(number: int) -> str:
    """Returns the number's last three digits in the characters of a CUSIP."""
    return "".join(CHARACTERS[number // len(CHARACTERS) ** place % len(CHARACTERS)] for place in (2, 1, 0))


def _benchmark(day: date, years: int, curve: Curve) -> Bond:
    maturity = date(day.year + years, day.month, 15)
    return Bond("", "treasury", _eighths(curve.yield_at(years)), maturity, issuer="Toyland Treasury")


def _treasury(random: Random, day: date) -> tuple[Bond, float]:
    if random.random() < 0.3:
        maturity = day + timedelta(weeks=random.randint(4, 51))
        return Bond("", "treasury", 0.0, maturity, kind="bill", issuer="Toyland Treasury"), 0.0
    maturity = _maturity(random, day, 25)
    if maturity.year - day.year in BENCHMARK_YEARS:  # The benchmark stays the nearest to its tenor.
        maturity = maturity.replace(year=maturity.year + 1)
    return Bond("", "treasury", _eighths(random.uniform(1.5, 5)), maturity, issuer="Toyland Treasury"), 0.0


def _agency(random: Random, day: date) -> tuple[Bond, float]:
    maturity = _maturity(random, day, 12)
    coupon, calls = _eighths(random.uniform(3, 5.5)), _calls(random, day, maturity)
    issuer = f"{random.choice(NAMES)} Castle Loan Bank"
    bond = Bond("", "agency", coupon, maturity, calls=calls, issuer=issuer, rating="AA")
    return bond, random.uniform(0.05, 0.3)


def _corporate(random: Random, day: date) -> tuple[Bond, float]:
    maturity, name, trade = _maturity(random, day, 25), random.choice(NAMES), random.choice([*SECTORS])
    rating = [*SPREADS][len(name + trade) % len(SPREADS)]  # An issuer has one rating.
    coupon, calls = _eighths(random.uniform(2.5, 5.5) + SPREADS[rating]), _calls(random, day, maturity)
    issuer, sector = f"{name} {trade}", SECTORS[trade]
    bond = Bond("", "corporate", coupon, maturity, calls=calls, issuer=issuer, sector=sector, rating=rating)
    return bond, SPREADS[rating] * random.uniform(0.8, 1.2)


def _municipal(random: Random, day: date) -> tuple[Bond, float]:
    maturity, place, purpose = _maturity(random, day, 25), random.choice(PLACES), random.choice([*PURPOSES])
    bond = Bond(
        "",
        "municipal",
        random.choice((3.0, 4.0, 5.0, 5.0)),
        maturity,
        calls=_calls(random, day, maturity),
        min_denomination=5000,
        increment=5000,
        issuer=f"{place} {purpose}",
        sector=PURPOSES[purpose],
        rating="AA",
        state=STATES[PLACES.index(place) % len(STATES)],
        tax_status="exempt",
        issue_price=100.0,
    )
    return bond, random.uniform(-1.2, -0.7)


def _maturity(random: Random, day: date, longest_years: int) -> date:
    years = 2 + int((longest_years - 1) * random.random() ** 2)
    return date(day.year + years, random.randint(1, 12), random.choice((1, 15)))


def _calls(random: Random, day: date, maturity: date) -> tuple[Call, ...]:
    years = maturity.year - day.year
    if years < 5 or random.random() < 0.6:
        return ()
    first = maturity.replace(year=day.year + years // 2)
    return Call(first, 102.0), Call(first.replace(year=first.year + 1), 100.0)


def _eighths(coupon: float) -> float:
    return round(coupon * 8) / 8


def _with_identifiers(bond: Bond, number: int) -> Bond:
    """Gives the bond identifiers that no real bond has, since CUSIP keeps issuers from 990000 for private use."""
    return identified(bond, f"99{number // len(CHARACTERS) ** 3:03}{code_of(number)}", f"ZZG{number:08}")


def identified(bond: Bond, cusip_stem: str, figi_stem: str) -> Bond:
    """Gives the bond a description, and the identifiers that these stems make with their check digits."""
    cusip = cusip_with_check(cusip_stem)
    return replace(
        bond,
        id=isin_of(cusip),
        cusip=cusip,
        figi=figi_with_check(figi_stem),
        description=f"{bond.issuer} {bond.coupon:g}% {bond.maturity}",
    )
