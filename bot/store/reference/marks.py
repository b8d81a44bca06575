"""Writing marks into a batch, and deciding which is in force and which is held for an operator to accept."""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from bot.bonds.identifiers import key_of
from bot.bonds.terms import Bond
from bot.model.reference import Mark, name_key
from bot.store.database import insert_rows
from bot.store.reference import bulk, tables
from bot.store.reference.tables import NO_MARK, bond_of, chains, mark_columns, mark_of, marks

JumpTest = Callable[[Bond | None, Mark, Mark], bool]
"""A test of whether the move from the first mark to the second is too far to believe."""
CurveTest = Callable[[Bond, Mark], bool]
"""A test of whether a Treasury's mark is too far from the curve to believe."""

Values = tuple[Any, ...]
"""A mark as `MARK_VALUES` has it: its time first, then whether it is a close, then what it says.

The last value is whether an operator accepted it, which two marks that are otherwise the same may differ in.
"""


@dataclass(slots=True)
class _Chain:
    """The state of one source's marks for one bond. The first three fields are numbers of rows of `marks`."""

    last: int | None = None
    standing: int = NO_MARK
    held: int | None = None
    standing_values: Values | None = None
    held_values: Values | None = None


class MarkWriter:
    """Writes the marks of one import into the reference store, and counts those loaded and held back."""

    def __init__(self, connection: sa.Connection, batch: int) -> None:
        self._connection, self._batch = connection, batch
        self._number: int = connection.scalar(sa.select(sa.func.max(marks.c.number))) or NO_MARK
        self._first = self._number + 1
        self._rows: list[Values] = []
        self._new_ends: dict[tuple[str, str], int] = {}
        self.held: dict[tuple[str, str], None] = {}
        """The bond and the source of each mark in this batch that leaves its source on hold."""
        self.changed: set[str] = set()
        """The ids of the bonds that have new marks, until there are too many for the batch to name."""
        self.without_terms = 0
        self.older = 0
        """The number of marks that are history, since a newer one was in the store before this batch."""
        self.compared = 0
        self.repeated = 0
        """The number of marks that say the same as the mark in force from an earlier batch, out of `compared`."""

    def add(self, chunk: list[Mark], jumped: JumpTest | None, off_curve: CurveTest | None) -> None:
        keys = [key_of(mark.id) for mark in chunk]
        aliased = bulk.aliased_ids(self._connection, keys)
        ids = [aliased.get(key, key) for key in keys]
        terms = bulk.latest_terms(self._connection, ids) if jumped else {}
        known, by_bond = terms.keys() if jumped else bulk.known_ids(self._connection, ids), self._chains(ids)
        treasuries = bulk.latest_treasuries(self._connection, ids) if off_curve else {}
        for bond_id, mark in sorted(zip(ids, chunk, strict=True), key=lambda pair: pair[1].as_of):
            self.without_terms += bond_id not in known
            sources, values = by_bond[bond_id], tables.mark_values(mark)
            source = _stored_spelling(mark.source or "", sources)
            chain = sources.get(source) or sources.setdefault(source, _Chain())
            self._compare(chain, values)
            is_repeat = chain.standing_values and values[:-1] == chain.standing_values[:-1]
            if is_repeat and not _supersedes_held(chain, values):
                continue
            too_far = False
            if jumped and (before := _baseline(chain, sources.values(), values)):
                bond = bond_of(terms[bond_id]) if bond_id in terms else None
                too_far = jumped(bond, mark_of(bond_id, source, before), mark)
            if off_curve and bond_id in treasuries and not _is_history(chain, values):
                too_far = too_far or off_curve(bond_of(treasuries[bond_id]), mark)
            self._append(bond_id, source, chain, values, too_far)
            if chain.held:
                self.held[bond_id, source] = None
            else:
                self.held.pop((bond_id, source), None)
        self._flush()

    def accept(self, ids: Collection[str], doubted: Collection[Mark]) -> list[Mark]:
        """Puts the held marks of these bonds in force, and returns them.

        `doubted` are marks that are in force and need accepting too, since their curve or terms came after them.
        """
        doubted_sources = {(mark.id, mark.source or "") for mark in doubted}
        accepted = []
        for bond_id, sources in self._chains(ids).items():
            for source, chain in sources.items():
                standing = chain.standing_values if (bond_id, source) in doubted_sources else None
                if waiting := chain.held_values or standing:
                    values = *waiting[:-1], 1
                    self._append(bond_id, source, chain, values, too_far=False)
                    accepted.append(mark_of(bond_id, source, values))
        self._flush()
        return accepted

    def _compare(self, chain: _Chain, values: Values) -> None:
        if chain.standing_values and chain.standing < self._first:
            if values[0] < chain.standing_values[0]:
                self.older += 1
            else:
                self.compared += 1
                self.repeated += values[2:-1] == chain.standing_values[2:-1]

    def _append(self, bond_id: str, source: str, chain: _Chain, values: Values, too_far: bool) -> None:
        number = self._number = self._number + 1
        if too_far:
            if chain.held is None or _supersedes_held(chain, values):
                chain.held, chain.held_values = number, values
        elif not _is_history(chain, values):
            if _supersedes_held(chain, values):
                chain.held = chain.held_values = None
            chain.standing, chain.standing_values = number, values
        standing = None if chain.standing == number else chain.standing
        self._rows.append((number, self._batch, chain.last, standing, chain.held, *values))
        chain.last = self._new_ends[bond_id, source] = number

    def _flush(self) -> None:
        if len(self.changed) <= tables.MOST_NAMED_BONDS:
            self.changed.update(bond_id for bond_id, _ in self._new_ends)
        insert_rows(self._connection, marks, self._rows)
        insert_rows(self._connection, chains, [(*key, last) for key, last in self._new_ends.items()], "REPLACE")
        self._rows, self._new_ends = [], {}

    def _chains(self, ids: Collection[str]) -> defaultdict[str, dict[str, _Chain]]:
        last, standing, held = marks.alias("last_mark"), marks.alias("standing"), marks.alias("held")
        in_force = tables.in_force(last)
        query = (
            sa.select(chains, in_force, last.c.held, *mark_columns(standing), *mark_columns(held))
            .select_from(bulk.with_keys(self._connection, chains.c.id, ids))
            .join(last, last.c.number == chains.c.last)
            .outerjoin(standing, standing.c.number == in_force)
            .outerjoin(held, held.c.number == last.c.held)
        )
        found: defaultdict[str, dict[str, _Chain]] = defaultdict(dict)
        split = 5 + len(tables.MARK_VALUES)
        for row in self._connection.execute(query).all():
            bond_id, source, number, standing_number, held_number = row[:5]
            standing_values = row[5:split] if standing_number else None
            held_values = row[split:] if held_number else None
            found[bond_id][source] = _Chain(number, standing_number, held_number, standing_values, held_values)
        return found


