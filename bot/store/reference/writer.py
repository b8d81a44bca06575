"""Writing one batch of reference data."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime

import sqlalchemy as sa

from bot.bonds.curve import Curve
from bot.bonds.inflation import Cpi
from bot.bonds.terms import Bond
from bot.model.desk_tables import Cells
from bot.model.reference import Mark, Restriction, name_key
from bot.store import database, postgres
from bot.store.reference import stand_ins, tables
from bot.store.reference.bonds import BondWriter, Schedule, ScheduleName
from bot.store.reference.bulk import aliased_ids, chunks, known_ids
from bot.store.reference.desk_tables import write_table
from bot.store.reference.marks import CurveTest, JumpTest, MarkWriter
from bot.store.reference.tables import batches, json_text, micros_of
from bot.system.users import user_name

KINDS_ABOUT_BONDS = frozenset({"bonds", "calls", "sinks", "steps", "marks", "accepted marks", "prints"})
"""The kinds of data of which each row is about one bond."""
TABLE_KIND = "table "
"""The kind of a batch that brings one of the desk's own tables is this and the table's name."""


def _lock_batches(connection: sa.Connection) -> None:
    """Waits for other writers, so that batches are numbered in the order that they become visible."""
    if database.is_postgres(connection):
        postgres.set_lock_timeout(connection, database.BUSY_SECONDS["reference"])
        connection.exec_driver_sql(f"LOCK TABLE {batches.name} IN EXCLUSIVE MODE")
    else:  # Its transaction took the lock as it began. The indexes of a million bonds fit in this cache.
        connection.exec_driver_sql("PRAGMA cache_size = -131072")
        connection.exec_driver_sql("PRAGMA journal_size_limit = 16777216")


class BatchWriter:
    """Writes one import into the reference store as a numbered batch, whose rows become visible together.

    Each `add_` method returns the count of its kind so far.
    """

    def __init__(self, connection: sa.Connection) -> None:
        _lock_batches(connection)
        self._connection = connection
        self._previous = connection.execute(sa.select(batches).order_by(batches.c.number.desc()).limit(1)).first()
        self._rows: Counter[str] = Counter()
        self.number: int = self._previous.number + 1 if self._previous else 1
        self.bonds = BondWriter(connection, self.number)
        self.marks = MarkWriter(connection, self.number)
        self.stand_ins = stand_ins.StandInWriter(connection, self.number, self._rows)

    def add_bonds(self, bonds: Iterable[Bond], given: Collection[str] = Bond.__struct_fields__) -> int:
        """Adds bonds. `given` names the fields that the source has; the others keep their stored values."""
        for chunk in chunks(bonds):
            self.bonds.add(chunk, given)
            self._rows["bonds"] += len(chunk)
        return self._rows["bonds"]

    def set_schedules(self, name: ScheduleName, schedules: Mapping[str, Schedule]) -> list[str]:
        """Replaces the calls, sinks or steps of stored bonds, which are named by any identifier.

        Each schedule must be in order of date. It returns the identifiers for which the store has no bond.
        """
        unknown = [each for chunk in chunks(schedules.items()) for each in self.bonds.set_schedules(name, dict(chunk))]
        self._rows[name] += len(schedules) - len(unknown)
        return unknown

    def add_cpi(self, levels: Cpi) -> int:
        """Adds the CPI of months, each named by any of its days. A month that is stored at that level adds no row."""
        table = tables.cpi
        stored = dict(self._connection.execute(sa.select(table.c.month, table.c.cpi).order_by(table.c.batch)).all())
        months = {day.replace(day=1): float(level) for day, level in levels.items()}
        rows = [(str(month), self.number, level) for month, level in months.items() if stored.get(month) != level]
        database.insert_rows(self._connection, table, rows, "REPLACE")
        self._rows["cpi"] += len(months)
        return self._rows["cpi"]

    def add_marks(
        self, marks: Iterable[Mark], jumped: JumpTest | None = None, off_curve: CurveTest | None = None
    ) -> int:
        for chunk in chunks(marks):
            self.marks.add(chunk, jumped, off_curve)
            self._rows["marks"] += len(chunk)
        return self._rows["marks"]

    def unknown_bonds(self, ids: Collection[str]) -> list[str]:
        """Returns those of the ISINs and FIGIs for which neither this batch nor an earlier one has terms."""
        return sorted(set(ids) - known_ids(self._connection, ids) - aliased_ids(self._connection, ids).keys())

    def accept_marks(self, ids: Collection[str], doubted: Collection[Mark] = ()) -> list[Mark]:
        accepted = self.marks.accept(ids, doubted)
        self._rows["accepted marks"] += len(accepted)
        return accepted

    def add_curves(self, curves: Iterable[Curve]) -> int:
        """Adds curves. The Treasury's file repeats the whole year each day, so a stored curve adds no row."""
        table = tables.curves
        for chunk in chunks(curves):
            names = {name_key(curve.name): " ".join(curve.name.lower().split()) for curve in chunk}
            by_key = {(names[name_key(curve.name)], micros_of(curve.as_of)): curve for curve in chunk}
            new = {key: (int(curve.closing), json_text((curve.years, curve.yields))) for key, curve in by_key.items()}
            every_name = self._connection.scalars(sa.select(table.c.name).distinct())
            known = sa.select(table.c.name, table.c.as_of, table.c.closing, table.c.points).where(
                table.c.name.in_([name for name in every_name if name_key(name) in names]),
                table.c.as_of >= min(as_of for _, as_of in new),
            )
            rows = self._connection.execute(known.order_by(table.c.batch))
            stored = {(names[name_key(row.name)], row.as_of): row[2:] for row in rows}
            added = [(name, self.number, at, *row) for (name, at), row in new.items() if stored.get((name, at)) != row]
            database.insert_rows(self._connection, table, added, "REPLACE")
            self._rows["curve"] += len(chunk)
        return self._rows["curve"]

    def restrict(self, entries: list[Restriction]) -> None:
        """Replaces the restricted list."""
        self._connection.execute(tables.restrictions.insert().values(batch=self.number, entries=json_text(entries)))
        self._rows["restricted"] += len(entries)

    def set_table(self, name: str, rows: Mapping[str, Cells]) -> None:
        """Replaces one of the desk's own tables. A batch can hold only one."""
        write_table(self._connection, self.number, name, rows.items())
        self._rows[TABLE_KIND + name] += len(rows)

    def finish(self, file: str, learned: datetime) -> None:
        """Writes the batch's own row, which says what it brought and who imported it."""
        listings, restrictions = (self._previous.listings, self._previous.restrictions) if self._previous else (0, 0)
        row = batches.insert().values(
            number=self.number,
            kind=" and ".join(self._rows) or "nothing",
            learned=micros_of(learned),
            file=file,
            user=user_name(),
            rows=self._rows.total(),
            listings=self.number if self._kinds() - {"curve", "cpi"} - stand_ins.KINDS else listings,
            restrictions=self.number if "restricted" in self._rows else restrictions,
            bonds=self._named_bonds(),
        )
        self._connection.execute(row)

    def _kinds(self) -> set[str]:
        """Returns the kinds of data in the batch, except the desk's tables, on which no bond's value rests."""
        return {kind for kind in self._rows if not kind.startswith(TABLE_KIND)}

    def _named_bonds(self) -> str | None:
        """Returns the ids of the bonds that have changed, as JSON, unless there are many or any bond may have."""
        changed = self.bonds.changed | self.marks.changed | self.stand_ins.printed
        names_all = self._kinds() <= KINDS_ABOUT_BONDS and len(changed) <= tables.MOST_NAMED_BONDS
        return json_text(sorted(changed)) if names_all else None
