"""Turns the venue's messages on RQ, TR and DC into inputs of the core. No message makes it raise."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Literal

from bot.bonds.calendar import NEW_YORK
from bot.config.settings import Units, Venue
from bot.fix.fields import FACE_PER_UNIT, ID_SOURCES, BadField, Fields, lenient, to_number
from bot.fix.rejects import describe_reject
from bot.model import inputs
from bot.model.inputs import Envelope, MarketState, Message, Minima, QuoteStatus, Security, Session
from bot.model.moment import Moment
from bot.model.reasons import Reason
from bot.model.trades import Side

SIDES = {"1": Side.BID, "2": Side.OFFER}
MARKET_STATES: dict[str, MarketState] = {"1": "halted", "2": "open", "3": "closed", "4": "pre-open"}
QUOTE_STATUSES: dict[str, QuoteStatus] = {"0": "accepted", "1": "cancelled", "5": "rejected"}
OUR_CLEARER, CONTRA, CONTRA_CLEARER, CUSTOMER = "4", "17", "18", "24"
"""The values of PartyRole (452) that we read on a fill."""

MAX_DEADLINE_GAP = {"62": timedelta(minutes=10), "126": timedelta(minutes=30)}
"""How far each deadline may be from SendingTime before we take it for a mistake."""


def envelope(session: Session, fields: Fields, received: Moment) -> Envelope:
    resent = fields.get("43") == "Y" or fields.get("97") == "Y"
    sent = (lenient(fields.time, "122") if resent else None) or lenient(fields.time, "52") or received.wall
    return Envelope(session, fields.count("34"), sent, received, fields.printable, resent)


def decode(fix: Envelope, fields: Fields, venue: Venue) -> Message:
    match fields.get("35"):
        case "R" if fix.session == "rq":
            return _request(fix, fields, venue)
        case "AI" if status := QUOTE_STATUSES.get(fields.get("297")):
            bid, offer = lenient(fields.number, "132"), lenient(fields.number, "133")
            price = offer if bid is None else bid if offer is None else max(bid, offer)
            minima = _minima(fields, venue.quote_units) if status == "accepted" else None
            return inputs.QuoteStatusReport(
                fix, fields.get("117"), status, fields.get("131") or None, price, fields.get("58"), minima
            )
        case "8":
            try:
                return _execution_report(fix, fields, venue)
            except BadField as problem:
                return inputs.UnreadableReport(fix, str(problem))
        case "h":
            return inputs.MarketStatus(fix, MARKET_STATES.get(fields.get("340"), "unknown"))
        case "Z":
            return inputs.BookCleared(fix)
        case "3" | "j" | "AG":
            return inputs.MessageRejected(fix, describe_reject(fields))
    return inputs.OtherMessage(fix)


def _security(fields: Fields, venue: Venue) -> Security:
    return Security(fields.get("48") or fields.text("55"), fields.get("22") or ID_SOURCES[venue.id_source])


def _request(fix: Envelope, fields: Fields, venue: Venue) -> Message:
    rfo = fields.get("131") or f"unnamed-{fix.sent:%Y%m%d}-{fix.number}"
    reason = Reason.BAD_REQUEST
    try:
        if not fields.is_plain("131"):
            raise BadField("tag 131 is missing or cannot be sent back")
        if fields.get("146") not in ("", "1") or fields.get("537") not in ("", "0", "1"):
            raise BadField("it is not a firm request or a summon for one bond")
        reason = Reason.BAD_IDENTIFIER
        bond = _security(fields, venue)
        if bond.source not in ID_SOURCES.values():
            raise BadField(f"22={bond.source} is not an ISIN, a CUSIP or a FIGI")
        reason = Reason.BAD_SIDE
        side = _side(fields)
        reason = Reason.BAD_SIZE
        if not (face := fields.face("38", venue.units)):
            raise BadField(f"38={fields.get('38')} is not a size")
        reason = Reason.BAD_DEADLINE
        valid_until, expire_time = _deadline(fields, "62", fix.sent), _deadline(fields, "126", fix.sent)
    except BadField as problem:
        return inputs.BadQuoteRequest(fix, rfo, reason.value, str(problem))
    return inputs.QuoteRequest(fix, rfo, bond, side, face, fields.get("537") == "0", valid_until, expire_time)


def _deadline(fields: Fields, tag: str, sent: datetime) -> datetime | None:
    """The venue has been seen to write deadlines in New York time, so we take the zone that fits SendingTime."""
    if (written := fields.time(tag)) is None:
        return None
    if abs(written - sent) <= MAX_DEADLINE_GAP[tag]:
        return written
    for fold in (0, 1):  # When daylight saving ends, one hour comes twice.
        if abs((local := written.replace(tzinfo=NEW_YORK, fold=fold).astimezone(UTC)) - sent) <= MAX_DEADLINE_GAP[tag]:
            return local
    raise BadField(f"{tag}={fields.get(tag)} is far from SendingTime, both in UTC and in New York time")


def _execution_report(fix: Envelope, fields: Fields, venue: Venue) -> Message:
    kind, status = fields.get("150"), fields.get("39")
    quote_id = (fields.get("41") or fields.get("11") or fields.get("117")).removesuffix("-CANCEL")
    cancelled = status in ("4", "C", "3")
    closing = kind in ("0", "4", "C", "3") and (cancelled or status == "2")
    if kind in ("F", "G", "H") or (closing and fields.number("14")):
        return inputs.ExecutionReport(fix, _trade_report(fix, fields, venue, quote_id, cancelled))
    if kind == "8":
        return inputs.QuoteStatusReport(fix, quote_id, "rejected", note=fields.get("58"))
    if cancelled:
        return inputs.QuoteStatusReport(fix, quote_id, "cancelled", note=fields.get("58"))
    if kind in ("0", "5") and status != "A":
        price = Decimal(0) if lenient(fields.number, "38") == 0 else lenient(fields.number, "44") or None
        return inputs.QuoteStatusReport(fix, quote_id, "accepted", price=price, minima=_minima(fields, venue.units))
    if lenient(fields.number, "32"):
        raise BadField(f"150={kind} with 39={status} has a size in tag 32")
    return inputs.OtherMessage(fix)


def _trade_report(fix: Envelope, fields: Fields, venue: Venue, quote_id: str, cancelled: bool) -> inputs.TradeReport:
    kind, status = fields.get("150"), fields.get("39")
    roles = {entry.get("452"): entry for entry in fields.entries("448")}
    parties = {role: entry["448"] for role, entry in roles.items()}
    accounts = {role: entry.get("523") for role, entry in roles.items()}
    odd = kind == "F" and (cancelled or status == "5")
    form: Literal["fill", "ticket", "correction", "bust"]
    if kind in ("G", "H"):
        form = "correction" if kind == "G" else "bust"
    elif kind == "F" and not odd and (status == "1" or CONTRA in parties or "60" in fields):
        form = "fill"
    else:
        form = "ticket"
    face, price = fields.face("32", venue.units) or 0, fields.number("31") or Decimal(0)
    if form in ("fill", "correction") and not (face and price > 0):
        raise BadField(f"a {form} has 32={fields.get('32')} and 31={fields.get('31')}")
    return inputs.TradeReport(
        form,
        exec_id=fields.text("17"),
        order_id=fields.get("37"),
        quote_id=quote_id,
        security=_security(fields, venue),
        side=_side(fields),
        face=face,
        price=price,
        total=max(fields.face("14", venue.units) or 0, face),
        time=lenient(fields.time, "60") or fix.sent,
        sent=fix.sent,
        done=form in ("fill", "ticket") and (status == "2" or cancelled),
        refers_to=fields.text("19") if kind in ("G", "H") else None,
        accrued=lenient(fields.number, "159"),
        net_money=lenient(fields.number, "118"),
        fees=_fees(fields, form),
        settles=lenient(fields.day, "64"),
        contra=parties.get(CONTRA),
        by_hand=parties.get(CUSTOMER) == "ViaInterface",
        odd=odd,
        contra_clearer=parties.get(CONTRA_CLEARER),
        contra_account=accounts.get(CONTRA) or accounts.get(CONTRA_CLEARER),
        clearing_account=accounts.get(OUR_CLEARER),
        principal=lenient(fields.number, "381") or None,
        yield_=lenient(fields.number, "236") or None,
    )


def _minima(fields: Fields, units: Units) -> Minima | None:
    """Reads the Stipulations group. Its units are not published, so we take those of the message's own size."""
    if not fields.get("232"):
        return None
    stated, name = {}, ""
    for tag, value in fields.pairs:
        if tag == "233":
            name = value
        elif tag == "234":
            with suppress(BadField):
                stated[name] = max(int(to_number(tag, value) * FACE_PER_UNIT[units]), 0)
    return Minima(*(stated.get(name, 0) for name in ("MINQTY", "MININCR", "MINDNOM"))) if stated else None


def _side(fields: Fields) -> Side:
    """Tag 54 is our side, on requests too (promise 3)."""
    if (side := SIDES.get(fields.get("54"))) is None:
        raise BadField(f"54={fields.get('54')} is neither 1 (we bid) nor 2 (we offer)")
    return side


def _fees(fields: Fields, form: str) -> Decimal | None:
    """The venue writes 136=0 for "nothing to say", so a correction changes the fees only if it states an amount."""
    with suppress(BadField):
        if ("137" if form == "correction" else "136") in fields:
            return sum((to_number(tag, value) for tag, value in fields.pairs if tag == "137"), Decimal(0))
    return None
