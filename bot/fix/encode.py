"""Writes the bodies of the messages that we send to the venue."""

from datetime import datetime
from decimal import Decimal
from functools import lru_cache

from bot.config.settings import Venue
from bot.fix.fields import FACE_PER_UNIT, SOH
from bot.fix.transport.file_log import utc_timestamp
from bot.model.facts import Order
from bot.model.trades import Side

ROLES = (3, 4, 5, 11, 24)
"""The values of PartyRole (452) for our client ID, clearing firm, account, trader and customer."""
ALL_OR_NONE = f"735=1{SOH}695=A{SOH}"


def quote(order: Order, venue: Venue, now: datetime) -> str:
    """Returns the body of a Quote (35=S), which serves for a new quote, a change and a withdrawal alike."""
    price, size = (f"{order.price:f}", _size(order.face, venue)) if order.face else ("0", "0")
    if order.side is Side.BID:
        side, terms = "1", f"132={price}{SOH}133=0{SOH}134={size}{SOH}135=0"
    else:
        side, terms = "2", f"132=0{SOH}133={price}{SOH}134=0{SOH}135={size}"
    parties = _parties(venue.client_id, venue.clearing_firm, venue.account, venue.trader, venue.customer_code)
    return (
        f"22={order.security.source}{SOH}48={order.security.id}{SOH}54={side}{SOH}55={order.security.id}{SOH}"
        f"60={utc_timestamp(int(now.timestamp()))}{SOH}117={order.quote_id}{SOH}131={order.rfo}{SOH}{terms}{SOH}"
        f"301=2{SOH}{parties}537={'0' if order.summon else '1'}{SOH}{ALL_OR_NONE if order.all_or_none else ''}"
    )


def cancel_all(request_id: str, venue: Venue) -> str:
    """Returns the body of a Cancel All (35=Z) for our client ID, or for our account if the settings name one."""
    return f"117={request_id}{SOH}298=4{SOH}{_parties(venue.client_id, None, venue.account)}"


def _size(face: int, venue: Venue) -> str:
    whole, rest = divmod(face, unit := FACE_PER_UNIT[venue.quote_units])
    return f"{Decimal(face) / unit:f}" if rest else str(whole)


@lru_cache(maxsize=4)
def _parties(*parties: str | None) -> str:
    entries = [f"448={party}{SOH}452={role}{SOH}" for role, party in zip(ROLES, parties, strict=False) if party]
    return f"453={len(entries)}{SOH}{''.join(entries)}"
