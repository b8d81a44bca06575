"""The engine's end of the trading sessions: received messages become inputs, and orders become messages."""

import re
from collections import OrderedDict, deque
from collections.abc import Callable, Sequence
from datetime import datetime
from math import inf
from typing import Protocol, cast

from msgspec.structs import replace

from bot.config.settings import Venue
from bot.fix import encode
from bot.fix.ack_watch import AckWatch
from bot.fix.decode import decode, envelope
from bot.fix.dialler import Dialler
from bot.fix.fields import SOH, Fields, printable
from bot.fix.sequence_skips import SkipDetector
from bot.fix.transport.protocol import Transport
from bot.model.facts import Order
from bot.model.inputs import (
    TRADING,
    CaughtUp,
    Envelope,
    Input,
    LoggedOn,
    LoggedOut,
    MessageLost,
    MessageRejected,
    SequenceRestarted,
    Session,
)
from bot.model.moment import Moment

PROBE_SECONDS = 1.0
DRIFT_SECONDS = 60
TAKEOVER_HEARTBEATS, TAKEOVER_SECONDS = 3, 10
"""The venue drops a silent connection within this many heartbeat intervals, and this many seconds more."""
KEPT_ORDERS = 20_000
NOT_FOR_THE_CORE = frozenset("01245A")
"""The administrative message types except Reject (35=3), which may refer to a quote."""
OUR_LOGOUT = "we told the venue: "
NO_ANSWER = "the connection closed with no answer to our Logon; check venue.comp_id, venue.hours and stunnel's log"
SEQUENCE_TOO_LOW = re.compile(r"seq.*(low|expect)", re.IGNORECASE)

Reader = Callable[[Session, str, Moment], Input | None]
"""Turns a queued event into an input, if the core needs one. It is given the session, the text and the time."""


class SessionState(Protocol):
    """What the wire reads of the core's state. `bot.core.state.state.State` documents each field."""

    numbers: dict[Session, int]
    numbered_at: dict[Session, datetime]
    on_the_book: int


