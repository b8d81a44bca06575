"""DV01 by key maturity, and the Treasuries that would offset it. Nothing here sends an order."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import NamedTuple

from msgspec import Struct

from bot.bonds.curve import Curve
from bot.bonds.naming import trader_name
from bot.bonds.pricing import Pricing, Unpriceable, years_between
from bot.bonds.terms import Bond
from bot.model.reasons import Refusal
from bot.valuation.valuer import Valuer

KEY_YEARS = (1, 2, 3, 5, 7, 10, 20, 30)
_NEAR = 0.25
"""A Treasury is near a key maturity if it is off by no more than this share of it."""
_LOT = 1000


class Hedge(Struct, frozen=True):
    """A trade in a Treasury that would offset the DV01 at one key maturity."""

    id: str | None
    """None if the store has no Treasury near that maturity, so that a new one at the curve's yield stands in."""
    name: str
    face: int
    """The face to buy, or negative for face to sell."""


class KeyMaturity(Struct, frozen=True):
    """The dollars that the book loses if yields rise by one basis point at one maturity alone."""

    years: int
    dv01: float
    hedge: Hedge | None


class Treasury(NamedTuple):
    """A Treasury that could serve as a hedge, with its DV01 in points."""

    id: str | None
    name: str
    years: float
    dv01: float


def key_maturities(
    risks: Iterable[tuple[float, float]], treasuries: Sequence[Treasury], curve: Curve | None, settle: date
) -> list[KeyMaturity]:
    """Shares each DV01, given with its years, between the key maturities on either side, and hedges each of those."""
    sums = dict.fromkeys(KEY_YEARS, 0.0)
    for years, dv01 in risks:
        place = min(max(bisect_left(KEY_YEARS, years), 1), len(KEY_YEARS) - 1)
        short, long = KEY_YEARS[place - 1], KEY_YEARS[place]
        share = min(max((years - short) / (long - short), 0), 1)
        sums[short] += dv01 * (1 - share)
        sums[long] += dv01 * share
    found = []
    for years, dv01 in sums.items():
        if round(dv01, 2):
            treasury = _nearest(years, treasuries, curve, settle)
            face = _LOT * round(-100 * dv01 / treasury.dv01 / _LOT) if treasury else 0
            found.append(KeyMaturity(years, round(dv01, 2), treasury and Hedge(treasury.id, treasury.name, face)))
    return found


def usable_treasuries(valuer: Valuer, bonds: Iterable[str], now: datetime) -> Iterator[Treasury]:
    """Yields those of the bonds that are plain Treasuries which we could quote now."""
    for identifier in bonds:
        with suppress(Refusal):
            listing = valuer.listing(identifier)
            if (bond := listing.bond).product == "treasury" and bond.kind in ("fixed", "bill"):
                years = years_between(valuer.settle, bond.maturity)
                yield Treasury(bond.id, trader_name(bond), years, valuer.fair(listing, now).dv01)


def _nearest(years: int, treasuries: Sequence[Treasury], curve: Curve | None, settle: date) -> Treasury | None:
    nearest = min(treasuries, key=lambda each: abs(each.years - years), default=None)
    if curve and (nearest is None or abs(nearest.years - years) > _NEAR * years):
        level = curve.yield_at(years)
        new = Bond("", "treasury", level, settle + timedelta(round(365.25 * years)))
        with suppress(Unpriceable):
            return Treasury(None, f"a {years}-year Treasury at par", years, Pricing(new, settle).at_yield(level).dv01)
    return nearest
