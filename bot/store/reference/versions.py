"""Every version that the reference store has had, for a reader that chooses among them by time."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from msgspec import Struct

from bot.bonds.curve import Curve
from bot.bonds.identifiers import key_of
from bot.bonds.terms import Bond
from bot.model.reference import Mark, Restriction
from bot.store.database import Query
from bot.store.reference import queries, tables
from bot.store.reference.prepared import PreparedDatabase
from bot.store.reference.stand_ins import StandInReader
from bot.store.reference.tables import bond_of, bonds, chains, curve_of, mark_columns, mark_of, marks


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

    def __init__(self, data_dir: Path, url: str | None, batch: int) -> None:
        super().__init__(data_dir, url)
        self._batch, self.stand_ins = batch, StandInReader(self._prepare)
        self._bond_id, self._terms, self._marks = map(self._prepare, (queries.BOND_ID, _terms(), _marks()))

    def bond(self, identifier: str) -> BondVersions | None:
        if not identifier.isprintable():
            return None
        key = key_of(identifier)
        bond_id = self._bond_id(key=key, batch=self._batch)[0][0]
        if not (terms := self._terms(id=bond_id, former=key, batch=self._batch)):
            return None
        sources: dict[str, list[MarkVersion]] = {}
        for source, number, batch, standing, held, *values in self._marks(id=bond_id, batch=self._batch):
            mark, in_force = mark_of(bond_id, source, values), number if standing is None else standing
            sources.setdefault(source, []).append(MarkVersion(number, batch, mark, in_force, held))
        return BondVersions([(row[-1], bond_of(row)) for row in terms], list(sources.values()))

    def curves(self) -> list[tuple[int, Curve]]:
        return [(batch, curve_of(name, *values)) for name, batch, *values in self._up_to_batch(tables.curves)]

    def restrictions(self) -> list[tuple[int, list[Restriction]]]:
        return [(batch, tables.restrictions_of(entries)) for batch, entries in self._up_to_batch(tables.restrictions)]

    def cpi(self) -> list[tuple[int, date, float]]:
        return [(batch, month, level) for month, batch, level in self._up_to_batch(tables.cpi)]

    def _up_to_batch(self, table: sa.Table) -> Sequence[Any]:
        return self.fetch(sa.select(table).where(table.c.batch <= self._batch).order_by(table.c.batch))


def _terms() -> Query:
    named = (bonds.c.id == sa.bindparam("id")) | (bonds.c.id == sa.bindparam("former"))
    versions = sa.select(*tables.BOND_COLUMNS, bonds.c.batch).where(named, bonds.c.batch <= sa.bindparam("batch"))
    return versions.order_by(bonds.c.number)


def _marks() -> Query:
    links = marks.c.number, marks.c.batch, marks.c.standing, marks.c.held, *mark_columns(marks), marks.c.previous
    ends = sa.select(chains.c.source, *links).where(chains.c.id == sa.bindparam("id"), marks.c.number == chains.c.last)
    walk = ends.cte("walk", recursive=True)
    walk = walk.union_all(sa.select(walk.c.source, *links).where(marks.c.number == walk.c.previous))
    return sa.select(*list(walk.c)[:-1]).where(walk.c.batch <= sa.bindparam("batch")).order_by(walk.c.number)
