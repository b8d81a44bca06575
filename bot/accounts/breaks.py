"""Where a positions file differs from our own count, and which trades may explain each difference."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import cast

from msgspec import Struct

from bot.accounts.history import KINDS, Change, PositionFact, position_history, time_of
from bot.bonds.calendar import day_of, settlement
from bot.model.facts import Booked
from bot.model.trades import Holding, Side, Trade
from bot.store.reference.store import ReferenceStore
from bot.store.trail.store import TrailStore

LOOK_BACK = timedelta(days=7)
"""How long before a file's time a trade may be, and still be listed as a possible cause of a break."""


class Suspect(Struct, frozen=True):
    """A trade that the custodian may count differently from us. The fields are the JSON keys."""

    trade_id: str
    time: datetime
    side: Side
    face: int
    price: Decimal
    why: str
    explains: bool
    """Whether this trade accounts for the whole difference, alone or with the others that have the same `why`."""


class Break(Struct, frozen=True):
    """A bond of which the file gives another face than we held at the file's time. The fields are the JSON keys."""

    id: str
    ours: int
    theirs: int
    name: str | None
    trades: list[Suspect]


def find_breaks(
    trail: TrailStore, reference: ReferenceStore, holdings: Sequence[Holding], as_of: datetime, partial: bool
) -> list[Break]:
    """Compares a file with our positions at its time. A partial file says nothing of the bonds that it leaves out."""
    opening, changes = position_history(trail, as_of - LOOK_BACK)
    ours, theirs = defaultdict(int, opening), {holding.id: holding.face for holding in holdings}
    trades = defaultdict[str, list[Change]](list)
    for change in changes:
        ours[change.bond] += change.face if change.time <= as_of else 0
        if change.trade:
            trades[change.bond].append(change)
    bonds = [bond for bond in sorted(theirs if partial else {*ours, *theirs}) if ours[bond] != theirs.get(bond, 0)]
    faces, names = {bond: theirs.get(bond, 0) for bond in bonds}, reference.names(bonds)
    return [
        Break(bond, ours[bond], face, names.get(bond), _suspects(trades[bond], face - ours[bond], as_of))
        for bond, face in faces.items()
    ]


def records_start_after(trail: TrailStore, moment: datetime) -> bool:
    """Whether the first position or trade in the trail is of a later time, so that we know of nothing held then."""
    first = next(trail.rows(kinds=KINDS), None)
    return first is None or time_of(cast(PositionFact, first.entry().record)) > moment


def _suspects(changes: list[Change], difference: int, as_of: datetime) -> list[Suspect]:
    """Returns the bond's recent trades, with those first that account for the difference."""
    found, by_cause = list(_causes(changes, as_of)), defaultdict[str, int](int)
    for _, why, effect in found:
        by_cause[why] += effect
    suspects = [
        Suspect(
            trade.trade_id, trade.time, trade.side, trade.face, trade.price, why, difference in (effect, by_cause[why])
        )
        for trade, why, effect in found
    ]
    return sorted(suspects, key=lambda suspect: not suspect.explains)


def _causes(changes: list[Change], as_of: datetime) -> Iterator[tuple[Trade, str, int]]:
    """Yields each trade, why the file may count it differently, and the face that the file would then have more."""
    for change in changes:
        trade, fact, face = change.trade, change.fact, change.face
        assert trade is not None
        amended = isinstance(fact, Booked) and fact.replaces is not None
        if isinstance(fact, Booked) and fact.replaces and fact.trade:
            if change.undoes or not (face := face - fact.replaces.signed_face):
                continue
            what = f"corrected from {fact.replaces.face:,}"
        else:
            what = "busted" if amended else "done"
        if change.time > as_of:
            yield trade, f"{what} after the file's time", face
        elif amended:
            yield trade, f"{what}, which the file may lack", -face
        elif (trade.settles or settlement(day_of(trade.time))) > day_of(as_of):
            yield trade, "not settled by the file's time", -face
        else:
            yield trade, "settled, unless it failed", -face
