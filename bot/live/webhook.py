"""Alerts to a webhook, with repeats folded. Its URL is a secret, so no error's own text is ever passed on."""

import logging
import urllib.request
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from http import HTTPStatus
from http.client import HTTPException
from threading import Lock
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlsplit

import msgspec

from bot.engine.ports import Clock
from bot.model.errors import UsageError
from bot.model.facts import Alerted
from bot.model.moment import Moment
from bot.model.settings import Settings

log = logging.getLogger(__name__)

FOLD_SECONDS = 60.0
TEXTS_A_TOPIC = 5
"""So many different alerts of one topic go out at once. The rest of that minute's are folded."""
PATIENCE_SECONDS = 5.0
RETRY_SECONDS = 15.0
KEPT_ALERTS = 200


@dataclass
class _Fold:
    until: float
    sent: set[str] = field(default_factory=set)
    count: int = 0
    latest: tuple[Alerted, Moment] | None = None


class Webhook:
    """`send` may wait for the network, so it needs a thread of its own."""

    def __init__(self, url: str, sender: str, clock: Clock) -> None:
        self._url, self._sender, self._clock = url, sender, clock
        self._folds: dict[str, _Fold] = {}
        self._outbox: deque[bytes] = deque(maxlen=KEPT_ALERTS)
        self._retry_at: float | None = None
        self._delivering = Lock()
        self._open: Callable[..., Any] = urllib.request.build_opener(_NoRedirects).open

    @property
    def undelivered(self) -> int:
        return len(self._outbox)

    def send(self, alerts: Iterable[Alerted]) -> None:
        now = self._clock()
        self._unfold([topic for topic, fold in self._folds.items() if fold.until <= now.steady])
        for alert in alerts:
            fold = self._folds.setdefault(alert.topic, _Fold(now.steady + FOLD_SECONDS))
            if alert.text in fold.sent or len(fold.sent) >= TEXTS_A_TOPIC:
                fold.count, fold.latest = fold.count + 1, (alert, now)
            else:
                fold.sent.add(alert.text)
                self._queue(alert, now, folded=0)
        if self._retry_at is None or self._retry_at <= now.steady:
            with self._delivering:
                self._deliver()

    def flush(self) -> None:
        """A last try, with what is folded too, unless `send` is still stuck."""
        if not self._delivering.locked():
            self._unfold(list(self._folds))
            self._deliver()

    def _unfold(self, topics: list[str]) -> None:
        for fold in map(self._folds.pop, topics):
            if fold.latest:
                self._queue(*fold.latest, folded=fold.count)

    def _queue(self, alert: Alerted, at: Moment, folded: int) -> None:
        more = f" ({folded:,} more {alert.topic} alerts within a minute, of which this is the last.)" if folded else ""
        text = f"rfobot {self._sender}: {alert.text}{more}".encode(errors="backslashreplace").decode()
        body = {"text": text, "topic": alert.topic, "time": at.wall, "rfo": alert.rfo, "folded": folded}
        self._outbox.append(msgspec.json.encode(body))

    def _deliver(self) -> None:
        while self._outbox:
            if fault := self._post(self._outbox[0]):
                if self._retry_at is None:
                    log.warning("The webhook takes no alerts (%s). They are kept, and tried again.", fault)
                self._retry_at = self._clock().steady + RETRY_SECONDS
                return
            self._outbox.popleft()
            if self._retry_at is not None:
                log.info("The webhook takes alerts again.")
                self._retry_at = None

    def _post(self, body: bytes) -> str | None:
        """What went wrong, if it is worth another try."""
        try:
            request = urllib.request.Request(self._url, body, {"Content-Type": "application/json"})
            self._open(request, timeout=PATIENCE_SECONDS).close()
        except HTTPError as error:
            error.close()
            if error.code not in (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE):
                return f"HTTP {error.code}"
            log.warning("The webhook refused an alert (HTTP %s), which is dropped.", error.code)
        except (OSError, HTTPException, ValueError) as error:
            return type(getattr(error, "reason", error)).__name__
        return None


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Following one would drop the body, and pass for a delivery."""

    def redirect_request(self, *_: object) -> None:
        return None


def webhook_for(settings: Settings, clock: Clock) -> Webhook | None:
    return Webhook(url, settings.venue.comp_id, clock) if (url := webhook_url(settings)) else None


def webhook_url(settings: Settings) -> str | None:
    if not settings.monitor.webhook:
        return None
    url = settings.monitor.webhook.get_secret_value()
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not parts.username
    except ValueError:
        usable = False
    if not (usable and url.isascii() and url.split() == [url]):
        raise UsageError("monitor.webhook is wrong: write an https:// or http:// URL, with no user name or spaces.")
    return url
