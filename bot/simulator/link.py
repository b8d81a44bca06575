"""The simulator's sessions in memory, on a virtual clock."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from bot.simulator.exchange import Exchange
from bot.simulator.fix_text import (
    PERSISTENT_SESSIONS,
    SOH,
    Fields,
    Session,
    comp_id,
    frame_message,
    join_fields,
    parse_fields,
    timestamp,
)

_RESENDABLE = 100_000
"""How many messages each session keeps for a resend. A gap fill stands for older ones."""
_ADMIN_TYPES = ("0", "5", "A")
"""Heartbeats, Logouts and Logons are never resent."""


class Delivery(NamedTuple):
    """A complete FIX message for the dealer, and the time at which it arrives."""

    at: float
    session: Session
    text: str


@dataclass
class _Stream:
    """The sequence numbers of one session, and the messages that it can resend."""

    sent: int = 0
    received: int = 0
    kept: deque[tuple[int, float, str, str]] = field(default_factory=lambda: deque(maxlen=_RESENDABLE))


class MemoryLink:
    """A FIX session layer between a dealer and an `Exchange`, with no sockets and no delay.

    It delivers what QuickFIX would, including Logons, Logouts and gap fills.
    """

    def __init__(self, exchange: Exchange, dealer: str) -> None:
        """`dealer` is the stem of the dealer's CompIDs."""
        self._exchange = exchange
        self._dealer = dealer
        self._streams: dict[Session, _Stream] = {}
        self._deliveries: list[Delivery] = []
        self.logged_on: set[Session] = set()
        """The sessions that are up. The venue can end one too, with a Logout."""

    @property
    def next_due(self) -> float:
        return self._exchange.next_due

    def advance(self, now: float) -> None:
        """Advances the exchange one event at a time, so that each message bears its own time."""
        exchange = self._exchange
        while (wake := exchange.next_due) <= now:
            exchange.advance(wake)
            self._forward(wake)

    def take(self) -> list[Delivery]:
        deliveries, self._deliveries = self._deliveries, []
        return deliveries

    def log_on(self, session: Session, now: float, expected: int = 1) -> None:
        """Logs the dealer on. RQ, TR and DC then resend from the number `expected`, whether delivered before or not."""
        self.log_out(session, now)
        if session not in PERSISTENT_SESSIONS or session not in self._streams:
            self._streams[session] = _Stream()
        stream = self._streams[session]
        if session in PERSISTENT_SESSIONS and expected > stream.sent + 1:
            raise ValueError(f"the dealer expects {expected} on {session}, but the next is {stream.sent + 1}")
        self.logged_on.add(session)
        stream.received += 1
        reset = [] if session in PERSISTENT_SESSIONS else [(141, "Y")]
        self._send_to_dealer(session, "A", [(98, 0), (108, 30), *reset], now)
        if expected < stream.sent:
            self._resend(session, expected, now)
        self._exchange.logon(session, now)
        self._forward(now)

    def log_out(self, session: Session, now: float) -> None:
        """Drops the connection, with no Logout."""
        self.advance(now)
        self.logged_on.discard(session)
        self._exchange.logout(session, now)
        self._forward(now)

    def send(self, session: Session, msg_type: str, body: str, now: float) -> int:
        """Takes a message from the dealer and returns its sequence number, or 0 if the session is down."""
        self.advance(now)
        if session not in self.logged_on:
            return 0
        stream = self._streams[session]
        stream.received += 1
        if msg_type == "1":
            self._send_to_dealer(session, "0", [each for each in parse_fields(body) if each[0] == 112], now)
        self._exchange.receive(session, join_fields([(35, msg_type), (34, stream.received)]) + body, now)
        self._forward(now)
        return stream.received

    def _forward(self, now: float) -> None:
        for session, msg_type, fields in self._exchange.take():
            self._send_to_dealer(session, msg_type, fields, now)

    def _send_to_dealer(self, session: Session, msg_type: str, fields: Fields, now: float) -> None:
        stream, body = self._streams[session], join_fields(fields)
        stream.sent += 1
        if session in PERSISTENT_SESSIONS and msg_type not in _ADMIN_TYPES:
            stream.kept.append((stream.sent, now, msg_type, body))
        if session in self.logged_on:
            self._deliver(session, stream.sent, msg_type, body, now)
        if msg_type == "5":
            self.logged_on.discard(session)

    def _resend(self, session: Session, expected: int, now: float) -> None:
        stream = self._streams[session]
        for number, first_sent, msg_type, body in stream.kept:
            if number >= expected:
                self._fill_gap(session, expected, number, now)
                self._deliver(session, number, msg_type, body, now, first_sent)
                expected = number + 1
        self._fill_gap(session, expected, stream.sent + 1, now)

    def _fill_gap(self, session: Session, first: int, following: int, now: float) -> None:
        if first < following:
            self._deliver(session, first, "4", join_fields([(36, following), (123, "Y")]), now, now)

    def _deliver(
        self, session: Session, number: int, msg_type: str, body: str, now: float, first_sent: float | None = None
    ) -> None:
        again, original = ("", "") if first_sent is None else (f"43=Y{SOH}", f"122={timestamp(first_sent)}{SOH}")
        header = (
            f"35={msg_type}{SOH}34={number}{SOH}{again}49={comp_id('OPENYIELD', session)}{SOH}"
            f"52={timestamp(now)}{SOH}56={comp_id(self._dealer, session)}{SOH}{original}"
        )
        self._deliveries.append(Delivery(now, session, frame_message(header + body)))
