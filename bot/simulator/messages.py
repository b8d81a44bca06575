"""The messages that the venue sends on RQ, TR and DC, in its own dialect of FIX."""

from collections.abc import Iterator, Sequence
from datetime import UTC
from decimal import ROUND_HALF_UP, Decimal

from bot.bonds.calendar import NEW_YORK
from bot.bonds.identifiers import cusip_of
from bot.bonds.terms import Bond
from bot.simulator.event_queue import EventQueue
from bot.simulator.fix_text import Fields, in_tag_order, timestamp
from bot.simulator.ids import IdSequence
from bot.simulator.market import Market
from bot.simulator.records import Fill, Quote, Request
from bot.simulator.scenario import Units, VenueBehaviour

Body = dict[int, object]

VENUE = "OYLD"
PRICE_TAG = {1: 132, -1: 133}
SIZE_TAG = {1: 134, -1: 135}
SIDE = {1: "1", -1: "2"}
FACE_PER_UNIT: dict[Units, int] = {"bonds": 1000, "face": 1}

_PRODUCT = {"agency": 1, "corporate": 3, "treasury": 6, "municipal": 11}
_FRAGMENT_SIZE = 10
# The venue publishes no rates, so these are made up.
_MAKER_FEE_PER_BOND = Decimal("0.10")
_SALES_FEE_PER_BOND = Decimal("0.00124")
_CLEARING_FEE = Decimal("1.00")


def security_fields(bond: Bond, behaviour: VenueBehaviour) -> Body:
    """Returns the fields that name a bond. One that lacks the account's kind of identifier goes by its own ID."""
    name, source = bond.id, "A" if bond.id == bond.figi else "4"
    if behaviour.id_source == "cusip" and (cusip := bond.cusip or cusip_of(bond.id)):
        name, source = cusip, "1"
    elif behaviour.id_source == "figi" and bond.figi:
        name, source = bond.figi, "A"
    return {55: name, 48: name, 22: source, 460: _PRODUCT[bond.product]}


