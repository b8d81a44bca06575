"""Our orders to the venue's fields."""

import time
from datetime import datetime
from decimal import Decimal
from functools import lru_cache

from bot.fix.fields import FACE_PER_UNIT
from bot.model.facts import Order
from bot.model.holdings import Side
from bot.model.settings import Venue

Body = list[tuple[int, object]]

ROLES = (3, 4, 5, 11, 24)
"""Client, clearing firm, account, trader and customer."""


def quote(order: Order, venue: Venue, now: datetime) -> Body:
    """35=S, for a new quote, a change and a withdrawal alike."""
    size = Decimal(order.face) / FACE_PER_UNIT[venue.quote_units]
    ours = (f"{order.price:f}", f"{size:f}") if order.face else ("0", "0")
    bid, offer = (ours, ("0", "0")) if order.side is Side.BID else (("0", "0"), ours)
    return [
        (22, order.security.source),
        (48, order.security.id),
        (54, 1 if order.side is Side.BID else 2),
        (55, order.security.id),
        (60, _second(int(now.timestamp()))),
        (117, order.quote_id),
        (131, order.rfo),
        (132, bid[0]),
        (133, offer[0]),
        (134, bid[1]),
        (135, offer[1]),
        (301, 2),
        *_parties(venue.client_id, venue.clearing_firm, venue.account, venue.trader, venue.customer_code),
        (537, 0 if order.summon else 1),
        *([(735, 1), (695, "A")] if order.all_or_none else []),
    ]


def cancel_all(request_id: str, venue: Venue) -> Body:
    """35=Z, for our client code, or for our account if we name one."""
    return [(117, request_id), (298, 4), *_parties(venue.client_id, None, venue.account)]


@lru_cache(maxsize=1)
def _second(epoch: int) -> str:
    return time.strftime("%Y%m%d-%H:%M:%S", time.gmtime(epoch))


@lru_cache(maxsize=4)
def _parties(*parties: str | None) -> Body:
    entries = [((448, party), (452, role)) for role, party in zip(ROLES, parties, strict=False) if party]
    return [(453, len(entries)), *(field for entry in entries for field in entry)]
