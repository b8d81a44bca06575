"""The simulated venue as a state machine, with no I/O and no clock. Every call gives the time."""

from collections.abc import Iterable
from decimal import Decimal
from enum import IntEnum
from math import inf
from typing import Literal

from bot.bonds.terms import Bond
from bot.simulator.auctions import Auctions
from bot.simulator.certification_cues import CUE_PREFIX, CuePlayer
from bot.simulator.event_queue import EventQueue
from bot.simulator.feeds import Feeds
from bot.simulator.fix_text import PERSISTENT_SESSIONS, Fields, Message, Session, parse_decimal, parse_fields
from bot.simulator.ids import IdSequence
from bot.simulator.market import Market
from bot.simulator.messages import FACE_PER_UNIT, PRICE_TAG, SIZE_TAG, Body, VenueMessages, security_fields
from bot.simulator.minima import Minima
from bot.simulator.records import Quote, QuoteKind, QuoteMessage, Request, VenueRecords
from bot.simulator.request_flow import RequestFlow
from bot.simulator.scenario import Scenario
from bot.simulator.unknown_groups import UnknownGroups

_PRICE_BAND_POINTS = 5.0
_IGNORED_TYPES = {"0", "1", "2", "3", "4", "5", "A", "j"}


class MarketState(IntEnum):
    """The values of TradSesStatus (340)."""

    HALTED = 1
    OPEN = 2
    CLOSED = 3
    PRE_OPEN = 4


_HALT_STAGES = {0: MarketState.HALTED, 0.8: MarketState.CLOSED, 0.9: MarketState.PRE_OPEN, 1: MarketState.OPEN}
"""Each state of a halt, by the share of the halt that has passed when it begins."""
_CLOSE_STAGES = {0: MarketState.CLOSED, 0.9: MarketState.PRE_OPEN, 1: MarketState.OPEN}


class Rejection(Exception):
    """The exception with which the simulator rejects a dealer's quote, whose text goes out in tag 58."""


