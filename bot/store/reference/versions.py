"""Every version that the reference store has had, for a reader that chooses among them by time."""

from pathlib import Path
from typing import Any, Self

import msgspec
import sqlalchemy as sa
from msgspec import Struct

from bot.bonds.curve import Curve
from bot.bonds.terms import Bond
from bot.model.reference import Mark, Restriction
from bot.store import database
from bot.store.reference import queries, tables
from bot.store.reference.reader import Reader
from bot.store.reference.tables import bond_of, bonds, chains, curve_of, key_of, mark_columns, mark_of, marks


class MarkVersion(Struct, frozen=True, array_like=True, gc=False):
    """A mark, and how its source stood once it had arrived."""

    number: int
    batch: int
    mark: Mark
    standing: int
    held: int | None


class BondVersions(Struct, frozen=True, array_like=True):
    terms: list[tuple[int, Bond]]
    """Each with its batch, oldest first."""
    sources: list[list[MarkVersion]]
    """Each source's marks, in the order that we learned them."""


class ReferenceVersions:
    """Reads up to one batch, so an import that runs meanwhile changes nothing."""

    def __init__(self, data_dir: Path, url: str | None, batch: int) -> None:
        self._engine, self._batch = database.connect("reference", data_dir, url), batch
        self._reader = Reader(self._engine)
        self._bond_id, self._terms, self._marks = map(self._reader.prepare, (queries.bond_id(), _terms(), _marks()))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._reader.close()
        self._engine.dispose()

    def bond(self, identifier: str) -> BondVersions | None:
        if not identifier.isprintable():
            return None
        key = key_of(identifier)
        bond_id = self._bond_id(key=key, batch=self._batch)[0][0]
        if not (terms := self._terms(id=bond_id, former=key, batch=self._batch)):
            return None
        sources: dict[str, list[MarkVersion]] = {}
        for source, number, batch, standing, held, *values in self._marks(id=bond_id, batch=self._batch):
            link = MarkVersion(
                number, batch, mark_of(bond_id, source, values), number if standing is None else standing, held
            )
            sources.setdefault(source, []).append(link)
        return BondVersions([(batch, bond_of(text)) for batch, text in terms], list(sources.values()))

    def curves(self) -> list[tuple[int, Curve]]:
        rows = self._up_to_batch(tables.curves)
        return [(batch, curve_of(name, *values)) for name, batch, *values in rows]

    def restrictions(self) -> list[tuple[int, list[Restriction]]]:
        rows = self._up_to_batch(tables.restrictions)
        return [(batch, msgspec.json.decode(entries, type=list[Restriction])) for batch, entries in rows]

    def _up_to_batch(self, table: sa.TableClause) -> list[Any]:
        return self._reader.prepare(sa.select(table).where(table.c.batch <= self._batch).order_by(table.c.batch))()


def _terms() -> sa.Select[*tuple[Any, ...]]:
    named = (bonds.c.id == sa.bindparam("id")) | (bonds.c.id == sa.bindparam("former"))
    versions = sa.select(bonds.c.batch, bonds.c.terms).where(named, bonds.c.batch <= sa.bindparam("batch"))
    return versions.order_by(bonds.c.number)


def _marks() -> sa.Select[*tuple[Any, ...]]:
    links = marks.c.number, marks.c.batch, marks.c.standing, marks.c.held, *mark_columns(marks), marks.c.previous
    ends = sa.select(chains.c.source, *links).where(chains.c.id == sa.bindparam("id"), marks.c.number == chains.c.last)
    walk = ends.cte("walk", recursive=True)
    walk = walk.union_all(sa.select(walk.c.source, *links).where(marks.c.number == walk.c.previous))
    return sa.select(*list(walk.c)[:-1]).where(walk.c.batch <= sa.bindparam("batch")).order_by(walk.c.number)
