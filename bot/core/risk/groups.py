"""Which of the groups of `[[limits.group]]` a bond is in. `exposure.py` keeps their sums, and `gate.py` checks them.

A bond with no value for a key is in the group "none" of that key, which every table for the key limits. That is so even
for a table that names its values, since a municipal with no state may well be from one of them. The exception is a bond
that could have no such value: a table for Illinois does not limit corporates, and one for a sector no Treasuries.
"""

from datetime import date
from math import inf
from typing import get_args

from msgspec import Struct

from bot.bonds.pricing import years_between
from bot.bonds.terms import Bond
from bot.config.groups import GroupKey, GroupLimit, bucket_years, tightest
from bot.config.values import folded

NO_VALUE = "none"
UNSTATED: dict[GroupKey, str] = {
    **dict.fromkeys(get_args(GroupKey), f"{NO_VALUE} (not Treasuries)"),
    "state": f"{NO_VALUE} (municipals)",
    "maturity": NO_VALUE,
}
"""For each key, the group in which a table that names its values puts the bonds that might have one of them."""


class LimitedGroup(Struct, gc=False, eq=False):
    """The bonds that have one value of one key, with their limits and their sums. The sums are as in `RiskTotals`."""

    by: GroupKey
    value: str
    max_face: float = inf
    max_dv01: float = inf
    gross: int = 0
    long_cents: int = 0
    short_cents: int = 0

    def __str__(self) -> str:
        return f"{self.by} {self.label}"

    @property
    def label(self) -> str:
        is_code = self.by in ("state", "rating") and not self.value.startswith(NO_VALUE)
        return self.value.upper() if is_code else self.value


Groups = tuple[LimitedGroup, ...]


class GroupIndex:
    """Finds a bond's limited groups with one look-up for each key, however many tables there are."""

    def __init__(self) -> None:
        self.tables: tuple[GroupLimit, ...] = ()
        self.groups: dict[tuple[GroupKey, str], LimitedGroup] = {}
        self._settle = date.min
        self._limits: dict[tuple[GroupKey, str | None], tuple[float, float]] = {}
        """The `max_face` and `max_dv01` of each value that a table names, and under None those of every other."""
        self._found: dict[GroupKey, dict[object, Groups]] = {}
        """The groups for each value that has been met, as the bond has it."""
        self._buckets: list[tuple[float, float, str]] = []

    def use(self, tables: tuple[GroupLimit, ...], settle: date) -> bool:
        """Takes the tables and the day. Returns whether a table limits new groups, whose sums are yet to be made."""
        if tables is self.tables and settle == self._settle:
            return False
        known = {(table.by, table.values) for table in self.tables}
        self.tables, self._settle, self._found = tables, settle, {table.by: {} for table in tables}
        covering: dict[tuple[GroupKey, str | None], list[GroupLimit]] = {}
        for table in tables:
            for value in (*table.values, UNSTATED[table.by]) if table.values else (None,):
                covering.setdefault((table.by, value), []).append(table)
        self._limits = {}
        for (by, value), own in covering.items():
            both = own if value == UNSTATED[by] else own + covering.get((by, None), [])
            self._limits[by, value] = tightest(both, "max_face"), tightest(both, "max_dv01")
        buckets = (value for by, value in covering if by == "maturity" and value and value != NO_VALUE)
        self._buckets = [(*bucket_years(bucket), bucket) for bucket in buckets]
        return any((table.by, table.values) not in known for table in tables)

    def groups_of(self, bond: Bond | None, settle: date) -> Groups:
        """Returns the bond's groups. None stands for a bond whose terms we lack, which has no value for any key."""
        if settle != self._settle:
            self.use(self.tables, settle)
        groups: Groups = ()
        for by, found in self._found.items():
            term = bond and (bond.redemption.day if bond.redemption and by == "maturity" else getattr(bond, by))
            if (more := found.get(term)) is not None:
                groups += more
            elif isinstance(term, date):
                groups += found.setdefault(term, self._ending_on(term))
            elif term and (value := folded(term)):
                groups += found.setdefault(term, self._group(by, value))
            else:
                groups += self._with_no_value(by, bond)
        return groups

    def _with_no_value(self, by: GroupKey, bond: Bond | None) -> Groups:
        product = bond.product if bond else None
        if by == "issuer" and product == "treasury":
            return self._group(by, "treasury")
        might_have_one = product in ("municipal", None) if by == "state" else product != "treasury"
        is_limited = might_have_one and by != "maturity" and (by, UNSTATED[by]) in self._limits
        return self._group(by, NO_VALUE) + (self._group(by, UNSTATED[by]) if is_limited else ())

    def _ending_on(self, day: date) -> Groups:
        years = max(years_between(self._settle, day), 0)
        return sum((self._group("maturity", name) for start, end, name in self._buckets if start <= years < end), ())

    def _group(self, by: GroupKey, value: str) -> Groups:
        """Returns the group with its limits as they now are, or nothing if no table limits it."""
        if (limits := self._limits.get((by, value)) or self._limits.get((by, None))) is None:
            return ()
        if (group := self.groups.get((by, value))) is None:
            group = self.groups[by, value] = LimitedGroup(by, value)
        group.max_face, group.max_dv01 = limits
        return (group,)