class VenueMessages:
    """Builds the FIX messages that the simulator sends on RQ, TR and DC."""

    def __init__(self, market: Market, behaviour: VenueBehaviour, events: EventQueue) -> None:
        self._market, self._behaviour, self._events = market, behaviour, events
        self._unit = FACE_PER_UNIT[behaviour.units]
        self.ids = IdSequence("RSP", events.now)

    def request(self, request: Request) -> Fields:
        behaviour = self._behaviour
        fields: Fields = [
            (131, request.id),
            (146, 1),
            *security_fields(request.bond, behaviour).items(),
            (537, 0 if request.summons else 1),
            (54, SIDE[request.sign]),
            (38, request.face // self._unit),
        ]
        if behaviour.deadline_form != "absent":
            zone = NEW_YORK if behaviour.deadline_zone == "new_york" else UTC
            milliseconds = behaviour.deadline_form == "milliseconds"
            fields.append((62, timestamp(request.valid_until, zone, milliseconds=milliseconds)))
            fields.append((126, timestamp(request.expires, zone, milliseconds=milliseconds)))
        return fields

    def status(self, quote: Quote, status: int, suffix: str = "") -> Fields:
        request, unit = quote.request, FACE_PER_UNIT[self._behaviour.quote_units]
        body = security_fields(request.bond, self._behaviour) | {
            54: SIDE[request.sign],
            117: quote.id + suffix,
            131: request.id if suffix else None,
            PRICE_TAG[request.sign]: f"{quote.price:f}",
            SIZE_TAG[request.sign]: quote.left // unit,
            232: quote.minima.entries(unit),
            297: status,
            453: _parties([("DEAL", 4)] if suffix else [*quote.parties, (VENUE, 1)]),
            693: self.ids.take(),
        }
        return in_tag_order(body)

    def rejection(self, sent: Body, reason: str) -> Fields:
        echoed = {tag: sent.get(tag) for tag in (22, 48, 54, 55, 117, 132, 133, 134, 135)}
        return in_tag_order({**echoed, 58: reason, 297: 5, 693: self.ids.take()})

    def fill(self, quote: Quote, fill: Fill) -> Fields:
        body = self._execution(quote, fill.id, "F", "1" if quote.left else "2")
        body |= self._trade(quote, fill) | {59: 0, 60: timestamp(fill.at)}
        if not quote.left and self._behaviour.final_fill == "total":
            body |= {31: body[6], 32: body[14]}
        return in_tag_order(body)

    def rest_cancelled(self, quote: Quote, suffix: str) -> Fields:
        body = self._execution(quote, self.ids.take(), self._behaviour.rest_cancelled_type, "4")
        body |= {11: quote.id + suffix, 31: 0, 32: 0, 59: 0, 60: timestamp(self._events.now)}
        return in_tag_order(body | self._settlement(quote.fills[0]))

    def ticket(self, quote: Quote) -> Fields:
        """Returns the completion ticket, which sums the fills of a quote that has ended."""
        filled, kind = quote.ending == "filled", self._behaviour.ticket_type
        exec_type = ("F" if filled else "4") if kind == "as_ended" else kind
        body = self._execution(quote, self.ids.take(), exec_type, "2" if filled else "4")
        totals = {31: body[6], 32: body[14], 41: None if filled else quote.id, 59: 0}
        return in_tag_order(body | totals | self._settlement(quote.fills[0]) | self._money(quote, quote.fills))

    def correction(self, quote: Quote, fill: Fill) -> Fields:
        body = self._execution(quote, self.ids.take(), "G", "B")
        return in_tag_order(body | self._trade(quote, fill) | {19: fill.id, 60: timestamp(self._events.now)})

    def bust(self, quote: Quote, fill: Fill) -> Fields:
        body = self._execution(quote, self.ids.take(), "H", "B")
        removed = {19: fill.id, 31: f"{fill.price:f}", 32: fill.face // self._unit, 60: timestamp(self._events.now)}
        return in_tag_order(body | removed)

    def security_list(self, request_id: object) -> Iterator[Fields]:
        bonds, kind = list(self._market.bonds.values()), self._behaviour.security_list
        for first in range(0, len(bonds) or 1, _FRAGMENT_SIZE):
            entries = [security_fields(bond, self._behaviour).items() for bond in bonds[first : first + _FRAGMENT_SIZE]]
            last = "Y" if first + _FRAGMENT_SIZE >= len(bonds) else "N"
            body: Body = {146: entries, 320: request_id, 322: self.ids.take(), 393: len(bonds), 560: 0}
            yield in_tag_order(body | {893: last if kind == "AA" else None})

    def _execution(self, quote: Quote, exec_id: str, exec_type: str, status: str) -> Body:
        filled = quote.filled
        average = sum(fill.price * fill.face for fill in quote.fills) / Decimal(filled or 1)
        return {
            **security_fields(quote.request.bond, self._behaviour),
            6: f"{round(average, 8).normalize():f}",
            11: quote.id,
            14: filled // self._unit,
            17: exec_id,
            18: "G" if quote.all_or_none else None,
            37: quote.order_id,
            38: quote.face // self._unit,
            39: status,
            44: f"{quote.price:f}",
            54: SIDE[quote.request.sign],
            150: exec_type,
            151: 0 if quote.ending else quote.left // self._unit,
            453: _parties([*quote.parties, (VENUE, 1)]),
        }

    def _trade(self, quote: Quote, fill: Fill) -> Body:
        return {
            31: f"{fill.price:f}",
            32: fill.face // self._unit,
            236: self._market.valuation(fill.bond_id, fill.at).yield_at(float(fill.price)),
            453: [*_parties([*quote.parties, (VENUE, 1)]), *_contra_parties(quote.request.contra)],
            **self._settlement(fill),
            **self._money(quote, [fill]),
        }

    def _settlement(self, fill: Fill) -> Body:
        return {63: 0, 64: f"{self._market.valuation(fill.bond_id, fill.at).settle:%Y%m%d}"}

    def _money(self, quote: Quote, fills: Sequence[Fill]) -> Body:
        """Returns the principal, accrued interest and fees, and the net money (118) that includes all three."""
        request = quote.request
        principal = accrued = Decimal(0)
        rates = {8: _MAKER_FEE_PER_BOND} | ({1: _SALES_FEE_PER_BOND} if request.sign < 0 else {})
        for fill in fills:
            hundreds = fill.face * Decimal(str(fill.principal)) / 100
            principal += _cents(fill.price * hundreds)
            accrued += _cents(Decimal(self._market.valuation(fill.bond_id, fill.at).accrued) * hundreds)
        fees = {kind: sum(_cents(rate * fill.face / 1000) for fill in fills) for kind, rate in rates.items()}
        if request.contra == VENUE:
            fees[12] = _CLEARING_FEE * len(fills)
        return {
            118: principal + accrued + request.sign * sum(fees.values()),
            136: [[(137, amount), (139, kind)] for kind, amount in fees.items()],
            159: accrued,
            381: principal,
        }


def _parties(parties: Sequence[tuple[object, object]]) -> list[Fields]:
    return [[(448, party), (452, role)] for party, role in parties]


def _contra_parties(contra: str) -> list[Fields]:
    """Returns the contra with its clearing account, and its clearer's DTCC code. Both are made up."""
    clearer = "9900" if contra == VENUE else "9901"
    return [[(448, contra), (452, 17), (802, 1), (523, f"{contra}-001"), (803, 10)], [(448, clearer), (452, 18)]]


def _cents(amount: Decimal) -> Decimal:
    return amount.quantize(Decimal("0.01"), ROUND_HALF_UP)
