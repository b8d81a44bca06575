"""Sums over our positions, with every live quote counted as filled and each side taken at its worst."""

from collections.abc import Iterable, Mapping
from operator import sub

from msgspec import Struct
from msgspec.structs import astuple

from bot.bonds.identifiers import cusip_of
from bot.bonds.terms import Bond
from bot.config.values import folded
from bot.core.state.state import NOTHING_WORKING, State, WorkingFace
from bot.valuation.valuer import Valuer

ALL = "all"
"""The name of the group that holds every bond."""


class RiskTotals(Struct, frozen=True, gc=False):
    """What one bond, or a group of bonds, counts against the limits. All are integers, so that sums never drift."""

    gross: int = 0
    """The face of each bond's larger position, long or short, if all its bids or all its offers fill."""
    long: int = 0
    """The net face if every bid fills."""
    short: int = 0
    """The net face if every offer fills."""
    long_cents: int = 0
    """The net DV01 in cents if every bid fills."""
    short_cents: int = 0
    """The net DV01 in cents if every offer fills."""
    held_cents: int = 0
    """The net DV01 in cents of what we hold now."""
    traded: int = 0
    """The face traded today if every quote fills."""

    def plus(self, other: "RiskTotals") -> "RiskTotals":
        return RiskTotals(
            self.gross + other.gross,
            self.long + other.long,
            self.short + other.short,
            self.long_cents + other.long_cents,
            self.short_cents + other.short_cents,
            self.held_cents + other.held_cents,
            self.traded + other.traded,
        )

    def less(self, other: "RiskTotals") -> "RiskTotals":
        return self if other is NO_RISK else RiskTotals(*map(sub, astuple(self), astuple(other)))


NO_RISK = RiskTotals()


class Exposure:
    """The running `RiskTotals` of each bond and each group of bonds, valid for as long as its `Valuer` is.

    The groups are `ALL`, each product, and each issuer as `issuer_of` names it.
    """

    def __init__(self, state: State, valuer: Valuer, working: Mapping[str, WorkingFace]) -> None:
        self._state = state
        self._valuer = valuer
        self.working = working
        self._bonds: dict[str, RiskTotals] = {}
        self._groups: dict[str, RiskTotals] = {}
        self.refresh({*state.positions.bonds, *state.today.trading, *working})

    def group(self, name: str) -> RiskTotals:
        return self._groups.get(name, NO_RISK)

    def bond(self, bond: str) -> RiskTotals:
        return self._bonds.get(bond, NO_RISK)

    def totals_with(self, bond: str, working: WorkingFace) -> RiskTotals:
        """Returns what the bond's totals would be with this much face working in quotes."""
        held = self._state.positions.face(bond)
        filled = trading.filled if (trading := self._state.today.trading.get(bond)) else 0
        long, short = held + working.bids, held - working.offers
        dv01 = self._valuer.dv01(listing) if (listing := self._valuer.find(bond)) else 0.0
        traded = filled + working.bids + working.offers
        return RiskTotals(
            max(long, -short), long, short, round(long * dv01), round(short * dv01), round(held * dv01), traded
        )

    def refresh(self, bonds: Iterable[str]) -> None:
        """Recounts these bonds, and moves the totals of their groups by the difference."""
        for bond in bonds:
            totals = self.totals_with(bond, self.working.get(bond, NOTHING_WORKING))
            listing = self._valuer.find(bond)
            change = totals.less(self._bonds.pop(bond, NO_RISK))
            if totals != NO_RISK:
                self._bonds[bond] = totals
            for name in (ALL, listing.bond.product, issuer_of(listing.bond)) if listing else (ALL,):
                if (total := self._groups.pop(name, NO_RISK).plus(change)) != NO_RISK:
                    self._groups[name] = total


def issuer_of(bond: Bond) -> str:
    """Returns the name of a bond's issuer group, from its issuer or else from the first six of its CUSIP."""
    if bond.product == "treasury":
        return "issuer treasury"
    if bond.issuer:
        return f"issuer {folded(bond.issuer)}"
    return f"issuer {(bond.cusip or cusip_of(bond.id) or bond.id)[:6]}"
