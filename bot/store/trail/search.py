"""Reading long stretches of the trail, in time that grows with the stretch and not with the trail."""

from bisect import bisect_left
from collections.abc import Collection, Iterator
from datetime import datetime

import sqlalchemy as sa

from bot.store.trail.rows import Row
from bot.store.trail.store import PAGE_ROWS, TrailStore
from bot.store.trail.tables import of_kinds, trail


def first_row_from(store: TrailStore, moment: datetime, head: int) -> int:
    """Returns the number of the first row at or after a moment. It bisects, since rows are in order of time."""

    def time_of(number: int) -> datetime:
        query = sa.select(trail.c.time).where(trail.c.number >= number).order_by(trail.c.number).limit(1)
        return datetime.fromisoformat(store.fetch(query)[0].time)

    return 1 + bisect_left(range(1, head + 1), moment, key=time_of)


def scan(store: TrailStore, numbers: range, kinds: Collection[str]) -> Iterator[Row]:
    """Yields the rows of common kinds. It avoids the index of kinds, whose rows would have to be sorted again."""
    query = sa.select(trail).where(trail.c.kind.concat("").in_(kinds)).order_by(trail.c.number)
    for start in numbers[::PAGE_ROWS]:
        page = trail.c.number.between(start, min(start + PAGE_ROWS, numbers.stop) - 1)
        yield from map(Row._make, store.fetch(query.where(page)))


def row_before(store: TrailStore, moment: datetime | None) -> int:
    """Returns the number of the last row before a moment, after which to start reading. None stands for the start."""
    return first_row_from(store, moment, store.head()[0]) - 1 if moment else 0


def latest(store: TrailStore, numbers: range, kinds: Collection[str], most: int) -> list[Row]:
    """Returns the last rows of those kinds, oldest first. Each kind is read by itself, which needs no sorting."""
    among, found = trail.c.number.between(numbers.start, numbers.stop - 1), list[Row]()
    for kind in kinds:
        query = sa.select(trail).where(of_kinds(kind), among).order_by(trail.c.number.desc()).limit(most)
        found += map(Row._make, store.fetch(query))
    return sorted(found)[-most:]


def about_all(store: TrailStore, numbers: range, rfos: Collection[str]) -> list[Row]:
    """Returns the rows of those RFOs, in order."""
    rows = map(Row._make, store.fetch(sa.select(trail).where(trail.c.rfo.in_(rfos))))
    return sorted(row for row in rows if row.number in numbers)


def count_requests(store: TrailStore, numbers: range) -> int:
    among = trail.c.number.between(numbers.start, numbers.stop - 1)
    return int(store.fetch(sa.select(sa.func.count()).where(of_kinds("request", "bad_request"), among))[0][0])


def known_rfos(store: TrailStore, rfos: Collection[str]) -> set[str]:
    """Returns those of the RFO IDs that the trail has."""
    return {row.rfo for row in store.fetch(sa.select(trail.c.rfo).distinct().where(trail.c.rfo.in_(rfos)))}
