"""Which of the groups of `[[limits.group]]` a bond is in. `exposure.py` keeps their sums, and `gate.py` checks them.

A bond with no value for a key is in the group "none" of that key, which every table for the key limits. That is so even
for a table that names its values, since a municipal with no state may well be from one of them. The exception is a bond
that could have no such value: a table for Illinois does not limit corporates, and one for a sector no Treasuries.
"""

from collections.abc import Callable
from datetime import date
from functools import cache
from math import inf

from msgspec import Struct

from bot.bonds.pricing import years_between
from bot.bonds.terms import Bond
from bot.config.groups import GroupKey, GroupLimit, bucket_years, tightest
from bot.config.values import folded

NO_VALUE = "none"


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
        self._finders: list[tuple[GroupKey, Callable[..., Groups]]] = []

    def use(self, tables: tuple[GroupLimit, ...], settle: date) -> bool:
        """Takes the tables and the day. Returns whether a table limits new groups, whose sums are yet to be made."""
        known = {(table.by, table.values) for table in self.tables}
        self.tables, self._settle = tables, settle
        keys = dict.fromkeys(table.by for table in tables)
        self._finders = [(by, cache(self._buckets if by == "maturity" else self._with_value)) for by in keys]
        return any((table.by, table.values) not in known for table in tables)

    def groups_of(self, bond: Bond | None, settle: date) -> Groups:
        """Returns the bond's groups. None stands for a bond whose terms we lack, which has no value for any key."""
        if settle != self._settle:
            self.use(self.tables, settle)
        found: Groups = ()
        for by, find in self._finders:
            if bond is None:
                found += find(by, None, None)
            elif by == "maturity" and bond.redemption:
                found += find(by, bond.redemption.day, bond.product)
            else:
                found += find(by, getattr(bond, by), bond.product)
        return found

    def _with_value(self, by: GroupKey, text: str | None, product: str | None) -> Groups:
        tables = [table for table in self.tables if table.by == by]
        if value := folded(text or "") or ("treasury" if (by, product) == ("issuer", "treasury") else ""):
            return self._group(by, value, [table for table in tables if table.covers(value)])
        found = self._group(by, NO_VALUE, [table for table in tables if table.values is None])
        if product in ("municipal", None) if by == "state" else product != "treasury":
            name = f"{NO_VALUE} ({'municipals' if by == 'state' else 'not Treasuries'})"
            found += self._group(by, name, [table for table in tables if table.values])
        return found

    def _buckets(self, by: GroupKey, maturity: date | None, product: str | None) -> Groups:
        tables = [table for table in self.tables if table.by == by]
        if maturity is None:
            return self._group(by, NO_VALUE, tables)
        years, found = max(years_between(self._settle, maturity), 0), list[LimitedGroup]()
        for bucket in dict.fromkeys(bucket for table in tables for bucket in table.values or ()):
            start, end = bucket_years(bucket)
            if start <= years < end:
                found += self._group(by, bucket, [table for table in tables if table.covers(bucket)])
        return tuple(found)

    def _group(self, by: GroupKey, value: str, tables: list[GroupLimit]) -> Groups:
        """Returns the group with the tightest limits of these tables, or nothing if there are no tables."""
        if not tables:
            return ()
        group = self.groups.setdefault((by, value), LimitedGroup(by, value))
        group.max_face, group.max_dv01 = tightest(tables, "max_face"), tightest(tables, "max_dv01")
        return (group,)
