"""The queries that read the reference store. Each takes its parameters by name, and most answer as of `batch`."""

from datetime import timedelta
from functools import cache

import sqlalchemy as sa

from bot.store.database import Query
from bot.store.reference import tables
from bot.store.reference.tables import BOND_COLUMNS, aliases, batches, bonds, chains, curves, mark_columns, marks

_BATCH: sa.BindParameter[int] = sa.bindparam("batch")
_KEY: sa.BindParameter[str] = sa.bindparam("key")
_FIRST = "LIMIT 1"
"""`limit(1)` would bind a limit and an offset on every look-up, which makes it a tenth slower."""


def bond_id_of(key: sa.ColumnElement[str]) -> sa.ColumnElement[str]:
    aliased = sa.select(aliases.c.id).where(aliases.c.alias == key, aliases.c.batch <= _BATCH).correlate_except(aliases)
    return sa.func.coalesce(aliased.order_by(aliases.c.batch.desc()).suffix_with(_FIRST).scalar_subquery(), key)


BOND_ID = sa.select(bond_id_of(_KEY))
LATEST_BATCH = sa.select(sa.func.max(batches.c.number))
BATCH_AT = LATEST_BATCH.where(batches.c.learned <= sa.bindparam("when"))
BATCHES_AFTER = sa.select(batches).where(batches.c.number > _BATCH).order_by(batches.c.number)
LAST_CHANGES = sa.select(batches.c.listings, batches.c.restrictions).where(batches.c.number == _BATCH)
RESTRICTED_LIST = sa.select(tables.restrictions.c.entries).where(tables.restrictions.c.batch == _BATCH)
NEXT_CURVE_NAME = sa.select(sa.func.min(curves.c.name)).where(curves.c.name > _KEY)
"""Finds the first stored name after `key`, in one step of the index however many curves there are."""
CPI = sa.select(tables.cpi).where(tables.cpi.c.batch <= _BATCH).order_by(tables.cpi.c.batch)
_later = bonds.alias("later")
IS_NEWEST = ~sa.exists().where(_later.c.id == bonds.c.id, _later.c.number > bonds.c.number)
"""Holds for the row of `bonds` that is the newest version of its bond's terms."""


def _with_chain_state(query: Query, link: sa.FromClause) -> Query:
    """Adds the batch of a row of `marks`, the number of the mark then held, and the mark then in force."""
    standing = marks.alias("standing")
    joined = query.outerjoin(standing, standing.c.number == tables.in_force(link))
    return joined.add_columns(link.c.batch, link.c.held, *mark_columns(standing))


def wanted_keys(postgres: bool) -> sa.TableValuedAlias:
    """Returns the parameter `keys`, a JSON list, as a table."""
    each = sa.func.json_array_elements_text if postgres else sa.func.json_each
    return each(sa.bindparam("keys")).table_valued("value", name="wanted")


@cache
def listings(postgres: bool) -> Query:
    """Selects the terms of each bond in `keys`, a JSON list, with a row for each source of marks.

    After the terms come the key, the source, and the number and state of its last mark, even one beyond the batch.
    """
    keys = wanted_keys(postgres)
    version, last = bonds.alias("version"), marks.alias("last_mark")
    newest = (
        sa.select(version.c.number)
        .where(version.c.id == bond_id_of(keys.c.value), version.c.batch <= _BATCH)
        .order_by(version.c.batch.desc(), version.c.number.desc())
        .suffix_with(_FIRST)
        .correlate(keys)
    )
    joined = (
        keys.join(bonds, bonds.c.number == newest.scalar_subquery())
        .outerjoin(chains, chains.c.id == bonds.c.id)
        .outerjoin(last, last.c.number == chains.c.last)
    )
    columns = *BOND_COLUMNS, keys.c.value, chains.c.source, chains.c.last
    return _with_chain_state(sa.select(*columns).select_from(joined), last)


@cache
def earlier_mark() -> Query:
    """Follows a chain back from row `last` to where it ended at the batch, or to where the archives take over.

    After the state of that mark come the numbers of the mark in force and of the mark before it.
    """
    links = sa.select(marks.c.number, marks.c.batch, marks.c.previous, marks.c.standing, marks.c.held)
    walk = links.where(marks.c.number == sa.bindparam("last")).cte("walk", recursive=True)
    walk = walk.union_all(links.where(marks.c.number == walk.c.previous, walk.c.batch > _BATCH))
    oldest = sa.select(walk).order_by(walk.c.number).suffix_with(_FIRST).subquery("oldest")
    state = _with_chain_state(sa.select().select_from(oldest), oldest)
    return state.add_columns(tables.in_force(oldest), oldest.c.previous)


def bond_ids(after: str, batch: int) -> Query:
    """Selects the next page of ids, in order."""
    ids = sa.select(bonds.c.id).distinct().where(bonds.c.id > after, bonds.c.batch <= batch)
    return ids.order_by(bonds.c.id).limit(1000)


def marked_since(micros: int, at_random: bool) -> Query:
    """Selects the bonds for which some source's mark in force is no older than a time."""
    last, standing = marks.alias("last_mark"), marks.alias("standing")
    in_force = standing.c.number == tables.in_force(last)
    as_of = sa.select(standing.c.as_of).where(last.c.number == chains.c.last, in_force).scalar_subquery()
    ids = sa.select(chains.c.id).distinct().where(as_of >= micros).subquery()
    return sa.select(ids.c.id).order_by(sa.func.random() if at_random else None)


@cache
def new_curves(closing_span: timedelta, timed_span: timedelta) -> Query:
    """Selects the curves named `key` since batch `after`, less any that are too far behind the newest of them."""

    def learned(table: sa.FromClause) -> sa.ColumnElement[bool]:
        return (table.c.name == _KEY) & (table.c.batch > sa.bindparam("after")) & (table.c.batch <= _BATCH)

    others = curves.alias("others")
    newest = sa.select(sa.func.max(others.c.as_of)).where(learned(others)).scalar_subquery()
    closing_micros, timed_micros = (span // timedelta(microseconds=1) for span in (closing_span, timed_span))
    recent = newest - curves.c.as_of <= sa.case((curves.c.closing == 1, closing_micros), else_=timed_micros)
    return sa.select(curves.c.batch, curves.c.as_of, curves.c.closing, curves.c.points).where(learned(curves), recent)