class FixWire:
    """Turns the venue's FIX messages on the trading sessions into the core's inputs, and our orders into FIX messages.

    `bot.engine.ports.Wire` documents what the engine calls.

    The transport calls the `on_` methods, on any thread. They queue the event with its time, and `take` decodes it.
    """

    def __init__(self, venue: Venue, clock: Callable[[], Moment], notify: Callable[[], None] = lambda: None) -> None:
        self._venue = venue
        self._clock = clock
        self._notify = notify
        self._queue: deque[tuple[Reader, Session, str, Moment]] = deque()
        self._logouts_queued = self._logouts_taken = 0
        """These differ while a logout of RQ or TR is in the queue. Only one thread at a time writes each."""
        self._logout_reasons: dict[Session, str] = {}
        self._last_logout_reasons: dict[Session, str] = {}
        self._probes: dict[Session, tuple[str, float]] = {}
        """The ID of our TestRequest on each session that is catching up, and when to repeat it."""
        self._orders: OrderedDict[int, Order] = OrderedDict()
        """The latest orders sent on RQ, by the sequence number with which a reject would refer to them."""
        self._gaps: dict[int, float] = {}
        """The least gap between SendingTime and receipt in each recent second."""
        self._first_received = inf
        self._skipped_ahead = self._logon_held = False
        self.prices_until = inf
        """No price is sent after this time on the steady clock, when a standby may be taking over."""

    def attach(self, transport: Transport, state: SessionState, sessions: Sequence[Session] = TRADING) -> None:
        """Connects the wire to its transport. Call `take` once before the transport first dials."""
        self._transport, self._state = transport, state
        self._acks = AckWatch(transport)
        self._skips = SkipDetector(state.numbers)
        names = [*self._venue.addresses(*sessions)]
        self._dialler = Dialler(self._venue, transport, names, state.numbered_at, self._clock())

    def take_over(self) -> None:
        """Prepares to follow a bot that vanished, with outbound numbers that skip any which it may have used.

        The venue refuses our logons until it has given up on that bot's connections. It then asks for the skipped
        numbers, and our gap fill covers all that we have sent by then. So the core hears of RQ's logon, and sends its
        withdrawals, only after that.
        """
        self._skipped_ahead = True
        seconds = TAKEOVER_HEARTBEATS * self._venue.heartbeat_seconds + TAKEOVER_SECONDS
        self._dialler.refusals_expected_until = self._clock().steady + seconds

    def on_logon(self, name: str) -> None:
        self._enqueue(self._logon, name)

    def on_logout(self, name: str) -> None:
        self._transport.log_out(name)  # Only the dialler may let it dial again.
        self._logouts_queued += name != "dc"
        if name == "rq":
            self._acks.on_logout()
        self._enqueue(self._logout, name)

    def on_message(self, name: str, text: str) -> None:
        self._acks.on_message(name, text, self._enqueue(self._message, name, text).steady)

    def on_refusal(self, name: str, text: str) -> None:
        self._enqueue(self._refusal, name, text)

    def on_backlog(self) -> None:
        """Tells the wire that the transport has more to read than it had time for."""
        self._acks.on_backlog(self._clock().steady)

    def _enqueue(self, read: Reader, name: str, text: str = "") -> Moment:
        self._queue.append((read, cast(Session, name), text, at := self._clock()))
        self._notify()
        return at

    @property
    def waiting(self) -> int:
        return len(self._queue)

    def take(self, most: int) -> list[Input]:
        """Decodes up to `most` events together, for speed, so the wire may know of a logout before the core does."""
        events = []
        for _ in range(min(most, len(self._queue))):
            read, session, text, at = self._queue.popleft()
            if (event := read(session, text, at)) is not None:
                events.append(event)
        now = self._clock()
        self._probe(now)
        events += self._acks.poll(now.steady)
        for event in self._dialler.poll(now, self._state.on_the_book):
            if isinstance(event, SequenceRestarted):
                self._skips.restart(event.session)
            events.append(event)
        return events

    def next_take(self) -> float:
        """Returns when `take` has something to do even if nothing is received, on the steady clock."""
        probes = (due for _, due in self._probes.values())
        return min(self._acks.next_poll(), self._dialler.next_poll(self._clock(), self._state.on_the_book), *probes)

    def drift(self) -> float | None:
        """Returns the least gap of the last minute, so that a backlog is not taken for a wrong clock."""
        since = self._clock().steady - DRIFT_SECONDS
        self._gaps = {second: gap for second, gap in self._gaps.items() if second >= since - 1}
        if self._first_received > since or not self._gaps:
            return None
        return min(self._gaps.values())

    def send(self, order: Order, deadline: float) -> str | None:
        if order.face and self._logouts_queued != self._logouts_taken:
            return None  # A session dropped since this was priced, though it may be back already.
        now = self._clock()
        if now.steady > self.prices_until and order.face:
            return None
        if not (number := self._transport.send("rq", "S", body := encode.quote(order, self._venue, now.wall))):
            return None
        self._acks.on_sent(number, order.quote_id, bool(order.face), now.steady, deadline)
        self._orders[number] = order
        if len(self._orders) > KEPT_ORDERS:
            self._orders.popitem(last=False)
        return _as_recorded("S", number, body)

    def cancel_all(self, request_id: str) -> str | None:
        number = self._transport.send("tr", "Z", body := encode.cancel_all(request_id, self._venue))
        return _as_recorded("Z", number, body) if number else None

    def log_out(self, session: Session, stay_out: bool) -> None:
        self._dialler.log_out(session, stay_out)

    def log_on(self) -> None:
        self._dialler.allow_logons()

    def _logon(self, session: Session, _: str, at: Moment) -> Input | None:
        self._dialler.on_logon(session, at)
        self._last_logout_reasons.pop(session, None)
        self._probes[session] = f"caught-up-{at.wall:%H%M%S%f}", at.steady
        if session == "rq" and self._skipped_ahead:
            self._logon_held = True
            return None
        return LoggedOn(session)

    def _logout(self, session: Session, _: str, at: Moment) -> Input | None:
        self._logouts_taken += session != "dc"
        refused, catching_up = session not in self._dialler.logged_on, self._probes.pop(session, None) is not None
        self._dialler.on_logout(session, at, failed=refused or catching_up)
        if session == "rq":
            self._orders.clear()
        note = self._logout_reasons.pop(session, "") or (NO_ANSWER if refused else "")
        # A logon that is refused again is worth a row only if the reason is new.
        is_new = not refused or note != self._last_logout_reasons.get(session)
        self._last_logout_reasons[session] = note
        if not SEQUENCE_TOO_LOW.search(note):
            return LoggedOut(session, note, refused=refused) if is_new else None
        self._dialler.on_out_of_step(session)
        return LoggedOut(session, note, "inbound" if note.startswith(OUR_LOGOUT) else "outbound", refused)

    def _refusal(self, session: Session, text: str, _: Moment) -> Input | None:
        fields = Fields(text)
        if fields.get("35") == "3":
            return MessageLost(session, printable(text))
        self._logout_reasons[session] = f"{OUR_LOGOUT}{fields.get('58')}"
        return None

    def _message(self, session: Session, text: str, at: Moment) -> Input | None:
        fields = Fields(text)
        fix, kind = envelope(session, fields, at), fields.get("35")
        if not fix.resent:
            gap, second = (at.wall - fix.sent).total_seconds(), int(at.steady)
            self._gaps[second] = min(gap, self._gaps.get(second, gap))
            self._first_received = min(self._first_received, at.steady)
        if skipped := self._skips.check(fix, kind, fields):
            return skipped
        if kind not in NOT_FOR_THE_CORE:
            message = decode(fix, fields, self._venue)
            if type(message) is MessageRejected and session == "rq" and (order := self._orders.get(fields.count("45"))):
                return replace(message, quote_id=order.quote_id, price=order.price)
            return message
        if kind == "5":
            self._logout_reasons.setdefault(session, fields.get("58"))
        elif session in self._probes and (
            kind == "2" or (kind == "0" and fields.get("112") == self._probes[session][0])
        ):
            return self._on_catching_up(fix, asks_for_resend=kind == "2")
        return None

    def _on_catching_up(self, fix: Envelope, asks_for_resend: bool) -> Input | None:
        """Takes the answer to our TestRequest, or a ResendRequest, whose gap fill may have covered that TestRequest."""
        session, held = fix.session, fix.session == "rq" and self._logon_held
        if not (asks_for_resend or held):
            del self._probes[session]
            self._skipped_ahead &= session != "rq"
            self._dialler.on_caught_up(session)
            return CaughtUp(fix)
        self._probes[session] = self._probes[session][0], -inf
        self._logon_held &= not held
        return LoggedOn(session) if held else None

    def _probe(self, now: Moment) -> None:
        """A TestRequest is repeated, because it or its answer is lost if it falls into a gap that is filled."""
        for session, (probe, due) in self._probes.items():
            if due <= now.steady:
                self._probes[session] = probe, now.steady + PROBE_SECONDS
                self._transport.send(session, "1", f"112={probe}{SOH}")


def _as_recorded(msg_type: str, number: int, body: str) -> str:
    return f"35={msg_type}|34={number}|{body.replace(SOH, '|')}"
