"""Every version that the reference store has had, for a reader that chooses among them by time."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime
from math import inf
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from msgspec import Struct

from bot.bonds.curve import Curve
from bot.bonds.identifiers import key_of
from bot.bonds.terms import Bond
from bot.model.reference import Mark, Restriction
from bot.store.database import Query, is_postgres
from bot.store.reference import queries, tables
from bot.store.reference.desk_tables import DeskTableReader
from bot.store.reference.prepared import PreparedDatabase
from bot.store.reference.stand_ins import StandInReader
from bot.store.reference.tables import bond_of, bonds, chains, curve_of, json_text, mark_columns, mark_of, marks

_LEARNED = sa.select(tables.batches.c.number, tables.batches.c.learned)


class MarkVersion(Struct, frozen=True, array_like=True, gc=False):
    """A stored mark, with the numbers of its source's marks that were in force and held once it had arrived."""

    number: int
    batch: int
    mark: Mark
    standing: int
    held: int | None


class BondVersions(Struct, frozen=True, array_like=True):
    """Every version of one bond's terms and marks."""

    terms: list[tuple[int, Bond]]
    """Each version of the terms with its batch, oldest first."""
    sources: list[list[MarkVersion]]
    """Each source's marks, in the order that we learned them."""


class ReferenceVersions(PreparedDatabase):
    """A reader of every version of the reference data up to one import, which later imports do not disturb."""

    def __init__(
        self, data_dir: Path, url: str | None, batch: int | None = None, since: datetime | None = None
    ) -> None:
        """The batch is by default the latest. With `since`, the marks that had been replaced by then are not read."""
        super().__init__(data_dir, url)
        self.learned = {number: micros / 1e6 for number, micros in self._prepare(_LEARNED)()}
        """When each batch was imported, in seconds since 1970."""
        self._batch = max(self.learned, default=0) if batch is None else batch
        before = since.timestamp() if since else -inf
        self._floor = min((number for number, at in self.learned.items() if at >= before), default=self._batch + 1)
        keys = queries.wanted_keys(is_postgres(self.engine))
        self._terms, self._marks = self._prepare(_terms(keys)), self._prepare(_marks(keys))
        self.stand_ins = StandInReader(self._prepare, data_dir, self._floor)
        self.desk_tables = DeskTableReader(self._prepare)

    def bond(self, identifier: str) -> BondVersions | None:
        return self.bonds([identifier])[0]

    def bonds(self, identifiers: Sequence[str]) -> list[BondVersions | None]:
        """Looks several bonds up, in two queries for them all."""
        keys = [key_of(identifier) if identifier.isprintable() else "" for identifier in identifiers]
        ids, terms = dict[str, str](), defaultdict[str, list[tuple[int, Bond]]](list)
        for row in self._terms(keys=json_text(list(set(keys))), batch=self._batch):
            ids[row[-1]] = row[-2]
            terms[row[-1]].append((row[-3], bond_of(row)))
        latest = {ids[key]: versions[-1][1] for key, versions in terms.items()}
        sources = defaultdict[str, dict[str, list[MarkVersion]]](dict)
        rows = self._marks(keys=json_text(list(set(ids.values()))), batch=self._batch, floor=self._floor)
        for bond_id, source, number, batch, standing, held, *values, previous in rows:
            if source not in sources[bond_id]:
                earlier = previous if batch >= self._floor or standing is not None else None
                sources[bond_id][source] = self._archived_marks(latest[bond_id], source, earlier) if earlier else []
            mark, in_force = mark_of(bond_id, source, values), number if standing is None else standing
            sources[bond_id][source].append(MarkVersion(number, batch, mark, in_force, held))
        ordered = {bond_id: sorted(sources[bond_id].values(), key=lambda chain: chain[0].number) for bond_id in latest}
        return [BondVersions(terms[key], ordered[ids[key]]) if key in ids else None for key in keys]

    def _archived_marks(self, bond: Bond, source: str, last: int) -> list[MarkVersion]:
        """Returns, oldest first, the mark `last` and the archived ones before it, as far back as `_marks` would go."""
        found = []
        for line in self._archived.back_from(bond, last):
            mark = mark_of(bond.id, source, line.values)
            found.append(MarkVersion(line.number, line.batch, mark, line.in_force, line.held))
            if line.batch < self._floor and line.standing is None:
                break
        return found[::-1]

    def curves(self) -> list[tuple[int, Curve]]:
        return [(batch, curve_of(name, *values)) for name, batch, *values in self._up_to_batch(tables.curves)]

    def restrictions(self) -> list[tuple[int, list[Restriction]]]:
        return [(batch, tables.restrictions_of(entries)) for batch, entries in self._up_to_batch(tables.restrictions)]

    def cpi(self) -> list[tuple[int, date, float]]:
        return [(batch, month, level) for month, batch, level in self._up_to_batch(tables.cpi)]

    def _up_to_batch(self, table: sa.Table) -> Sequence[Any]:
        return self.fetch(sa.select(table).where(table.c.batch <= self._batch).order_by(table.c.batch))


def _terms(keys: sa.TableValuedAlias) -> Query:
    """Selects each version of the terms, then its batch, the bond's present id, and the key, which may be a former."""
    bond_id = queries.bond_id_of(keys.c.value)
    named = keys.join(bonds, bonds.c.id.in_([bond_id, keys.c.value]))
    versions = sa.select(*tables.BOND_COLUMNS, bonds.c.batch, bond_id, keys.c.value).select_from(named)
    return versions.where(bonds.c.batch <= sa.bindparam("batch")).order_by(bonds.c.number)


def _marks(keys: sa.TableValuedAlias) -> Query:
    """Follows each chain back from its end, as far as the last mark that came into force before the batch `floor`."""
    links = marks.c.number, marks.c.batch, marks.c.standing, marks.c.held, *mark_columns(marks), marks.c.previous
    lasts = keys.join(chains, chains.c.id == keys.c.value).join(marks, marks.c.number == chains.c.last)
    walk = sa.select(chains.c.id, chains.c.source, *links).select_from(lasts).cte("walk", recursive=True)
    goes_on = (walk.c.batch >= sa.bindparam("floor")) | walk.c.standing.is_not(None)
    walk = walk.union_all(sa.select(walk.c.id, walk.c.source, *links).where(marks.c.number == walk.c.previous, goes_on))
    return sa.select(walk).where(walk.c.batch <= sa.bindparam("batch")).order_by(walk.c.number)
