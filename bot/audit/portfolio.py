"""Our positions and trades, read from the trail for `rfobot positions` and `rfobot trades`."""

from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

import msgspec

from bot.audit.export import fields_of
from bot.audit.period import within
from bot.bonds.identifiers import cusip_of, source_of
from bot.bonds.naming import trader_name
from bot.engine.follower import restore
from bot.model.facts import Booked, TradeImported
from bot.store.reference.store import ReferenceStore
from bot.store.trail.rows import Row
from bot.store.trail.search import row_before
from bot.store.trail.store import TrailStore

CLEARING_FIELDS = "contra_clearer", "contra_account", "clearing_account", "principal", "yield"
"""The fields of a trade that come after the CUSIP, at the end of the booking file and of `rfobot trades`."""
EARLIEST_BOOKING = timedelta(days=2)
"""A trade is booked after its own time, or at most this long before it if a clock or a file's time zone is wrong."""


class PositionLine(msgspec.Struct, frozen=True):
    """Our position in one bond, as `rfobot positions` lists it."""

    id: str
    face: int
    available: int
    price: Decimal | None
    """The average cost, if it is known."""
    description: str | None
    name: str | None = None
    """The bond's issuer, coupon and maturity."""


def positions(trail: TrailStore, reference: ReferenceStore) -> list[PositionLine]:
    batch, lines = reference.latest(), []
    for bond, held in sorted(restore(trail).positions.bonds.items()):
        if held.face:
            listing = reference.find(bond, batch)
            names = (listing.bond.description, trader_name(listing.bond)) if listing else (None, None)
            lines.append(PositionLine(bond, held.face, held.available, held.cost, *names))
    return lines


def trades(
    trail: TrailStore, since: datetime | None, until: datetime | None, reference: ReferenceStore | None = None
) -> list[dict[str, Any]]:
    """Returns the period's trades as corrected, without busted ones, in the order in which they were first booked."""
    standing: dict[str, dict[str, Any]] = {}
    for row in trail.rows(row_before(trail, since and since - EARLIEST_BOOKING), kinds=["booked", "entered"]):
        record = row.entry().record
        assert isinstance(record, Booked | TradeImported)
        if record.trade is None:
            standing.pop(str(row.ref), None)
        else:
            fields = fields_of(record.trade)
            clearing = {name: fields.pop(name) for name in CLEARING_FIELDS}
            cusip = cusip_in(record.trade.id) or (stored_cusip(record.trade.id, row, reference) if reference else None)
            extras = {"rfo_id": row.rfo, "elsewhere": isinstance(record, TradeImported), "cusip": cusip}
            standing[record.trade.trade_id] = fields | extras | clearing
    return [trade for trade in standing.values() if within(trade["time"], since, until)]


def cusip_in(bond_id: str) -> str | None:
    """Returns the CUSIP if the identifier is one, or is a US or Canadian ISIN."""
    return bond_id if source_of(bond_id) == "cusip" else cusip_of(bond_id)


def stored_cusip(bond_id: str, row: Row, reference: ReferenceStore) -> str | None:
    """Returns the CUSIP that the bond's terms had when the row was written, so that the answer never changes."""
    listing = reference.find(bond_id, reference.batch_at(datetime.fromisoformat(row.time)))
    return listing.bond.cusip if listing else None
