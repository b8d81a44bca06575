"""The alerts that wait for one destination. Repeats are folded, and what is not delivered is tried again.

A delivery can fail in two ways. If the destination is down, every message waits, in order, for the next retry. If it
may have refused only this message, the message waits for the next retry and later messages go ahead of it.
"""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from threading import Lock
from typing import Protocol

from msgspec import Struct
from msgspec.structs import replace

from bot.model.facts import Alerted
from bot.model.moment import Moment
from bot.monitoring.alerts.topics import TOPICS, Severity
from bot.system.clock import Clock
from bot.system.text import without_controls

log = logging.getLogger(__name__)

FOLD_SECONDS = 60.0
TEXTS_PER_TOPIC = 5
"""This many different alerts of one topic go out at once. The rest of that minute's alerts are folded into one."""
RETRY_SECONDS = 15.0
GIVE_UP_SECONDS = 3600.0
"""A message is dropped when it is still refused after this long, although the destination has accepted later ones."""
KEPT_ALERTS = 200
SHORT_CHARACTERS = 300


class AlertMessage(Struct, frozen=True):
    """An alert as it is sent. The webhook receives these fields as JSON."""

    text: str
    topic: str
    time: datetime
    rfo: str | None
    folded: int
    severity: Severity


class NotDelivered(Exception):
    """The error raised when an alert could not be delivered to its destination.

    The text is logged, so it must never hold the address.
    """


class Refused(NotDelivered):
    """The error raised when a destination refuses one alert, and may still accept others."""


class Destination(Protocol):
    """The interface of a place to which alerts are delivered, such as a webhook or a pager."""

    name: str
    """Identifies the destination in the log and in `status` without showing its address."""

    def deliver(self, message: AlertMessage) -> None:
        """Returns when the message has been accepted, or raises NotDelivered."""


@dataclass
class _Fold:
    """One topic's current minute: the texts that have gone out, and the count and latest of those held back."""

    until: float
    sent: set[str] = field(default_factory=set)
    count: int = 0
    latest: tuple[Alerted, Moment] | None = None


@dataclass(eq=False)
class _Waiting:
    message: AlertMessage
    queued_at: float
    refusals: int = 0


class AlertQueue:
    """The alerts that wait for one destination, with repeats merged into one and failures retried.

    `send` waits for the network, so it needs its own thread.
    """

    def __init__(self, destination: Destination, sender: str, clock: Clock) -> None:
        self.name = destination.name
        self._destination, self._sender, self._clock = destination, sender, clock
        self._folds: dict[str, _Fold] = {}
        self._outbox: list[_Waiting] = []
        self._retry_at = self._accepted_at = float("-inf")
        self._down = False
        self._fault: str | None = None
        self._delivering = Lock()

    @property
    def undelivered(self) -> int:
        return len(self._outbox)

    def warning(self) -> str | None:
        """Returns a line for `status` while alerts are waiting after a failed delivery."""
        fault, count = self._fault, self.undelivered
        return f"alerts are not reaching {self.name} ({fault}); {count:,} waiting" if fault and count else None

    def send(self, alerts: Iterable[Alerted]) -> None:
        """Call this regularly even with no alerts, since it also ends folds and makes the retries."""
        now = self._clock()
        self._unfold([topic for topic, fold in self._folds.items() if fold.until <= now.steady])
        for alert in alerts:
            fold = self._folds.setdefault(alert.topic, _Fold(now.steady + FOLD_SECONDS))
            if alert.text in fold.sent or len(fold.sent) >= TEXTS_PER_TOPIC:
                fold.count, fold.latest = fold.count + 1, (alert, now)
            else:
                fold.sent.add(alert.text)
                self._queue(alert, now, folded=0)
        with self._delivering:
            if self._retry_at <= now.steady:
                self._down = False
                self._retry_refused()
            self._send_new()

    def flush(self) -> None:
        """Makes a last attempt at everything, including what is folded, unless `send` is still stuck."""
        if not self._delivering.locked():
            self._unfold(list(self._folds))
            self._down = False
            self._send_new()
            self._retry_refused()

    def _unfold(self, topics: list[str]) -> None:
        for fold in map(self._folds.pop, topics):
            if fold.latest:
                self._queue(*fold.latest, folded=fold.count)

    def _queue(self, alert: Alerted, at: Moment, folded: int) -> None:
        more = f" ({folded:,} more {alert.topic} alerts within a minute, of which this is the last.)" if folded else ""
        text = without_controls(f"rfobot {self._sender}: {alert.text}{more}").encode(errors="backslashreplace").decode()
        rfo = alert.rfo and alert.rfo.encode(errors="backslashreplace").decode()
        message = AlertMessage(text, alert.topic, at.wall, rfo, folded, TOPICS.get(alert.topic, "warning"))
        self._outbox.append(_Waiting(message, at.steady))
        if len(self._outbox) > KEPT_ALERTS:
            self._drop(self._outbox[0], f"{KEPT_ALERTS} newer ones are waiting")

    def _send_new(self) -> None:
        for waiting in [each for each in self._outbox if not each.refusals]:
            if not self._down:
                self._attempt(waiting)

    def _retry_refused(self) -> None:
        """Tries the oldest first. In case that one is never accepted, the others then take turns."""
        refused = [each for each in self._outbox if each.refusals]
        while refused and self._attempt(refused.pop(0)):
            pass
        for waiting in sorted(refused, key=lambda each: each.refusals):
            if self._down or not self._attempt(waiting):
                break

    def _attempt(self, waiting: _Waiting) -> bool:
        try:
            self._deliver_whole_or_short(waiting.message)
        except NotDelivered as fault:
            self._note_failure(waiting, fault)
            return False
        self._outbox.remove(waiting)
        self._accepted_at = self._clock().steady
        if self._fault and not self._outbox:
            log.info("Every waiting alert has now reached %s.", self.name)
            self._fault = None
        return True

    def _deliver_whole_or_short(self, message: AlertMessage) -> None:
        """Tries a refused message again in short ASCII, since length and characters are the usual objections."""
        try:
            self._destination.deliver(message)
        except Refused:
            plain = " ".join(message.text.encode("ascii", "replace").decode().split())
            if len(plain) > SHORT_CHARACTERS:
                plain = f"{plain[:SHORT_CHARACTERS]}... (The log has the rest.)"
            if plain == message.text:
                raise
            self._destination.deliver(replace(message, text=plain))

    def _note_failure(self, waiting: _Waiting, fault: NotDelivered) -> None:
        now = self._clock().steady
        if str(fault) != self._fault:
            log.warning("An alert did not reach %s (%s). It is kept, and will be tried again.", self.name, fault)
        self._fault, self._down = str(fault), not isinstance(fault, Refused)
        if self._down or self._retry_at <= now:  # A stream of refused messages must not keep putting off the retry.
            self._retry_at = now + RETRY_SECONDS
        if not self._down:
            waiting.refusals += 1
            overtaken = waiting.refusals > 1 and waiting.queued_at <= self._accepted_at
            if overtaken and now > waiting.queued_at + GIVE_UP_SECONDS:
                self._drop(waiting, "it has been refused for an hour while others were accepted")

    def _drop(self, waiting: _Waiting, why: str) -> None:
        self._outbox.remove(waiting)
        log.error("An alert will never reach %s, because %s: %s", self.name, why, waiting.message.text)
        if not self._outbox:
            self._fault = None
