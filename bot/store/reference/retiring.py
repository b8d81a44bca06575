"""Reading out the reference data for an archive, and deleting the marks that the archive has taken over.

Of the marks up to a batch, the store keeps only what a decision at that batch or later can need: the last mark of each
chain, and the marks that were then in force and held. Later imports never change which those are.
"""

from collections.abc import Iterator
from datetime import datetime
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import sqlalchemy as sa

from bot.store import database
from bot.store.archive import layout
from bot.store.archive.marks import MarkLine, decode_marks
from bot.store.archive.sealed import SealedFolder
from bot.store.database import Database
from bot.store.reference import tables
from bot.store.reference.bulk import CHUNK_ROWS, chunks
from bot.store.reference.tables import batches, chains, marks

BONDS_A_QUERY = 200


def learned(store: Database, batch: int) -> datetime | None:
    """Returns when a batch was imported, or None if the store has no such batch."""
    found = store.fetch(sa.select(batches.c.learned).where(batches.c.number == batch))
    return tables.moment_of(found[0].learned) if found else None


def other_rows(store: Database, after: int, batch: int) -> Iterator[list[dict[str, Any]]]:
    """Yields pages of the batches' rows, except marks and estimates. Each has its table's name, and no nulls."""
    for table in tables.metadata.tables.values():
        if table not in (marks, chains, tables.prints, tables.fitted_yields, tables.archived_estimates):
            column = batches.c.number if table is batches else table.c.batch
            query = sa.select(table).where(column > after, column <= batch).order_by(*table.primary_key)
            for page in chunks(streamed(store, query)):
                named = (
                    {str(name): value for name, value in row._mapping.items() if value is not None} for row in page
                )
                yield [{"table": str(table.name)} | row for row in named]


def streamed(store: Database, query: database.Query) -> Iterator[Any]:
    """Yields the rows of a query that may have too many to hold in memory."""
    with database.explained(store.engine, store.branch), store.engine.connect() as connection:
        yield from connection.execution_options(yield_per=CHUNK_ROWS).execute(query)


def marks_by_bond(store: Database, after: int, batch: int) -> Iterator[list[MarkLine]]:
    """Yields, in order of id, the stored marks up to `batch` of each bond that has gained any since batch `after`."""
    ids, last = sa.select(chains.c.id).distinct().order_by(chains.c.id).limit(BONDS_A_QUERY), ""
    while page := store.fetch(ids.where(chains.c.id > last)):
        last = page[-1].id
        for _, rows in groupby(store.fetch(_marks_of(page[0].id, last, batch)), itemgetter(0)):
            lines = [MarkLine(*row) for row in rows]
            if any(line.batch > after for line in lines):
                yield lines


def _marks_of(first: str, last: str, batch: int) -> database.Query:
    """Selects the marks that the bonds' chains lead to. One that is in force may be cut off from the links after it."""
    links = marks.c.number, marks.c.previous, marks.c.standing, marks.c.held
    ends = sa.select(chains.c.id, chains.c.source, *links).where(chains.c.id >= first, chains.c.id <= last)
    walk = ends.where(marks.c.number == chains.c.last).cte("walk", recursive=True)
    earlier = marks.c.number.in_([walk.c.previous, walk.c.standing, walk.c.held])
    walk = walk.union(sa.select(walk.c.id, walk.c.source, *links).where(earlier))
    query = sa.select(walk.c.id, walk.c.source, marks).where(marks.c.number == walk.c.number, marks.c.batch <= batch)
    return query.order_by(walk.c.id, walk.c.source, marks.c.number)


def delete_archived_marks(store: Database, archive: SealedFolder) -> int:
    """Deletes the marks that the archive has and that no later decision needs, and returns how many they were."""
    manifest, deleted = archive.manifest, 0
    if not archive.frames.marks or learned(store, manifest.last_batch) != manifest.last_batch_learned:
        return 0
    frames = (decode_marks(archive.read_frame(layout.MARKS, frame)) for frame in archive.frames.marks)
    archived = np.concatenate([np.array([line.number for line in lines]) for lines in frames])
    needed = [number for row in store.fetch(_chain_ends(manifest.last_batch)) for number in row if number]
    for numbers in chunks(np.setdiff1d(archived, needed)):
        among = marks.c.number.in_(sa.bindparam("numbers", [*map(int, numbers)], literal_execute=True))
        deleted += write(store, sa.delete(marks).where(among))
    return deleted


def _chain_ends(batch: int) -> database.Query:
    later = marks.alias("later")
    ends = sa.union(sa.select(chains.c.last), sa.select(later.c.previous).where(later.c.batch > batch))
    return sa.select(marks.c.number, marks.c.standing, marks.c.held).where(
        marks.c.number.in_(ends), marks.c.batch <= batch
    )


def write(store: Database, statement: sa.Executable, values: list[dict[str, Any]] | None = None) -> int:
    """Changes rows in a short transaction, so that an import never waits long. Returns how many it changed."""
    with database.explained(store.engine, store.branch), database.writing(store.engine).begin() as connection:
        return connection.execute(statement, values).rowcount
