"""Made-up issuers whose bonds lie on a curve of the issuer's own and move together. The dealer marks only a fifth.

These are the bonds on which estimates can be tried. They are told from all others by the start of their CUSIPs.
"""

from collections.abc import Iterator
from datetime import date
from math import exp, log
from random import Random
from zlib import crc32

from msgspec.structs import replace

from bot.bonds.calendar import close_of, settlement
from bot.bonds.pricing import Pricing, years_between
from bot.bonds.terms import Bond, Call
from bot.simulator.universe import (
    CHARACTERS,
    NAMES,
    PLACES,
    PURPOSES,
    SECTORS,
    SPREADS,
    STATES,
    code_of,
    identified,
    made_up_curve,
)

BONDS_EACH = 20
_PREFIX = "998"
_MARKED_ONE_IN = 5
_ISSUER_DEVIATION, _BOND_DEVIATION = 0.15, 0.025
"""How far an issuer's spread lies from its rating's, and a bond's from its issuer's curve, as shares of the spread."""
_MUNICIPAL_DISCOUNT = 1.4
"""The percent of yield that a municipal's buyers give up for its tax exemption."""


def made_up_issuers(count: int, seed: int, day: date) -> Iterator[tuple[Bond, float]]:
    """Yields the bonds of `count` issuers with their prices on `day`. Every third issuer is a municipal one."""
    random, curve = Random(f"issuers {seed}"), made_up_curve(close_of(day))
    for issuer in range(count):
        terms = (_municipal if issuer % 3 == 2 else _corporate)(random, issuer)
        level = SPREADS[terms.rating or ""] * exp(random.gauss(0, _ISSUER_DEVIATION))
        slope = random.gauss(0.2, 0.05)
        for issue in range(BONDS_EACH):
            bond = _issue(random, terms, day, issuer, issue)
            settle = settlement(day, bond.product)
            years = years_between(settle, bond.maturity)
            spread = level * exp(slope * log(years / 7) + random.gauss(0, _BOND_DEVIATION))
            yield_ = curve.yield_at(years) + spread - _MUNICIPAL_DISCOUNT * (bond.product == "municipal")
            yield bond, round(Pricing(bond, settle).at_yield(yield_).price, 4)


def moves_with_issuer(bond: Bond) -> bool:
    return bond.id.startswith(_PREFIX, 2)


def is_marked(bond: Bond) -> bool:
    """Whether the simulated dealer has marks for the bond."""
    return not moves_with_issuer(bond) or crc32(bond.id.encode()) % _MARKED_ONE_IN == 0


def _corporate(random: Random, number: int) -> Bond:
    trade, rating = random.choice([*SECTORS]), random.choice(("AA", "A", "A", "BBB"))
    issuer = f"{random.choice(NAMES)} {trade} No. {number + 1}"
    return Bond("", "corporate", 0.0, date.max, issuer=issuer, sector=SECTORS[trade], rating=rating)


def _municipal(random: Random, number: int) -> Bond:
    place, purpose, rating = random.choice(PLACES), random.choice([*PURPOSES]), random.choice(("AAA", "AA", "A"))
    issuer, state = f"{place} {purpose} No. {number + 1}", STATES[PLACES.index(place) % len(STATES)]
    terms = Bond("", "municipal", 5.0, date.max, issuer=issuer, sector=PURPOSES[purpose], rating=rating, state=state)
    return replace(terms, min_denomination=5000, increment=5000, tax_status="exempt")


def _issue(random: Random, terms: Bond, day: date, issuer: int, issue: int) -> Bond:
    """A municipal of over ten years can be called at par in eight. A corporate cannot be called."""
    years = 2 + int(23 * random.random() ** 2)
    maturity = date(day.year + years, random.randint(1, 12), random.choice((1, 15)))
    coupon = terms.coupon or random.randint(24, 52) / 8
    is_callable = terms.product == "municipal" and years > 10
    calls = (Call(maturity.replace(year=day.year + 8), 100.0),) if is_callable else ()
    bond = replace(terms, coupon=coupon, maturity=maturity, calls=calls)
    return identified(bond, f"{_PREFIX}{code_of(issuer)}A{CHARACTERS[issue]}", f"ZZG9{issuer * BONDS_EACH + issue:07}")