class Exchange:
    """The simulated venue for one dealer: its sessions, the state of the market, and its checks on quotes.

    Nothing is sent on a session until the dealer has first logged on there.
    """

    def __init__(
        self, bonds: Iterable[tuple[Bond, float | None]], start: float, scenario: Scenario, *, history: bool = False
    ) -> None:
        """Each bond comes with the dealer's mark at the start, if it has one."""
        self.market = Market(bonds, start, scenario)
        self.records = VenueRecords(history)
        self.state = MarketState.OPEN
        self._scenario = scenario
        self._behaviour = behaviour = scenario.behaviour
        self._outbox: list[Message] = []
        self._logged_on: set[Session] = set()
        self._subscribed: set[Session] = set()
        """The sessions to which messages are sent. RQ, TR and DC stay among them while they are down."""
        self._unknown_groups = UnknownGroups(scenario.seed) if scenario.unknown_groups else None
        self._garbled: Literal["j", "3"] | None = None
        self._order_ids = IdSequence("ORD", start)
        self._events = events = EventQueue(start)
        self._flow = RequestFlow(self.market, start, scenario)
        self._reports = VenueMessages(self.market, behaviour, events)
        self._feeds = Feeds(self.market, behaviour, events, self._send)
        self._auctions = Auctions(self.market, scenario, events, self.records, self._reports, self._feeds, self._send)
        self._cues = CuePlayer(self.market, self._flow, events, self._auctions)
        self._schedule_scenario(start)

    @property
    def next_due(self) -> float:
        """The time of the next event, or infinity if there is none."""
        return self._events.next_at

    def advance(self, now: float) -> None:
        self._events.advance(now)

    def take(self) -> list[Message]:
        """Returns the messages to send, and empties the outbox.

        Those for RQ, TR and DC come even while the session is down, and the session layer keeps them for a resend.
        A message of type 5 is a Logout, after which the caller ends the session.
        """
        messages, self._outbox = self._outbox, []
        return messages

    def logon(self, session: Session, now: float) -> None:
        self.advance(now)
        self._logged_on.add(session)
        self._subscribed.add(session)
        if session == "tr":
            self._send_state()
        elif session == "md":
            self._feeds.snapshot()
        if session not in PERSISTENT_SESSIONS and not self._feeds.live:
            self._feeds.live = True
            self._renew_benchmarks_regularly()

    def logout(self, session: Session, now: float) -> None:
        self.advance(now)
        self._session_lost(session)

    def garble_next(self, reject_type: Literal["j", "3"]) -> None:
        """Makes the venue take the next 35=S as malformed: it answers with 35=j or 35=3 and does not act on it."""
        self._garbled = reject_type

    def receive(self, session: Session, text: str, now: float) -> None:
        self.advance(now)
        fields = parse_fields(text)
        sent: Body = dict(fields)
        kind = sent.get(35)
        if session not in ("rq", "tr") or session not in self._logged_on:
            return
        if kind == "1" and self.state == MarketState.OPEN and (test_id := str(sent.get(112))).startswith(CUE_PREFIX):
            self._cues.play(test_id.removeprefix(CUE_PREFIX))
        if kind in _IGNORED_TYPES:
            return
        if kind == "S":
            self._receive_quote(session, sent, fields)
        elif kind == "Z" and session == "tr":
            self.records.switched_off |= self.state != MarketState.CLOSED
            self._auctions.cancel_all("cancel all")
        elif kind == "x" and session == "tr":
            for fragment in self._reports.security_list(sent.get(320)):
                self._send("tr", self._behaviour.security_list, fragment)
        else:
            self._send(session, "j", [(45, sent.get(34, 0)), (58, "Not supported here"), (372, kind), (380, 3)])

    def _schedule_scenario(self, start: float) -> None:
        events, scenario = self._events, self._scenario
        for pauses, states in ((scenario.halts, _HALT_STAGES), (scenario.closes, _CLOSE_STAGES)):
            for begins, ends in pauses:
                for part, state in states.items():
                    events.at(start + begins + part * (ends - begins), self._enter_state, state)
        for after, _ in scenario.jumps:
            events.at(start + after, self._renew_benchmarks)
        if self._flow.next_at < inf:
            events.at(self._flow.next_at, self._arrive)

    def _arrive(self) -> None:
        for request in self._flow.arrive():
            if self.state == MarketState.OPEN and "rq" in self._subscribed and request.at >= self._cues.quiet_until:
                self._auctions.start(request)
        self._events.at(self._flow.next_at, self._arrive)

    def _renew_benchmarks_regularly(self) -> None:
        self._renew_benchmarks()
        self._events.at(self._events.now + self._scenario.benchmark_seconds, self._renew_benchmarks_regularly)

    def _renew_benchmarks(self) -> None:
        if self.state == MarketState.OPEN:
            self._feeds.renew_benchmarks()

    def _enter_state(self, state: MarketState) -> None:
        self.state = state
        self._send_state()
        if state in (MarketState.HALTED, MarketState.CLOSED):
            self._auctions.clear_book("halt" if state == MarketState.HALTED else "close")
        if state == MarketState.HALTED and "tr" in self._logged_on:
            if self._behaviour.halt_signal == "cancel_all":
                self._send("tr", "Z", [(117, self._reports.ids.take()), (298, 4)])
            elif self._behaviour.halt_signal == "logout":
                self._send("tr", "5", [(58, "The market is halted")])
                self._session_lost("tr")

    def _send_state(self) -> None:
        self._send("tr", "h", [(336, "Marketplace"), (340, self.state.value)])

    def _session_lost(self, session: Session) -> None:
        if session not in self._logged_on:
            return
        self._logged_on.remove(session)
        if session not in PERSISTENT_SESSIONS:
            self._subscribed.remove(session)
        elif session != "dc" and self._behaviour.cancels_on_loss_of in (session, "either"):
            self._auctions.cancel_all("disconnect")

    def _send(self, session: Session, kind: str, fields: Fields) -> None:
        if session not in self._subscribed:
            return
        if self._unknown_groups:
            self._outbox += [(session, *message) for message in self._unknown_groups.extend(kind, fields)]
        else:
            self._outbox.append((session, kind, fields))

    def _receive_quote(self, session: Session, sent: Body, fields: Fields) -> None:
        message = self._read_quote(session, sent)
        try:
            if self._garbled:
                message.rejection = "Malformed message"
                details: Fields = [(372, "S"), (380, 0)] if self._garbled == "j" else []
                self._send(session, self._garbled, [(45, sent.get(34, 0)), (58, message.rejection), *details])
                self._garbled = None
            elif message.kind == "withdrawal":
                self._auctions.cancel(self._resting(message, sent), "withdrawn", session)
            elif message.kind == "change":
                self._change(self._resting(message, sent), message, sent)
            else:
                self._place(message, sent, fields)
        except Rejection as rejection:
            message.rejection = str(rejection)
            self._send(session, "AI", self._reports.rejection(sent, message.rejection))
        if self.records.history:
            self.records.messages.append(message)

    def _read_quote(self, session: Session, sent: Body) -> QuoteMessage:
        quote_id, sign = str(sent.get(117, "")), {"1": 1, "2": -1}.get(str(sent.get(54)), 0)
        price, size = parse_decimal(sent.get(PRICE_TAG.get(sign, 0))), parse_decimal(sent.get(SIZE_TAG.get(sign, 0)))
        face = size and size * FACE_PER_UNIT[self._behaviour.quote_units]
        known = quote_id in self.records.resting or quote_id in self._auctions.endings
        kind: QuoteKind = "withdrawal" if price == face == 0 else "change" if known else "new"
        return QuoteMessage(self._events.now, session, kind, quote_id, str(sent.get(131, "")), sign, price, face)

    def _place(self, message: QuoteMessage, sent: Body, fields: Fields) -> None:
        self._check_access()
        auction = self._auctions.open.get(message.request_id)
        if auction is None or message.session != "rq":
            raise Rejection("Unknown or expired request")
        request, quote_id, now = auction.request, message.quote_id, message.at
        if now >= request.valid_until:
            raise Rejection("Too late: collection has ended")
        self._check_side_and_security(request, sent, message.sign)
        ids, roles = ([value for tag, value in fields if tag == wanted] for wanted in (448, 452))
        if not quote_id or "3" not in roles or len(ids) != len(roles):
            raise Rejection("A QuoteID and a client ID are required")
        price, face = _checked_price(request, message.price), _checked_face(request, message.face, request.face)
        parties, all_or_none = list(zip(ids, roles, strict=True)), sent.get(695) == "A"
        minima = Minima.of(request.bond).enlarged(face) if self._scenario.large_minima else Minima.of(request.bond)
        quote = Quote(quote_id, self._order_ids.take(), request, now, price, face, face, all_or_none, parties, minima)
        self._acknowledge(quote, message.session, sent)
        self._auctions.add(quote)

    def _change(self, quote: Quote, message: QuoteMessage, sent: Body) -> None:
        self._check_access()
        request, filled, face = quote.request, quote.filled, message.face
        if message.at > request.expires:
            raise Rejection("Too late: the firm window has ended")
        if face and self._behaviour.change_size == "total":
            face -= filled
        price, left = _checked_price(request, message.price), _checked_face(request, face, request.face - filled)
        quote.price, quote.left, quote.face = price, left, filled + left
        quote.at, quote.all_or_none = message.at, sent.get(695) == "A"
        self._acknowledge(quote, message.session, sent)
        self._auctions.changed(quote)

    def _acknowledge(self, quote: Quote, session: Session, sent: Body) -> None:
        if sent.get(301) == "2":
            self._send(session, "AI", self._reports.status(quote, 0))

    def _resting(self, message: QuoteMessage, sent: Body) -> Quote:
        quote = self.records.resting.get(message.quote_id)
        if quote is None:
            ending = self._auctions.endings.get(message.quote_id)
            state = "is unknown" if not ending else "has already traded" if ending == "filled" else "is cancelled"
            raise Rejection(f"The quote {state}")
        self._check_side_and_security(quote.request, sent, message.sign)
        return quote

    def _check_access(self) -> None:
        if self.records.switched_off:
            raise Rejection("The account is switched off after Cancel All")
        if self.state != MarketState.OPEN:
            raise Rejection("The market is not open")
        if "tr" not in self._logged_on:
            raise Rejection("The subscriber is not logged on to TR")

    def _check_side_and_security(self, request: Request, sent: Body, sign: int) -> None:
        if sign != request.sign:
            raise Rejection("Wrong side")
        named = security_fields(request.bond, self._behaviour)
        if (sent.get(48), sent.get(22)) != (named[48], named[22]):
            raise Rejection("Wrong security")


def _checked_price(request: Request, price: Decimal | None) -> Decimal:
    if not price or abs(float(price) - request.true_price) > _PRICE_BAND_POINTS:
        raise Rejection("The price is outside the band")
    return price


def _checked_face(request: Request, face: Decimal | None, most: int) -> int:
    """Returns the face if it is valid. A remainder may be below the least denomination if it is all that is left."""
    if not face or not 0 < face <= most or face not in (most, Minima.of(request.bond).round_down(int(face))):
        raise Rejection("Bad quantity")
    return int(face)
