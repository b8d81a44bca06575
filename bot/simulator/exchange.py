"""The practice venue with no I/O and no clock. Every call gives the time, in seconds since the epoch."""

from collections.abc import Iterable
from decimal import Decimal
from enum import IntEnum
from math import inf
from typing import Literal

from bot.bonds.terms import Bond
from bot.simulator.event_queue import Agenda
from bot.simulator.auctions import Auctions
from bot.simulator.cues import CUE_PREFIX, CuePlayer
from bot.simulator.feeds import Feeds
from bot.simulator.flow import Flow, Serials, tradable
from bot.simulator.market import Market
from bot.simulator.minima import Minima
from bot.simulator.records import Quote, QuoteMessage, Request, VenueRecords
from bot.simulator.reports import FACE_OF_ONE, PRICE_TAG, SIZE_TAG, Body, Reports, security
from bot.simulator.scenario import Scenario
from bot.simulator.text import KEPT, Fields, Message, Session, number, read
from bot.simulator.unknown_groups import UnknownGroups

_BAND = 5.0
_ADMINISTRATIVE = {"0", "1", "2", "3", "4", "5", "A", "j"}


class State(IntEnum):
    HALTED = 1
    OPEN = 2
    CLOSED = 3
    PRE_OPEN = 4


class Rejection(Exception):
    """Its text goes to the dealer."""


