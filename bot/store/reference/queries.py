"""The questions that readers put to the reference store, each as of a batch."""

from typing import Any

import sqlalchemy as sa

from bot.store.reference.tables import aliases, batches, bonds, chains, curves, mark_columns, marks, restrictions

_BATCH: sa.BindParameter[int] = sa.bindparam("batch")
_KEY: sa.BindParameter[str] = sa.bindparam("key")


def _bond_id(key: sa.ColumnElement[str]) -> sa.ColumnElement[str]:
    aliased = sa.select(aliases.c.id).where(aliases.c.alias == key, aliases.c.batch <= _BATCH).correlate_except(aliases)
    return sa.func.coalesce(aliased.order_by(aliases.c.batch.desc()).limit(1).scalar_subquery(), key)


def _with_standing(source: sa.FromClause, last: sa.FromClause) -> sa.Select[*tuple[Any, ...]]:
    """The batch of a chain's row, the number of the mark then held, and the mark then in force."""
    standing = marks.alias("standing")
    in_force = standing.c.number == sa.func.coalesce(last.c.standing, last.c.number)
    columns = last.c.batch, last.c.held, *mark_columns(standing)
    return sa.select(*columns).select_from(source.outerjoin(standing, in_force))


def listings(postgres: bool) -> sa.Select[*tuple[Any, ...]]:
    """For `keys`, a JSON list: a row for each source of marks, at the end of its chain, even beyond the batch."""
    each = sa.func.json_array_elements_text if postgres else sa.func.json_each
    keys = each(sa.bindparam("keys")).table_valued("value", name="wanted")
    version, last = bonds.alias("version"), marks.alias("last_mark")
    newest = (
        sa.select(version.c.number)
        .where(version.c.id == _bond_id(keys.c.value), version.c.batch <= _BATCH)
        .order_by(version.c.batch.desc(), version.c.number.desc())
        .limit(1)
        .correlate(keys)
    )
    joined = (
        keys.join(bonds, bonds.c.number == newest.scalar_subquery())
        .outerjoin(chains, chains.c.id == bonds.c.id)
        .outerjoin(last, last.c.number == chains.c.last)
    )
    return _with_standing(joined, last).add_columns(chains.c.source, chains.c.last, bonds.c.terms, keys.c.value)


def earlier_mark() -> sa.Select[*tuple[Any, ...]]:
    """Follows a chain back from row `last` to where it ended at the batch."""
    links = sa.select(marks.c.number, marks.c.batch, marks.c.previous, marks.c.standing, marks.c.held)
    walk = links.where(marks.c.number == sa.bindparam("last")).cte("walk", recursive=True)
    walk = walk.union_all(links.where(marks.c.number == walk.c.previous, walk.c.batch > _BATCH))
    return _with_standing(walk, walk).where(walk.c.batch <= _BATCH)


def one_mark() -> sa.Select[*tuple[Any, ...]]:
    return sa.select(*mark_columns(marks)).where(marks.c.number == sa.bindparam("number"))


def bond_id() -> sa.Select[*tuple[Any, ...]]:
    return sa.select(_bond_id(_KEY))


def bond_ids() -> sa.Select[*tuple[Any, ...]]:
    """A page of them, after `key`."""
    ids = sa.select(bonds.c.id).distinct().where(bonds.c.id > _KEY, bonds.c.batch <= _BATCH)
    return ids.order_by(bonds.c.id).limit(1000)


def marked_since(at_random: bool) -> sa.Select[*tuple[Any, ...]]:
    """Selects up to `most` bonds for which some source's latest mark in force is no older than `when`."""
    last, standing = marks.alias("last_mark"), marks.alias("standing")
    in_force = standing.c.number == sa.func.coalesce(last.c.standing, last.c.number)
    as_of = sa.select(standing.c.as_of).where(last.c.number == chains.c.last, in_force).scalar_subquery()
    ids = sa.select(chains.c.id).distinct().where(as_of >= sa.bindparam("when")).subquery()
    return sa.select(ids.c.id).order_by(sa.func.random() if at_random else None).limit(sa.bindparam("most"))


def latest_batch() -> sa.Select[*tuple[Any, ...]]:
    return sa.select(sa.func.max(batches.c.number))


def batches_after() -> sa.Select[*tuple[Any, ...]]:
    columns = (batches.c[name] for name in ("number", "kind", "learned", "file", "user", "rows"))
    return sa.select(*columns).where(batches.c.number > _BATCH).order_by(batches.c.number)


def batch_at() -> sa.Select[*tuple[Any, ...]]:
    return latest_batch().where(batches.c.learned <= sa.bindparam("when"))


def last_changes() -> sa.Select[*tuple[Any, ...]]:
    return sa.select(batches.c.listings, batches.c.restrictions).where(batches.c.number == _BATCH)


def restricted_list() -> sa.Select[*tuple[Any, ...]]:
    return sa.select(restrictions.c.entries).where(restrictions.c.batch == _BATCH)


def next_curve_name() -> sa.Select[*tuple[Any, ...]]:
    """Finds the first stored name after `key`, in one step of the index however many curves there are."""
    return sa.select(sa.func.min(curves.c.name)).where(curves.c.name > _KEY)


def new_curves() -> sa.Select[*tuple[Any, ...]]:
    """Those learned since batch `after`, less any that are too far behind the newest of them."""

    def learned(table: sa.FromClause) -> sa.ColumnElement[bool]:
        return (table.c.name == _KEY) & (table.c.batch > sa.bindparam("after")) & (table.c.batch <= _BATCH)

    others = curves.alias("others")
    newest = sa.select(sa.func.max(others.c.as_of)).where(learned(others)).scalar_subquery()
    span = sa.case((curves.c.closing == 1, sa.bindparam("closing_span")), else_=sa.bindparam("timed_span"))
    return sa.select(curves.c.batch, curves.c.as_of, curves.c.closing, curves.c.points).where(
        learned(curves), newest - curves.c.as_of <= span
    )
