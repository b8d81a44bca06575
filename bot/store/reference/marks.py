"""Writing marks into a batch: which one stands, and which is held back."""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from bot.bonds.terms import Bond
from bot.model.reference import Mark, name_key
from bot.store.reference.bulk import Bulk
from bot.store.reference.tables import (
    MARK_VALUES,
    NO_MARK,
    bond_of,
    chains,
    key_of,
    mark_columns,
    mark_of,
    mark_values,
    marks,
)

Jumped = Callable[[Bond | None, Mark, Mark], bool]
"""Whether the move from the first mark to the second is too far to believe."""

Values = tuple[Any, ...]
"""A mark as `MARK_VALUES` has it: its time first, then whether it is a close, then what it says."""


@dataclass(slots=True)
class _Chain:
    last: int | None = None
    standing: int = NO_MARK
    held: int | None = None
    standing_values: Values | None = None
    held_values: Values | None = None


class MarkWriter:
    def __init__(self, bulk: Bulk, batch: int) -> None:
        self._bulk, self._batch = bulk, batch
        self._number: int = bulk.connection.scalar(sa.select(sa.func.max(marks.c.number))) or NO_MARK
        self._first = self._number + 1
        self._rows: list[Values] = []
        self._moved: dict[tuple[str, str], int] = {}
        self.held: dict[tuple[str, str], None] = {}
        """The bond and the source of each mark in this batch that leaves its source on hold."""
        self.without_terms = 0
        self.older = 0
        """Marks that are history, since a newer one was in the store before this batch."""
        self.compared = 0
        self.repeated = 0
        """Of the marks compared with a standing one from an earlier batch, those that say the same."""

    def add(self, chunk: list[Mark], jumped: Jumped | None) -> None:
        keys = [key_of(mark.id) for mark in chunk]
        aliased = self._bulk.aliased(keys)
        ids = [aliased.get(key, key) for key in keys]
        known, by_bond = self._bulk.known(ids), self._chains(ids)
        terms = self._bulk.terms(known) if jumped else {}
        for bond_id, mark in sorted(zip(ids, chunk, strict=True), key=lambda pair: pair[1].as_of):
            self.without_terms += bond_id not in known
            sources, values = by_bond[bond_id], mark_values(mark)
            source = _stored_spelling(mark.source or "", sources)
            chain = sources.get(source) or sources.setdefault(source, _Chain())
            self._compare(chain, values)
            if values == chain.standing_values and not _settles(chain, values):
                continue
            too_far = False
            if jumped and (before := _yardstick(chain, sources.values(), values)):
                bond = bond_of(terms[bond_id]) if bond_id in terms else None
                too_far = jumped(bond, mark_of(bond_id, source, before), mark)
            self._append(bond_id, source, chain, values, too_far)
            if chain.held:
                self.held[bond_id, source] = None
            else:
                self.held.pop((bond_id, source), None)
        self._flush()

    def accept(self, ids: Collection[str]) -> list[Mark]:
        accepted = []
        for bond_id, sources in self._chains(ids).items():
            for source, chain in sources.items():
                if values := chain.held_values:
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
                self.repeated += values[2:] == chain.standing_values[2:]

    def _append(self, bond_id: str, source: str, chain: _Chain, values: Values, too_far: bool) -> None:
        number = self._number = self._number + 1
        if too_far:
            if chain.held is None or _settles(chain, values):
                chain.held, chain.held_values = number, values
        elif chain.standing_values is None or chain.standing_values[0] <= values[0]:
            if _settles(chain, values):
                chain.held = chain.held_values = None
            chain.standing, chain.standing_values = number, values
        standing = None if chain.standing == number else chain.standing
        self._rows.append((number, self._batch, chain.last, standing, chain.held, *values))
        chain.last = self._moved[bond_id, source] = number

    def _flush(self) -> None:
        self._bulk.insert(marks, ("number", "batch", "previous", "standing", "held", *MARK_VALUES), self._rows)
        self._bulk.insert(
            chains,
            ("id", "source", "last"),
            [(*key, last) for key, last in self._moved.items()],
            "ON CONFLICT (id, source) DO UPDATE SET last = excluded.last",
        )
        self._rows, self._moved = [], {}

    def _chains(self, ids: Collection[str]) -> defaultdict[str, dict[str, _Chain]]:
        last, standing, held = marks.alias("last_mark"), marks.alias("standing"), marks.alias("held")
        in_force = sa.func.coalesce(last.c.standing, last.c.number)
        query = (
            sa.select(chains, in_force, last.c.held, *mark_columns(standing), *mark_columns(held))
            .select_from(self._bulk.having(chains.c.id, ids))
            .join(last, last.c.number == chains.c.last)
            .outerjoin(standing, standing.c.number == in_force)
            .outerjoin(held, held.c.number == last.c.held)
        )
        found: defaultdict[str, dict[str, _Chain]] = defaultdict(dict)
        split = 5 + len(MARK_VALUES)
        for row in self._bulk.connection.execute(query).all():
            bond_id, source, number, standing_number, held_number = row[:5]
            found[bond_id][source] = _Chain(
                number,
                standing_number,
                held_number,
                row[5:split] if standing_number else None,
                row[split:] if held_number else None,
            )
        return found


def _stored_spelling(source: str, stored: dict[str, _Chain]) -> str:
    """Returns the name under which the bond already has this source, so that a new spelling starts no new chain.

    Release 0.1.0 kept a chain for each spelling. Of those, one with a hold comes first, so that the hold can end.
    """
    if stored.keys() <= {source}:
        return source

    def urgency(name: str) -> tuple[bool, int, str]:
        chain = stored[name]
        return chain.held is not None, chain.standing_values[0] if chain.standing_values else 0, name

    return max((name for name in stored if name_key(name) == name_key(source)), key=urgency, default=source)


def _settles(chain: _Chain, values: Values) -> bool:
    """Whether the mark takes the place of a held one, by being at least as new."""
    return chain.held_values is not None and chain.held_values[0] <= values[0]


def _yardstick(chain: _Chain, others: Collection[_Chain], values: Values) -> Values | None:
    """What a mark's move is measured from. History has nothing, since it will never stand."""
    if chain.standing_values:
        return chain.standing_values if chain.standing_values[0] <= values[0] else None
    # A new source is measured against the newest of the others, or its first mark would get in unchecked.
    standing = (other.standing_values for other in others if other.standing_values)
    return max(standing, key=lambda other: other[0], default=None)
