"""Sums over our positions, with every live quote counted as filled and each side taken at its worst.

A change in one bond moves the sums by its own difference, so nothing here costs more when the portfolio is large.
"""

from collections.abc import Mapping

from msgspec import Struct, field
from msgspec.structs import replace

from bot.bonds.identifiers import cusip_of
from bot.bonds.terms import Bond
from bot.config.values import folded
from bot.core.risk.groups import Groups
from bot.core.state.state import NOTHING_WORKING, State, WorkingFace

ALL = "all"
"""The name of the group that holds every bond."""


class RiskTotals(Struct, gc=False):
    """What one bond, or a group of bonds, counts against the limits. All are integers, so that sums never drift.

    Face is counted at the principal that it stands for, which differs for a TIPS and for a bond with a factor.
    """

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


NO_RISK = RiskTotals()


class BondRisk(Struct, gc=False):
    """How a dollar of one bond's face counts against the limits, and what the bond counts for at present."""

    groups: tuple[str, ...]
    """`ALL`, the bond's product and its issuer. A bond that the store does not know is in the first alone."""
    principal: float = 1.0
    dv01: float = 0.0
    """The cents that a dollar of face loses if its yield rises by one basis point."""
    limited: Groups = ()
    """The bond's groups under `[[limits.group]]`, which hold their own sums."""
    working: WorkingFace = NOTHING_WORKING
    totals: RiskTotals = field(default_factory=RiskTotals)


class Exposure:
    """The running `RiskTotals` of each bond that we hold, quote or have traded today, and of each group of them."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.bonds: dict[str, BondRisk] = {}
        self.total = RiskTotals()
        self._groups = {ALL: self.total}

    def group(self, name: str) -> RiskTotals:
        return self._groups.get(name, NO_RISK)

    def totals_with(self, bond: str, risk: BondRisk, working: WorkingFace) -> RiskTotals:
        """Returns what the bond's totals would be with this much face working in quotes."""
        held = position.face if (position := self._state.positions.bonds.get(bond)) else 0
        filled = trading.filled if (trading := self._state.today.trading.get(bond)) else 0
        if not (held or filled or working.bids or working.offers):
            return NO_RISK
        long, short, traded = held + working.bids, held - working.offers, filled + working.bids + working.offers
        dv01, principal = risk.dv01, risk.principal
        cents = round(long * dv01), round(short * dv01), round(held * dv01)
        if principal != 1:
            long, short, traded = round(long * principal), round(short * principal), round(traded * principal)
        return RiskTotals(long if long > -short else -short, long, short, *cents, traded)

    def count(self, bond: str, risk: BondRisk, working: WorkingFace) -> None:
        """Counts the bond afresh, with this much face working in quotes. A bond that comes to nothing is dropped."""
        if (before := self.bonds.get(bond)) is not None and before is not risk:
            if before.groups == risk.groups and not (before.limited or risk.limited):
                risk.totals, before.totals = before.totals, NO_RISK  # The groups' sums already include these totals.
            else:
                self._move_groups(before, NO_RISK)
        risk.working = working
        if (totals := self.totals_with(bond, risk, working)) != risk.totals:
            self._move_groups(risk, totals)
        if totals is NO_RISK:
            self.bonds.pop(bond, None)
        else:
            self.bonds[bond] = risk

    def without_quotes(self, quoted: Mapping[str, BondRisk]) -> "Exposure":
        """Returns a copy in which no face is working. It knows only the `quoted` bonds, and their groups."""
        copy = Exposure(self._state)
        copy._groups[ALL] = copy.total = replace(self.total)
        copy._groups |= {name: replace(self.group(name)) for risk in quoted.values() for name in risk.groups[1:]}
        copies = {group: replace(group) for risk in quoted.values() for group in risk.limited}
        for bond, risk in quoted.items():
            limited = tuple(copies[group] for group in risk.limited)
            copy.bonds[bond] = own = replace(risk, working=NOTHING_WORKING, limited=limited)
            copy._move_groups(own, copy.totals_with(bond, own, NOTHING_WORKING))
        return copy

    def _move_groups(self, risk: BondRisk, totals: RiskTotals) -> None:
        groups, old = self._groups, risk.totals
        gross, long, short = totals.gross - old.gross, totals.long - old.long, totals.short - old.short
        long_cents, short_cents = totals.long_cents - old.long_cents, totals.short_cents - old.short_cents
        held_cents, traded = totals.held_cents - old.held_cents, totals.traded - old.traded
        for name in risk.groups:
            if (group := groups.get(name)) is None:
                group = groups[name] = RiskTotals()
            group.gross += gross
            group.long += long
            group.short += short
            group.long_cents += long_cents
            group.short_cents += short_cents
            group.held_cents += held_cents
            group.traded += traded
            if not group.gross and group == NO_RISK and group is not self.total:
                del groups[name]
        for limited in risk.limited:
            limited.gross += gross
            limited.long_cents += long_cents
            limited.short_cents += short_cents
        risk.totals = totals


def groups_of(bond: Bond) -> tuple[str, ...]:
    """Returns the groups that a bond counts in. Its issuer is known by name, or else by the first six of its CUSIP."""
    if bond.product == "treasury":
        issuer = "treasury"
    else:
        issuer = folded(bond.issuer) if bond.issuer else (bond.cusip or cusip_of(bond.id) or bond.id)[:6]
    return ALL, bond.product, f"issuer {issuer}"
