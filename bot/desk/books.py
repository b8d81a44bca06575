"""Positions and trades, as the trail has them."""

from datetime import datetime
from decimal import Decimal
from typing import Any

import msgspec

from bot.desk.period import within
from bot.engine.restore import restore
from bot.model.facts import Booked, Entered
from bot.store.reference import ReferenceStore
from bot.store.trail import TrailStore


class PositionLine(msgspec.Struct, frozen=True):
    id: str
    face: int
    available: int
    price: Decimal | None
    """The average cost, if it is known."""
    description: str | None


def positions(trail: TrailStore, reference: ReferenceStore) -> list[PositionLine]:
    batch = reference.latest()
    return [
        PositionLine(bond, held.face, held.available, held.cost, found.bond.description if found else None)
        for bond, held in sorted(restore(trail).positions.bonds.items())
        if held.face
        for found in [reference.find(bond, batch)]
    ]


def trades(trail: TrailStore, since: datetime | None, until: datetime | None) -> list[dict[str, Any]]:
    """Those that stand, as corrected, in the order in which they were first booked."""
    standing: dict[str, dict[str, Any]] = {}
    for row in trail.rows(kinds=["booked", "entered"]):
        record = row.entry().record
        assert isinstance(record, Booked | Entered)
        if record.trade is None:
            del standing[str(row.ref)]
        else:
            extras = {"rfo_id": row.rfo, "elsewhere": isinstance(record, Entered)}
            standing[record.trade.trade_id] = msgspec.structs.asdict(record.trade) | extras
    return [trade for trade in standing.values() if within(trade["time"], since, until)]
