"""The reference store: terms, marks, curves, the CPI and the restricted list, as of any batch."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from bot.bonds.curve import Curve
from bot.bonds.identifiers import key_of, source_of
from bot.bonds.inflation import Cpi
from bot.bonds.naming import trader_name
from bot.bonds.terms import Bond
from bot.model.errors import Failure
from bot.model.reference import Batch, Listing, Mark, Restriction, name_key
from bot.model.restricted import RestrictedList
from bot.store import database, formats
from bot.store.moved import refuse_if_moved
from bot.store.reference import queries, tables
from bot.store.reference.bulk import chunks
from bot.store.reference.desk_tables import DeskTableReader
from bot.store.reference.prepared import PreparedDatabase
from bot.store.reference.stand_ins import StandInReader
from bot.store.reference.tables import bond_of, curve_of, json_text, mark_of, micros_of, moment_of
from bot.store.reference.writer import BatchWriter

CACHED_LISTINGS = 20_000
CLOSING_CURVES_KEPT = timedelta(days=366)
TIMED_CURVES_KEPT = timedelta(days=10)

Changes = tuple[int, int]
"""The last batches that changed a listing and the restricted list. A batch of curves alone leaves the cache warm."""
_KEY_COLUMN = len(tables.BOND_COLUMNS)
"""The position of the key in a row of `queries.listings`."""


class ReferenceStore(PreparedDatabase):
    """The store of bonds, marks, curves and restrictions, which can be read as it stood after any import (a batch).

    Nothing is known as of a batch that does not exist yet.
    """

    def __init__(self, data_dir: Path, url: str | None = None, environment: str = "production") -> None:
        self.data_dir, self.url, self.environment = data_dir, url, environment
        super().__init__(data_dir, url)
        try:
            formats.prepare(self.engine, "reference", environment)
        except Failure:
            self.close()
            raise
        self._listing_rows = self._prepare(queries.listings(database.is_postgres(self.engine)))
        self._earlier_mark = self._prepare(queries.earlier_mark())
        self._bond_id = self._prepare(queries.BOND_ID)
        self._latest_batch = self._prepare(queries.LATEST_BATCH)
        self._batches = self._prepare(queries.BATCHES_AFTER)
        self._batch_at = self._prepare(queries.BATCH_AT)
        self._last_changes = self._prepare(queries.LAST_CHANGES)
        self._restricted_list = self._prepare(queries.RESTRICTED_LIST)
        self._next_curve_name = self._prepare(queries.NEXT_CURVE_NAME)
        self._new_curves = self._prepare(queries.new_curves(CLOSING_CURVES_KEPT, TIMED_CURVES_KEPT))
        self._cpi_rows = self._prepare(queries.CPI)
        self.stand_ins = StandInReader(self._prepare, data_dir)
        self.desk_tables = DeskTableReader(self._prepare)
        self._changes = lru_cache(16)(self._read_changes)
        self._restricted = lru_cache(2)(self._read_restricted)
        self._listings: dict[tuple[str, Changes], Listing | None] = {}
        self._last_cached: Changes = 0, 0
        self._curves: dict[str, tuple[int, tuple[Curve, ...]]] = {}

    def find(self, identifier: str, batch: int) -> Listing | None:
        """Looks a bond up by ISIN, CUSIP or FIGI."""
        return self.find_all([identifier], batch)[0]

    def find_all(self, identifiers: Sequence[str], batch: int) -> list[Listing | None]:
        """Looks several bonds up in one query, which for a list of RFOs takes half the time."""
        try:
            changes = self._changes(batch)
        except _NoSuchBatch:
            return [None] * len(identifiers)
        if len(self._listings) > CACHED_LISTINGS:
            self._listings = {}
        known = self._listings
        if missing := [identifier for identifier in identifiers if (identifier, changes) not in known]:
            for identifier, listing in zip(missing, self._read_listings(missing, *changes), strict=True):
                known[identifier, changes] = listing
            self._last_cached = changes
        return [known[identifier, changes] for identifier in identifiers]

    def cached_name(self, identifier: str) -> str | None:
        """Returns the name of a bond that was looked up lately. It makes no query, so any thread may call it."""
        listing = self._listings.get((identifier, self._last_cached))
        return trader_name(listing.bond) if listing else None

    def curves(self, name: str, batch: int) -> Sequence[Curve]:
        """Returns, oldest first, the closing curves of a year before the newest and the timed ones of ten days."""
        after, known = self._curves.get(name, (0, ()))
        if batch == after:
            return known
        if batch > self.latest():
            return ()
        if batch < after:
            after, known = 0, ()
        spellings = [stored for stored in self.curve_names() if name_key(stored) == name_key(name)]
        rows = [row for stored in spellings for row in self._new_curves(key=stored, after=after, batch=batch)]
        if rows:
            known = _recent_curves([*known, *(curve_of(name, *values) for _, *values in sorted(rows))])
        self._curves[name] = batch, known
        return known

    def cpi(self, batch: int) -> Cpi:
        """Returns the CPI of every month that had been loaded by the batch."""
        return {date.fromisoformat(str(month)): level for month, _, level in self._cpi_rows(batch=batch)}

    def curve_names(self) -> list[str]:
        """Returns the names of the curves in all batches, as they are stored. One curve may have several spellings."""
        names, name = [], ""
        while name := self._next_curve_name(key=name)[0][0]:
            names.append(name)
        return names

    def latest(self) -> int:
        """Returns the number of the latest batch, or 0 for an empty store."""
        return int(self._latest_batch()[0][0] or 0)

    def batches(self, after: int = 0) -> list[Batch]:
        return [
            Batch(number, kind, moment_of(learned), file, user, rows, bonds and tables.ids_of(bonds))
            for number, kind, learned, file, user, rows, _, _, bonds in self._batches(batch=after)
        ]

    def batch_at(self, when: datetime) -> int:
        """Returns the number of the last batch that had been imported by a time."""
        return int(self._batch_at(when=micros_of(when))[0][0] or 0)

    def listings(self, batch: int, limit: int | None = None) -> Iterator[Listing]:
        """Yields the listing of every bond, in order of id."""
        return islice(self._every_listing(batch), limit)

    def marked_since(self, when: datetime, most: int, at_random: bool = False) -> list[str]:
        """Returns the ids of up to `most` bonds that now have a mark in force from `when` or later."""
        rows = self.fetch(queries.marked_since(micros_of(when), at_random).limit(most))
        return [bond_id for (bond_id,) in rows]

    def ids_of_product(self, product: str) -> list[str]:
        """Returns the id of every bond that has been stored as that product."""
        query = sa.select(tables.bonds.c.id).distinct().where(tables.bonds.c.product == product)
        return sorted(bond_id for (bond_id,) in self.fetch(query))

    def issuers(self) -> set[str]:
        """Returns every name that a restriction on an issuer could match."""
        name = sa.func.coalesce(sa.func.nullif(tables.bonds.c.issuer, ""), tables.bonds.c.description, "")
        return {issuer for (issuer,) in self.fetch(sa.select(name).distinct())}

    def values_of(self, column: str) -> set[str]:
        """Returns every text that a column of the bonds' newest terms holds, such as each state."""
        query = sa.select(tables.bonds.c[column]).where(queries.IS_NEWEST).distinct()
        return {value for (value,) in self.fetch(query) if value}

    def count_bonds(self, values: Mapping[str, Collection[str]], first: date, last: date) -> int:
        """Counts the bonds that mature from one day to another, and have one of the given values in each column."""
        columns = tables.bonds.c
        among = (columns[name].in_(wanted) for name, wanted in values.items())
        query = sa.select(sa.func.count()).where(queries.IS_NEWEST, columns.maturity.between(first, last), *among)
        return int(self.fetch(query)[0][0])

    def restrictions(self, batch: int) -> list[Restriction]:
        """Returns the restricted list that a batch brought, which is empty if it brought none."""
        rows = self._restricted_list(batch=batch)
        return tables.restrictions_of(rows[0][0]) if rows else []

    def mark_sources(self) -> set[str]:
        """Returns the name of every source from which a mark has been loaded."""
        return {source for (source,) in self.fetch(sa.select(tables.chains.c.source).distinct())}

    def id_of(self, identifier: str, batch: int) -> str:
        """Returns the `Bond.id` that an identifier stands for, or would if the bond were known."""
        if not identifier.isprintable():
            return ascii(identifier)
        return str(self._bond_id(key=key_of(identifier), batch=batch)[0][0])

    def restrictions_in_force(self, batch: int) -> list[Restriction]:
        return self.restrictions(self._changes(batch)[1]) if batch else []

    def treasuries(self, due_after: date) -> list[str]:
        """Returns the ids of the bonds that some version of their terms gives as Treasuries still to mature."""
        bonds = tables.bonds.c
        query = sa.select(bonds.id).distinct().where(bonds.product == "treasury", bonds.maturity > due_after)
        return sorted(bond_id for (bond_id,) in self.fetch(query))

    def names(self, identifiers: Iterable[str]) -> dict[str, str]:
        """Returns the issuer, coupon and maturity of each of the bonds that the store has."""
        found, batch = dict[str, str](), self.latest()
        for chunk in chunks(set(identifiers)):
            listings = zip(chunk, self.find_all(chunk, batch), strict=True)
            found |= {identifier: trader_name(listing.bond) for identifier, listing in listings if listing}
        return found

    def held_marks(self, identifier: str, batch: int) -> list[Mark]:
        """Returns the bond's marks that jumped too far and wait to be accepted."""
        bond_id, marks = self.id_of(identifier, batch), tables.marks
        query = sa.select(*tables.mark_columns(marks))
        return [
            mark_of(bond_id, source, self.fetch(query.where(marks.c.number == held))[0])
            for source, held, _ in self._chains(self._listing_rows(keys=json_text([bond_id]), batch=batch), batch)
            if held
        ]

    def load(
        self,
        learned: datetime,
        *,
        bonds: Iterable[Bond] = (),
        marks: Iterable[Mark] = (),
        curves: Iterable[Curve] = (),
        restrictions: Iterable[Restriction] | None = None,
        cpi: Cpi | None = None,
        file: str = "",
    ) -> int:
        """Writes one batch, and returns its number. Restrictions, if given, replace the list."""
        with self.writing(file, lambda: learned) as batch:
            batch.add_bonds(map(self._checked, bonds))
            batch.add_marks(marks)
            batch.add_curves(curves)
            if cpi:
                batch.add_cpi(cpi)
            if restrictions is not None:
                batch.restrict(list(restrictions))
        return batch.number

    @contextmanager
    def writing(self, file: str, clock: Callable[[], datetime], keep: bool = True) -> Iterator[BatchWriter]:
        """Writes one batch in one transaction. It counts as learned when it ends, which is when it can be seen."""
        with database.explained(self.engine, "reference"), database.writing(self.engine).connect() as connection:
            batch = BatchWriter(connection)
            if not self.url:
                refuse_if_moved(self.data_dir)
            yield batch
            if keep:
                batch.finish(file, clock())
                connection.commit()

    def _checked(self, bond: Bond) -> Bond:
        for identifier in filter(None, (bond.id, bond.cusip, bond.figi)):
            if self.environment != "test" and not source_of(identifier):
                raise Failure(f'{identifier} has a wrong check digit, which only environment = "test" admits.')
        return bond

    def _read_changes(self, batch: int) -> Changes:
        if not (rows := self._last_changes(batch=batch)):
            raise _NoSuchBatch
        return rows[0][0], rows[0][1]

    def _read_restricted(self, batch: int) -> RestrictedList:
        return RestrictedList(self.restrictions(batch))

    def _read_listings(self, identifiers: Sequence[str], batch: int, restricted_batch: int) -> list[Listing | None]:
        keys = [key_of(identifier) for identifier in identifiers]
        # Text off the wire can hold what a database refuses to be asked: a NUL, or half a character.
        rows: dict[str, list[Any]] = {key: [] for key in keys if key.isprintable()}
        for row in self._listing_rows(keys=json_text(list(rows)), batch=batch):
            rows[row[_KEY_COLUMN]].append(row)
        restricted = self._restricted(restricted_batch)
        return [self._listing(rows[key], batch, restricted) if rows.get(key) else None for key in keys]

    def _listing(self, rows: list[Any], batch: int, restricted: RestrictedList) -> Listing:
        bond = bond_of(rows[0])
        marks, held_sources = [], []
        for source, held, standing in self._chains(rows, batch):
            if held is not None:
                held_sources.append(source or None)
            if standing[0] is not None:
                marks.append(mark_of(bond.id, source, standing))
        if len(marks) > 1:
            marks.sort(key=lambda mark: (mark.as_of, mark.source or ""), reverse=True)
        return Listing(bond, tuple(marks), tuple(held_sources), restricted.covers(bond))

    def _chains(self, rows: list[Any], batch: int) -> Iterator[tuple[str, int | None, Sequence[Any]]]:
        """Yields each source with the number of its held mark and the values of its mark in force, at the batch."""
        for row in rows:
            source, last, *state = row[_KEY_COLUMN + 1 :]
            if last is not None:
                yield (
                    source,
                    *((state[1], state[2:]) if state[0] <= batch else self._chain_at(row, source, last, batch)),
                )

    def _chain_at(self, row: Any, source: str, last: int, batch: int) -> tuple[int | None, Sequence[Any]]:
        """Returns the number of the held mark and the values of the mark in force, at an earlier batch."""
        reached, held, *standing, in_force, previous = self._earlier_mark(last=last, batch=batch)[0]
        if reached > batch:
            link = self._archived.at_batch(bond_of(row), source, batch, previous) if previous else None
            held, in_force, standing = (link.held, link.in_force, [None]) if link else (None, tables.NO_MARK, [None])
        if standing[0] is None and in_force != tables.NO_MARK:
            return held, self._archived.mark(bond_of(row), in_force).values
        return held, standing

    def _every_listing(self, batch: int) -> Iterator[Listing]:
        if not 0 < batch <= self.latest():
            return
        after = ""
        while page := [bond_id for (bond_id,) in self.fetch(queries.bond_ids(after, batch))]:
            for bond_id, listing in zip(page, self._read_listings(page, *self._changes(batch)), strict=True):
                if listing and listing.bond.id == bond_id:  # A bond's former id would list it a second time.
                    yield listing
            after = page[-1]


class _NoSuchBatch(Exception):
    """Raised so that a batch's absence is not cached, since the batch may yet come."""


def _recent_curves(curves: list[Curve]) -> tuple[Curve, ...]:
    """Returns the curves that are kept, oldest first. Of two for the same moment, the one learned later stands."""
    by_time = {curve.as_of: curve for curve in curves}
    newest = max(by_time)
    return tuple(
        curve
        for as_of, curve in sorted(by_time.items())
        if newest - as_of <= (CLOSING_CURVES_KEPT if curve.closing else TIMED_CURVES_KEPT)
    )
