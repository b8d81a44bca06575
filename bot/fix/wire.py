"""The engine's end of the trading sessions: what they hear becomes inputs, and orders become messages."""

import re
from collections import deque
from collections.abc import Callable
from math import inf
from typing import Literal, Protocol, cast

from bot.fix import encode
from bot.fix.decode import decode, envelope
from bot.fix.fields import SOH, Fields, printable
from bot.model.facts import Order
from bot.model.inputs import CaughtUp, Input, LoggedOn, LoggedOut, MessageLost, Session
from bot.model.moment import Moment
from bot.model.settings import Venue

PROBE_SECONDS = 1.0
DRIFT_SECONDS = 60
ADMINISTRATIVE = frozenset("01245A")
OUR_WORDS = "we told the venue: "
OUT_OF_STEP = re.compile(r"seq.*(low|expect)", re.IGNORECASE)

Happening = Literal["logon", "logout", "message", "refusal"]


class Transport(Protocol):
    def send(self, name: str, msg_type: str, body: str) -> bool: ...

    def log_out(self, name: str) -> None: ...

    def log_on(self, name: str) -> None: ...


class FixWire:
    """The `on_` methods are called from inside the transport, on any thread, and only stamp the time and enqueue."""

    transport: Transport

    def __init__(self, venue: Venue, clock: Callable[[], Moment], notify: Callable[[], None] = lambda: None) -> None:
        self._venue = venue
        self._clock = clock
        self._notify = notify
        self._heard: deque[tuple[Happening, Session, str, Moment]] = deque()
        self._logouts_heard = self._logouts_taken = 0
        self._up: set[Session] = set()
        self._returning: set[Session] = set()
        self._staying_out: set[Session] = set()
        self._farewells: dict[Session, str] = {}
        self._last_farewells: dict[Session, str] = {}
        self._probes: dict[Session, tuple[str, float]] = {}
        """For each session that is catching up: our TestRequest's ID, and when to repeat it."""
        self._gaps: dict[int, float] = {}
        """For each recent second, the least gap between SendingTime and receipt."""
        self._first_heard = inf

    def on_logon(self, name: str) -> None:
        self._hear("logon", name)

    def on_logout(self, name: str) -> None:
        self._logouts_heard += name != "dc"
        self._hear("logout", name)

    def on_message(self, name: str, text: str) -> None:
        self._hear("message", name, text)

    def on_refusal(self, name: str, text: str) -> None:
        self._hear("refusal", name, text)

    def _hear(self, happening: Happening, name: str, text: str = "") -> None:
        self._heard.append((happening, cast(Session, name), text, self._clock()))
        self._notify()

    @property
    def waiting(self) -> int:
        return len(self._heard)

    def take(self, most: int) -> list[Input]:
        """All at once, as decoding in a row is quicker. So we may know of a logout that the core has yet to hear."""
        events = []
        for _ in range(min(most, len(self._heard))):
            happening, session, text, at = self._heard.popleft()
            if happening == "message":
                event = self._message(session, text, at)
            elif happening == "refusal":
                event = self._refusal(session, text)
            else:
                event = self._logon(session, at) if happening == "logon" else self._logout(session)
            if event is not None:
                events.append(event)
        self._probe()
        return events

    def next_probe(self) -> float | None:
        return min((due for _, due in self._probes.values()), default=None)

    def drift(self) -> float | None:
        """The least gap of the last minute, so that a backlog is not taken for a wrong clock."""
        since = self._clock().steady - DRIFT_SECONDS
        self._gaps = {second: gap for second, gap in self._gaps.items() if second >= since - 1}
        if self._first_heard > since or not self._gaps:
            return None
        return min(self._gaps.values())

    def send(self, order: Order) -> str | None:
        if order.face and self._logouts_heard != self._logouts_taken:
            return None  # A session dropped since this was priced, though it may be back already.
        return self._send("rq", "S", encode.quote(order, self._venue, self._clock().wall))

    def cancel_all(self, request_id: str) -> str | None:
        return self._send("tr", "Z", encode.cancel_all(request_id, self._venue))

    def log_out(self, session: Session, stay_out: bool) -> None:
        if stay_out or session in self._up:  # Or else no logout would come to let it return.
            (self._staying_out if stay_out else self._returning).add(session)
            self.transport.log_out(session)

    def log_on(self) -> None:
        while self._staying_out:
            self.transport.log_on(self._staying_out.pop())

    def _send(self, session: Session, msg_type: str, body: str) -> str | None:
        return f"35={msg_type}|{body.replace(SOH, '|')}" if self.transport.send(session, msg_type, body) else None

    def _logon(self, session: Session, at: Moment) -> Input:
        self._up.add(session)
        self._last_farewells.pop(session, None)
        self._probes[session] = f"caught-up-{at.wall:%H%M%S%f}", at.steady
        return LoggedOn(session)

    def _logout(self, session: Session) -> Input | None:
        self._logouts_taken += session != "dc"
        self._probes.pop(session, None)
        if session in self._returning:
            self._returning.remove(session)
            if session not in self._staying_out:
                self.transport.log_on(session)
        note = self._farewells.pop(session, "")
        # Each refused logon ends here too, and is worth a row only if it says something new.
        news = session in self._up or note not in ("", self._last_farewells.get(session))
        self._up.discard(session)
        self._last_farewells[session] = note or self._last_farewells.get(session, "")
        if not OUT_OF_STEP.search(note):
            return LoggedOut(session, note) if news else None
        return LoggedOut(session, note, "inbound" if note.startswith(OUR_WORDS) else "outbound")

    def _refusal(self, session: Session, text: str) -> Input | None:
        fields = Fields(text)
        if fields.get("35") == "3":
            return MessageLost(session, printable(text))
        self._farewells[session] = f"{OUR_WORDS}{fields.get('58')}"
        return None

    def _message(self, session: Session, text: str, at: Moment) -> Input | None:
        fields = Fields(text)
        fix, kind = envelope(session, text, fields, at), fields.get("35")
        if not fix.resent:
            gap, second = (at.wall - fix.sent).total_seconds(), int(at.steady)
            self._gaps[second] = min(gap, self._gaps.get(second, gap))
            self._first_heard = min(self._first_heard, at.steady)
        if kind not in ADMINISTRATIVE:
            return decode(fix, fields, self._venue)
        if kind == "5":
            self._farewells.setdefault(session, fields.get("58"))
        elif kind == "0" and session in self._probes and fields.get("112") == self._probes[session][0]:
            del self._probes[session]
            return CaughtUp(fix)
        return None

    def _probe(self) -> None:
        """A TestRequest is repeated, because it or its answer is lost if it falls into a gap that is filled."""
        for session, (probe, due) in self._probes.items():
            if due <= (now := self._clock().steady):
                self._probes[session] = probe, now + PROBE_SECONDS
                self.transport.send(session, "1", f"112={probe}{SOH}")
