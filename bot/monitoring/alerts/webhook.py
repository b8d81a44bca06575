"""Posts alerts as JSON to `monitor.webhook`. The URL is a secret, so no error's own text is ever passed on."""

from http import HTTPStatus
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

import msgspec
import urllib3

from bot.model.errors import UsageError
from bot.monitoring.alerts.queue import AlertMessage, NotDelivered, Refused

TIMEOUT_SECONDS = 5.0
REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY)
"""These statuses find fault with one message. Any other error means that the webhook is down."""


class Webhook:
    """Delivers alerts as JSON to the URL in `monitor.webhook`. Creating it checks the URL and connects to nothing."""

    name = "monitor.webhook"

    def __init__(self, url: str) -> None:
        if not _is_usable(url):
            raise UsageError(f"{self.name} is wrong: write an https:// or http:// URL, with no user name or spaces.")
        self._url = url

    def deliver(self, message: AlertMessage) -> None:
        """Makes one attempt, since the queue retries. A redirect is a failure, as following it could drop the body."""
        body, headers = msgspec.json.encode(message), {"Content-Type": "application/json"}
        try:
            with _pool_for(self._url) as pool:
                response = pool.request("POST", self._url, body, headers=headers, redirect=False, preload_content=False)
                response.close()
        except (urllib3.exceptions.HTTPError, OSError, ValueError) as error:
            raise NotDelivered(type(error.__cause__ or error.__context__ or error).__name__) from None
        if not HTTPStatus.OK <= response.status < HTTPStatus.MULTIPLE_CHOICES:
            raise (Refused if response.status in REFUSALS else NotDelivered)(f"HTTP {response.status}")


def _pool_for(url: str) -> urllib3.PoolManager:
    """Follows `https_proxy`, `http_proxy` and `no_proxy` in the environment, which urllib3 does not read itself."""
    parts = urlsplit(url)
    if not (proxy := getproxies().get(parts.scheme)) or proxy_bypass(parts.netloc):
        return urllib3.PoolManager(timeout=TIMEOUT_SECONDS, retries=False)
    proxy = proxy if "://" in proxy else f"http://{proxy}"
    login = urllib3.make_headers(proxy_basic_auth=unquote(urlsplit(proxy).netloc.rpartition("@")[0]) or None)
    return urllib3.ProxyManager(proxy, proxy_headers=login, timeout=TIMEOUT_SECONDS, retries=False)


def _is_usable(url: str) -> bool:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not parts.username
    except ValueError:
        return False
    return bool(usable) and url.isascii() and url.split() == [url]
