"""How full the groups of `[[limits.group]]` were during a run. Positions count, and live quotes do not."""

from collections.abc import Iterable
from math import inf

from msgspec import Struct

from bot.backtest.recording.timeline import day_at
from bot.backtest.results.hindsight import HindsightValuer
from bot.bonds.calendar import settlement
from bot.config.groups import GroupLimit
from bot.core.risk.groups import GroupIndex, Groups, LimitedGroup
from bot.core.state.positions import Positions


class GroupUse(Struct, frozen=True):
    """How much of one limit one group used, at most and at the end. The fields are the JSON keys."""

    group: str
    rule: str
    limit: float
    peak: float
    last: float

    @property
    def share(self) -> float:
        return self.peak / self.limit if self.limit else float(self.peak > 0)


class GroupUsage:
    """Follows the face and DV01 of each limited group, as the risk gate counts them, and keeps their peaks."""

    def __init__(self, tables: tuple[GroupLimit, ...], valuer: HindsightValuer, positions: Positions) -> None:
        self._tables, self._valuer, self._positions, self._index = tables, valuer, positions, GroupIndex()
        self._counted: dict[str, tuple[Groups, int, int]] = {}
        """Each bond's groups, and the face and the cents of DV01 that it counts for in them."""
        self._peaks: dict[LimitedGroup, tuple[int, int]] = {}

    def count(self, bonds: Iterable[str] | None, at: float) -> None:
        """Counts some bonds afresh, or with None all of them."""
        if not self._tables:
            return
        settle, changed = settlement(day_at(at)), set[LimitedGroup]()
        if bonds is None:
            self._index.use(self._tables, settle)
        for bond in {*self._positions.bonds, *self._counted} if bonds is None else bonds:
            self._add(*(before := self._counted.pop(bond, ((), 0, 0))), sign=-1)
            changed.update(before[0])
            if face := self._positions.face(bond):
                groups = self._index.groups_of(self._valuer.bond(bond, at), settle)
                principal, dv01 = self._valuer.principal_and_dv01(bond, at)
                self._counted[bond] = groups, round(abs(face) * principal), round(face * principal * dv01)
                self._add(*self._counted[bond], sign=1)
                changed.update(groups)
        for group in changed:
            face, cents = self._peaks.get(group, (0, 0))
            self._peaks[group] = max(face, group.gross), max(cents, abs(group.long_cents))

    def uses(self) -> list[GroupUse]:
        """Returns the use of each limit, with the fullest first."""
        found = []
        for group, (face, cents) in self._peaks.items():
            found.append(GroupUse(str(group), "max_face", group.max_face, face, group.gross))
            found.append(GroupUse(str(group), "max_dv01", group.max_dv01, cents / 100, abs(group.long_cents) / 100))
        return sorted((use for use in found if use.limit < inf), key=lambda use: (-use.share, use.group))

    @staticmethod
    def _add(groups: Groups, face: int, cents: int, sign: int) -> None:
        for group in groups:
            group.gross += sign * face
            group.long_cents += sign * cents