class Exchange:
    """One dealer's view of the venue. It hears nothing on a session until it has first logged on there."""

    def __init__(
        self,
        bonds: Iterable[tuple[Bond, float | None]],
        start: float,
        scenario: Scenario,
        *,
        history: bool = False,
    ) -> None:
        """Each bond comes with the dealer's mark at the start, if it has one."""
        self.market = Market(bonds, start, scenario)
        self.records = VenueRecords(history)
        self.state = State.OPEN
        self._scenario = scenario
        self._behaviour = behaviour = scenario.behaviour
        self._outbox: list[Message] = []
        self._logged_on: set[Session] = set()
        self._addressed: set[Session] = set()
        self._unknown_groups = UnknownGroups(scenario.seed) if scenario.unknown_groups else None
        self._garbled: Literal["j", "3"] | None = None
        self._order_ids = Serials("ORD", start)
        self._agenda = agenda = Agenda(start)
        self._flow = Flow(self.market, start, scenario)
        self._reports = Reports(self.market, behaviour, start)
        self._feeds = Feeds(self.market, behaviour, start, self._send)
        self._auctions = Auctions(self.market, scenario, agenda, self.records, self._reports, self._feeds, self._send)
        self._cues = CuePlayer(self.market, self._flow, agenda, self.records, self._auctions)
        self._plan(start)

    @property
    def next_wake(self) -> float:
        """Infinite if nothing is to come."""
        return self._agenda.next_at

    def advance(self, now: float) -> None:
        self._agenda.advance(now)

    def take(self) -> list[Message]:
        """Empties the outbox. RQ, TR and DC are addressed while down too, for the session layer to keep.

        A message of type 5 is a Logout: the session is to be ended.
        """
        messages, self._outbox = self._outbox, []
        return messages

    def logon(self, session: Session, now: float) -> None:
        self.advance(now)
        self._logged_on.add(session)
        self._addressed.add(session)
        if session == "tr":
            self._send_state()
        elif session == "md":
            self._feeds.snapshot(self._agenda.now)
        if session not in KEPT and not self._feeds.live:
            self._feeds.live = True
            self._keep_benchmarks()

    def logout(self, session: Session, now: float) -> None:
        self.advance(now)
        self._lose(session)

    def garble_next(self, reject_type: Literal["j", "3"]) -> None:
        """Makes the venue take the next 35=S as malformed: it answers with 35=j or 35=3 and does not act on it."""
        self._garbled = reject_type

    def receive(self, session: Session, text: str, now: float) -> None:
        self.advance(now)
        fields = read(text)
        sent: Body = dict(fields)
        kind = sent.get(35)
        if session not in ("rq", "tr") or session not in self._logged_on:
            return
        if kind == "1" and self.state == State.OPEN and (test_id := str(sent.get(112))).startswith(CUE_PREFIX):
            self._cues.play(test_id.removeprefix(CUE_PREFIX))
        if kind in _ADMINISTRATIVE:
            return
        if kind == "S":
            self._quote(session, sent, fields)
        elif kind == "Z" and session == "tr":
            self.records.switched_off |= self.state != State.CLOSED
            self._auctions.cancel_all("cancel all")
        elif kind == "x" and session == "tr":
            for fragment in self._reports.security_list(sent.get(320)):
                self._send("tr", self._behaviour.security_list, fragment)
        else:
            self._send(session, "j", [(45, sent.get(34, 0)), (58, "Not supported here"), (372, kind), (380, 3)])

    def _plan(self, start: float) -> None:
        agenda, scenario = self._agenda, self._scenario
        for pauses, states in (
            (scenario.halts, {0: State.HALTED, 0.8: State.CLOSED, 0.9: State.PRE_OPEN, 1: State.OPEN}),
            (scenario.closes, {0: State.CLOSED, 0.9: State.PRE_OPEN, 1: State.OPEN}),
        ):
            for begins, ends in pauses:
                for part, state in states.items():
                    agenda.at(start + begins + part * (ends - begins), self._enter, state)
        for after, _ in scenario.jumps:
            agenda.at(start + after, self._renew_benchmarks)
        if self._flow.next_at < inf:
            agenda.at(self._flow.next_at, self._arrive)

    def _arrive(self) -> None:
        for request in self._flow.arrive():
            if self.state == State.OPEN and "rq" in self._addressed and request.at >= self._cues.quiet_until:
                self._auctions.start(request)
        self._agenda.at(self._flow.next_at, self._arrive)

    def _keep_benchmarks(self) -> None:
        self._renew_benchmarks()
        self._agenda.at(self._agenda.now + self._scenario.benchmark_seconds, self._keep_benchmarks)

    def _renew_benchmarks(self) -> None:
        if self.state == State.OPEN:
            self._feeds.renew_benchmarks(self._agenda.now)

    def _enter(self, state: State) -> None:
        self.state = state
        self._send_state()
        if state in (State.HALTED, State.CLOSED):
            self._auctions.abandon("halt" if state == State.HALTED else "close")
        if state == State.HALTED and "tr" in self._logged_on:
            if self._behaviour.halt_signal == "cancel_all":
                self._send("tr", "Z", [(117, self._reports.ids.take()), (298, 4)])
            elif self._behaviour.halt_signal == "logout":
                self._send("tr", "5", [(58, "The market is halted")])
                self._lose("tr")

    def _send_state(self) -> None:
        self._send("tr", "h", [(336, "Marketplace"), (340, self.state.value)])

    def _lose(self, session: Session) -> None:
        if session not in self._logged_on:
            return
        self._logged_on.remove(session)
        if session not in KEPT:
            self._addressed.remove(session)
        elif session != "dc" and self._behaviour.cancels_on_loss_of in (session, "either"):
            self._auctions.cancel_all("disconnect")

    def _send(self, session: Session, kind: str, fields: Fields) -> None:
        if session not in self._addressed:
            return
        if self._unknown_groups:
            self._outbox += [(session, *message) for message in self._unknown_groups.extend(kind, fields)]
        else:
            self._outbox.append((session, kind, fields))

    def _quote(self, session: Session, sent: Body, fields: Fields) -> None:
        quote_id, sign = str(sent.get(117, "")), {"1": 1, "2": -1}.get(str(sent.get(54)), 0)
        price, size = number(sent.get(PRICE_TAG.get(sign, 0))), number(sent.get(SIZE_TAG.get(sign, 0)))
        face = size and size * FACE_OF_ONE[self._behaviour.quote_units]
        known = quote_id in self.records.resting or quote_id in self._auctions.endings
        kind: Literal["new", "change", "withdrawal"] = (
            "withdrawal" if price == face == 0 else "change" if known else "new"
        )
        rejection = None
        try:
            if self._garbled:
                rejection = "Malformed message"
                details: Fields = [(372, "S"), (380, 0)] if self._garbled == "j" else []
                self._send(session, self._garbled, [(45, sent.get(34, 0)), (58, rejection), *details])
                self._garbled = None
            elif kind == "withdrawal":
                self._auctions.cancel(self._resting(quote_id, sent, sign), "withdrawn", session)
            elif kind == "change":
                self._change(self._resting(quote_id, sent, sign), session, sent, price, face)
            else:
                self._place(quote_id, session, sent, fields, sign, price, face)
        except Rejection as why:
            rejection = str(why)
            self._send(session, "AI", self._reports.rejection(sent, rejection))
        if self.records.history:
            request_id, now = str(sent.get(131, "")), self._agenda.now
            message = QuoteMessage(now, session, kind, quote_id, request_id, sign, price, face, rejection)
            self.records.messages.append(message)

    def _place(
        self,
        quote_id: str,
        session: Session,
        sent: Body,
        fields: Fields,
        sign: int,
        price: Decimal | None,
        face: Decimal | None,
    ) -> None:
        self._check_access()
        auction = self._auctions.open.get(str(sent.get(131)))
        if auction is None or session != "rq":
            raise Rejection("Unknown or expired request")
        request = auction.request
        if self._agenda.now >= request.valid_until:
            raise Rejection("Too late: collection has ended")
        self._check_subject(request, sent, sign)
        ids, roles = ([value for tag, value in fields if tag == wanted] for wanted in (448, 452))
        if not quote_id or "3" not in roles or len(ids) != len(roles):
            raise Rejection("A QuoteID and a client ID are required")
        price, left = self._checked_price(request, price), _checked_face(request, face, request.face)
        parties = list(zip(ids, roles, strict=True))
        now, all_or_none = self._agenda.now, sent.get(695) == "A"
        minima = Minima.of(request.bond).enlarged(left) if self._scenario.large_minima else Minima.of(request.bond)
        quote = Quote(quote_id, self._order_ids.take(), request, now, price, left, left, all_or_none, parties, minima)
        self._acknowledge(quote, session, sent)
        self._auctions.add(quote)

    def _change(self, quote: Quote, session: Session, sent: Body, price: Decimal | None, face: Decimal | None) -> None:
        self._check_access()
        request, filled = quote.request, quote.filled
        if self._agenda.now > request.expires:
            raise Rejection("Too late: the firm window has ended")
        if face and self._behaviour.change_size == "total":
            face -= filled
        quote.price, quote.left = (
            self._checked_price(request, price),
            _checked_face(request, face, request.face - filled),
        )
        quote.at, quote.face, quote.all_or_none = self._agenda.now, filled + quote.left, sent.get(695) == "A"
        self._acknowledge(quote, session, sent)
        self._auctions.changed(quote)

    def _acknowledge(self, quote: Quote, session: Session, sent: Body) -> None:
        if sent.get(301) == "2":
            self._send(session, "AI", self._reports.status(quote, 0))

    def _resting(self, quote_id: str, sent: Body, sign: int) -> Quote:
        quote = self.records.resting.get(quote_id)
        if quote is None:
            ending = self._auctions.endings.get(quote_id)
            state = "is unknown" if not ending else "has already traded" if ending == "filled" else "is cancelled"
            raise Rejection(f"The quote {state}")
        self._check_subject(quote.request, sent, sign)
        return quote

    def _check_access(self) -> None:
        if self.records.switched_off:
            raise Rejection("The account is switched off after Cancel All")
        if self.state != State.OPEN:
            raise Rejection("The market is not open")
        if "tr" not in self._logged_on:
            raise Rejection("The subscriber is not logged on to TR")

    def _check_subject(self, request: Request, sent: Body, sign: int) -> None:
        if sign != request.sign:
            raise Rejection("Wrong side")
        named = security(request.bond, self._behaviour)
        if (sent.get(48), sent.get(22)) != (named[48], named[22]):
            raise Rejection("Wrong security")

    def _checked_price(self, request: Request, price: Decimal | None) -> Decimal:
        if not price or abs(float(price) - request.true_price) > _BAND:
            raise Rejection("The price is outside the band")
        return price


def _checked_face(request: Request, face: Decimal | None, most: int) -> int:
    """A remainder may be below the bond's least denomination, so long as it is all that is left."""
    if not face or not 0 < face <= most or face not in (most, tradable(request.bond, int(face))):
        raise Rejection("Bad quantity")
    return int(face)
