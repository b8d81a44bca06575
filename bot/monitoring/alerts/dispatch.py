"""Sends each alert to every destination in the settings. Each has its own thread, so none waits for another."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from threading import Thread

from bot.config.settings import Monitor
from bot.model.facts import Alerted
from bot.monitoring.alerts.queue import AlertQueue, Destination
from bot.system.background_queue import CLOSING_SECONDS, BackgroundQueue

log = logging.getLogger(__name__)

WAITING_ALERTS = 100_000
LIBRARIES_THAT_LOG_ADDRESSES = ("apprise", "requests", "requests_oauthlib", "oauthlib", "urllib3")


def destinations(monitor: Monitor) -> list[Destination]:
    """Returns the destinations in the settings, or raises UsageError for a wrong address. It connects to nothing."""
    for name in LIBRARIES_THAT_LOG_ADDRESSES:
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    found: list[Destination] = []
    if monitor.webhook:
        from bot.monitoring.alerts.webhook import Webhook  # urllib3 is slow to import.

        found.append(Webhook(monitor.webhook.get_secret_value()))
    if monitor.notify:
        from bot.monitoring.alerts.notify import AppriseDestination  # Apprise is slow to import.

        found += [AppriseDestination(each.get_secret_value(), number) for number, each in enumerate(monitor.notify, 1)]
        warnings.filterwarnings("ignore", module="urllib3")  # Its warning of an unverified certificate names the host.
    return found


@contextmanager
def sending(queues: Sequence[AlertQueue]) -> Iterator[Callable[[Alerted], None]]:
    """Yields a function that takes an alert and never waits. On leaving, all queues make a last attempt together."""
    senders = [BackgroundQueue(f"delivery to {queue.name}", queue.send, WAITING_ALERTS).__enter__() for queue in queues]

    def put(alert: Alerted) -> None:
        for sender in senders:
            sender.put(alert)

    try:
        yield put
    finally:
        threads = [Thread(target=_finish, args=pair, daemon=True) for pair in zip(senders, queues, strict=True)]
        deadline = time.monotonic() + 2 * CLOSING_SECONDS
        for thread in threads:
            thread.start()
        for thread, queue in zip(threads, queues, strict=True):
            thread.join(max(deadline - time.monotonic(), 0))
            if queue.undelivered:
                log.error("The bot is stopping with alerts undelivered to %s: %s.", queue.name, queue.undelivered)


def _finish(sender: BackgroundQueue[Alerted], queue: AlertQueue) -> None:
    sender.close()
    queue.flush()
