"""Reading long stretches of the trail, in time that grows with the stretch and not with the trail."""

from bisect import bisect_left
from collections.abc import Collection, Iterator
from datetime import datetime

import sqlalchemy as sa

from bot.store.trail.rows import Row
from bot.store.trail.store import PAGE, TABLE, TrailStore, of_kinds


def first_row_from(trail: TrailStore, moment: datetime, head: int) -> int:
    """By bisection, since rows are numbered in order of time."""

    def time_of(number: int) -> datetime:
        query = sa.select(TABLE.c.time).where(TABLE.c.number >= number).order_by(TABLE.c.number).limit(1)
        return datetime.fromisoformat(trail.fetch(query)[0].time)

    return 1 + bisect_left(range(1, head + 1), moment, key=time_of)


def scan(trail: TrailStore, numbers: range, kinds: Collection[str]) -> Iterator[Row]:
    """For kinds that are a good part of all rows: their index would only have to be sorted again."""
    query = sa.select(TABLE).where(TABLE.c.kind.concat("").in_(kinds)).order_by(TABLE.c.number)
    for start in numbers[::PAGE]:
        page = TABLE.c.number.between(start, min(start + PAGE, numbers.stop) - 1)
        yield from map(Row._make, trail.fetch(query.where(page)))


def count_requests(trail: TrailStore, numbers: range) -> int:
    among = TABLE.c.number.between(numbers.start, numbers.stop - 1)
    return int(trail.fetch(sa.select(sa.func.count()).where(of_kinds(("request", "bad_request")), among))[0][0])


def known_rfos(trail: TrailStore, rfos: Collection[str]) -> set[str]:
    return {row.rfo for row in trail.fetch(sa.select(TABLE.c.rfo).distinct().where(TABLE.c.rfo.in_(rfos)))}