def _stored_spelling(source: str, stored: dict[str, _Chain]) -> str:
    """Returns the name under which the bond already has this source, so that a new spelling starts no new chain.

    Release 0.1.0 kept a chain for each spelling. Of those, one with a hold comes first, so that the hold can end.
    """
    if stored.keys() <= {source}:
        return source

    def priority(name: str) -> tuple[bool, int, str]:
        chain = stored[name]
        return chain.held is not None, chain.standing_values[0] if chain.standing_values else 0, name

    return max((name for name in stored if name_key(name) == name_key(source)), key=priority, default=source)


def _is_history(chain: _Chain, values: Values) -> bool:
    """Returns whether the mark is older than the one in force."""
    return chain.standing_values is not None and values[0] < chain.standing_values[0]


def _supersedes_held(chain: _Chain, values: Values) -> bool:
    """Returns whether the mark takes the place of a held one, by being at least as new."""
    return chain.held_values is not None and chain.held_values[0] <= values[0]


def _baseline(chain: _Chain, others: Collection[_Chain], values: Values) -> Values | None:
    """Returns the mark from which a move is measured. A mark older than the one in force needs none."""
    if chain.standing_values:
        return chain.standing_values if chain.standing_values[0] <= values[0] else None
    # A new source is measured against the newest of the others, or its first mark would get in unchecked.
    standing = (other.standing_values for other in others if other.standing_values)
    return max(standing, key=lambda other: other[0], default=None)
