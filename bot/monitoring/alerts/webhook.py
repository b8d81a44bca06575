"""Posts alerts as JSON to `monitor.webhook`. The URL is a secret, so no error's own text is ever passed on."""

import urllib.request
from http import HTTPStatus
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import urlsplit

import msgspec

from bot.model.errors import UsageError
from bot.monitoring.alerts.queue import Message, NotDelivered, Refused

TIMEOUT_SECONDS = 5.0
REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY)
"""These statuses find fault with one message. Any other error means that the webhook is down."""


class Webhook:
    """The destination that `monitor.webhook` names. Creating it checks the URL and connects to nothing."""

    name = "monitor.webhook"

    def __init__(self, url: str) -> None:
        if not _is_usable(url):
            raise UsageError(f"{self.name} is wrong: write an https:// or http:// URL, with no user name or spaces.")
        self._url = url
        self._opener = urllib.request.build_opener(_NoRedirects)

    def deliver(self, message: Message) -> None:
        request = urllib.request.Request(self._url, msgspec.json.encode(message), {"Content-Type": "application/json"})
        try:
            self._opener.open(request, timeout=TIMEOUT_SECONDS).close()
        except HTTPError as error:
            error.close()
            raise (Refused if error.code in REFUSALS else NotDelivered)(f"HTTP {error.code}") from None
        except (OSError, HTTPException, ValueError) as error:
            raise NotDelivered(type(getattr(error, "reason", error)).__name__) from None


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Following a redirect would drop the body, and would then look like a delivery."""

    def redirect_request(self, *_: object) -> None:
        return None


def _is_usable(url: str) -> bool:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not parts.username
    except ValueError:
        return False
    return bool(usable) and url.isascii() and url.split() == [url]
