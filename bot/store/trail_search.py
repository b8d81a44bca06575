"""What a backtest asks of the trail besides its rows."""

from collections.abc import Collection
from datetime import UTC, datetime

import sqlalchemy as sa

from bot.store.trail import TrailStore

_trail = sa.table("trail", *map(sa.column, ("time", "kind", "rfo")))


def count_requests(trail: TrailStore, since: datetime | None, until: datetime | None) -> int:
    query = sa.select(sa.func.count()).where(_trail.c.kind.in_(("request", "bad_request")))
    if since:
        query = query.where(_trail.c.time >= since.astimezone(UTC).isoformat(timespec="microseconds"))
    if until:
        query = query.where(_trail.c.time < until.astimezone(UTC).isoformat(timespec="microseconds"))
    with trail.engine.connect() as connection:
        return connection.scalar(query) or 0


def known_rfos(trail: TrailStore, rfos: Collection[str]) -> set[str]:
    with trail.engine.connect() as connection:
        return set(connection.scalars(sa.select(_trail.c.rfo).where(_trail.c.rfo.in_(rfos))))
