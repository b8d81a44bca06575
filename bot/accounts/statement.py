"""A profit as it is shown: in whole cents that add up, with what it covers and what it leaves out."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from math import floor

from msgspec import Struct
from msgspec.structs import asdict, astuple

from bot.bonds.calendar import NEW_YORK
from bot.bonds.naming import trader_name
from bot.bonds.quotable import is_priced_kind
from bot.bonds.terms import Bond
from bot.valuation.profit import Parts

LOSS_COVERS = "whole book since midnight, before carry"
"""What `max_daily_loss` counts, in the words that stand beside its figure."""


class ProfitLine(Struct, frozen=True):
    """The profit of one day, product, strategy or bond. The fields are the JSON keys."""

    key: str
    total: float
    parts: Parts
    name: str | None = None
    """For a bond, its issuer, coupon and maturity."""


class Unvalued(Struct, frozen=True):
    """A position that has no fair value, so that neither its profit nor its risk is truly known."""

    id: str
    name: str | None
    face: int
    reason: str


class Statement(Struct, frozen=True):
    """The whole book's profit over a period, in dollars. The fields are the JSON keys of `rfobot pnl`."""

    total: float
    parts: Parts
    since: datetime
    until: datetime
    by: str
    groups: list[ProfitLine]
    unvalued: list[Unvalued]
    notes: list[str]

    @property
    def covers(self) -> str:
        since, until = (f"{moment.astimezone(NEW_YORK):%F %R}" for moment in (self.since, self.until))
        return f"all positions and trades, from {since} to {until} in New York"

    @property
    def headings(self) -> list[str]:
        return [self.by, *Parts.__struct_fields__, "total"]

    def rows(self, decimals: int) -> Iterator[list[str]]:
        """Yields a row of text for each group, and one for them all."""
        for line in (*self.groups, ProfitLine("all", self.total, self.parts)):
            amounts = (f"{dollars:+z,.{decimals}f}" for dollars in (*astuple(line.parts), line.total))
            yield [f"{line.key}  {line.name}" if line.name else line.key, *amounts]


def unvalued_position(bond_id: str, bond: Bond | None, face: int) -> Unvalued:
    if bond is None:
        return Unvalued(bond_id, None, face, "its terms are not in the store")
    why = "it has no mark that gives a price" if is_priced_kind(bond) else f"its kind, {bond.kind}, is not priced"
    return Unvalued(bond_id, trader_name(bond), face, why)


def lines_of(groups: Mapping[str, Parts], total: float, names: Mapping[str, str | None]) -> list[ProfitLine]:
    """Rounds the groups so that each one's parts add up to its total, and their totals to the whole."""
    totals = _apportioned([parts.total for parts in groups.values()], total)
    return [
        ProfitLine(key, own, in_cents(parts, own), names.get(key))
        for (key, parts), own in zip(groups.items(), totals, strict=True)
    ]


def in_cents(parts: Parts, total: float) -> Parts:
    return Parts(*_apportioned(astuple(parts), total))


def in_words(parts: Parts) -> str:
    """Returns the parts in whole dollars, such as `margin +250, carry +14, rates -80, credit +0, fees -4`."""
    return ", ".join(f"{name} {dollars:+z,.0f}" for name, dollars in asdict(parts).items())


def _apportioned(dollars: Sequence[float], total: float) -> list[float]:
    """Rounds amounts to cents that add up to the total. Those that are nearest to the next cent are rounded up."""
    exact = [round(100 * amount, 4) for amount in dollars]
    cents = [floor(amount) for amount in exact]
    if short := round(100 * total) - sum(cents):
        for place in sorted(range(len(cents)), key=lambda place: cents[place] - exact[place])[: max(short, 0)]:
            cents[place] += 1
    return [amount / 100 for amount in cents]
