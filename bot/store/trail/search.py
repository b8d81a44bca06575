"""Reading long stretches of the trail, in time that grows with the stretch and not with the trail."""

from bisect import bisect_left
from collections.abc import Collection, Iterator
from datetime import datetime
from itertools import islice

import msgspec
import sqlalchemy as sa

from bot.model.errors import Failure
from bot.store.trail.rows import Row, time_text
from bot.store.trail.store import EVERY_ROW, PAGE_ROWS, TrailStore
from bot.store.trail.tables import of_kinds, trail


def first_row_from(store: TrailStore, moment: datetime, head: int, first: int = 1) -> int:
    """Returns the number of the first row at or after a moment. It bisects, since rows are in order of time."""
    archived, time = store.archives(), time_text(moment)
    if first <= archived.last_row and (number := archived.first_row_from(time)):
        return max(number, first)
    numbers = range(max(first, archived.last_row + 1), head + 1)
    return numbers.start + bisect_left(numbers, time, key=lambda number: store.row(number).time)


def scan(store: TrailStore, numbers: range, kinds: Collection[str]) -> Iterator[Row]:
    """Yields the rows of common kinds. It avoids the index of kinds, whose rows would have to be sorted again."""
    query = sa.select(trail).where(trail.c.kind.concat("").in_(kinds)).order_by(trail.c.number)
    while numbers:
        page = numbers[:PAGE_ROWS]
        archived, live = store.fetch_live(query.where(_among(page)))
        yield from archived.rows(numbers, kinds)
        yield from map(Row._make, live)
        numbers = range(max(page.stop, archived.last_row + 1), numbers.stop)


def row_before(store: TrailStore, moment: datetime | None) -> int:
    """Returns the number of the last row before a moment, after which to start reading. None stands for the start."""
    return first_row_from(store, moment, store.head()[0]) - 1 if moment else 0


def latest(store: TrailStore, numbers: range, kinds: Collection[str], most: int) -> list[Row]:
    """Returns the last rows of those kinds, oldest first. Each kind is read by itself, which needs no sorting."""
    found = list[Row]()
    for kind in kinds:
        query = sa.select(trail).where(of_kinds(kind), _among(numbers)).order_by(trail.c.number.desc()).limit(most)
        archived, live = store.fetch_live(query)
        found += [*map(Row._make, live), *islice(archived.newest_first(numbers, kind), most - len(live))]
    return sorted(found)[-most:]


def about_all(store: TrailStore, numbers: range, rfos: Collection[str]) -> list[Row]:
    """Returns the rows of those RFOs, in order."""
    return store.having("rfo", rfos, numbers)


def naming(
    store: TrailStore,
    kinds: Collection[str],
    names: set[str],
    column: str,
    unreadable: dict[str, Failure],
    since: str,
) -> list[Row]:
    """Returns, in order, the rows of those kinds that have any of the names. It skips the archives before `since`.

    `column` says where the database is to look: `rfo` and `ref` are indexed, and `payload` is read for all those rows.
    An archive that cannot be read is left out, and is noted in `unreadable` under the time of its latest row.
    """
    # The key of an order stands in a payload as its two parts.
    texts = {msgspec.json.encode(max(name.split("/"), key=len)).decode()[1:-1] for name in names}
    mentions = sa.or_(sa.false(), *(trail.c.payload.contains(text, autoescape=True) for text in texts))
    indexed = trail.c[column].in_(names), trail.c.kind.concat("").in_(kinds)
    where = (of_kinds(*kinds), mentions) if column == "payload" else indexed
    archived, live = store.fetch_live(sa.select(trail).where(*where))
    rows = [*map(Row._make, live)]
    for archive in archived.each:
        try:
            if names and archive.manifest.latest >= since:
                for frame in archive.frames_naming(names):
                    rows += (row for row in archive.rows_in(frame, kinds) if any(text in row.payload for text in texts))
        except Failure as failure:
            unreadable[archive.manifest.latest] = failure
    return sorted(row for row in rows if not names.isdisjoint(row.names()))


def count_requests(store: TrailStore, numbers: range) -> int:
    kinds = "request", "bad_request"
    archived, live = store.fetch_live(sa.select(sa.func.count()).where(of_kinds(*kinds), _among(numbers)))
    return archived.count(numbers, kinds) + int(live[0][0])


def known_rfos(store: TrailStore, rfos: Collection[str]) -> set[str]:
    """Returns those of the RFO IDs that the trail has."""
    archived, live = store.fetch_live(sa.select(trail.c.rfo).distinct().where(trail.c.rfo.in_(rfos)))
    return {str(row.rfo) for row in (*live, *archived.having("rfo", rfos, EVERY_ROW))}


def _among(numbers: range) -> sa.ColumnElement[bool]:
    return trail.c.number.between(numbers.start, numbers.stop - 1)
