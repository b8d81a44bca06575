"""`rfobot run`: the bot together with its alerts, logs, metrics, booking file and scheduled jobs."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain
from pathlib import Path

from bot.audit.booking_file import BookingFile
from bot.audit.recall import recall_orders
from bot.control.status import Status, running_status
from bot.live.end_of_day import EndOfDay
from bot.live.inbox import Inbox
from bot.live.jobs import Jobs
from bot.live.process import Bot
from bot.live.restricted_lists import WaitingRestrictedLists
from bot.live.venue_prints import save_prints
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.facts import Alerted, Booked
from bot.model.inputs import Incident
from bot.monitoring.alerts.dispatch import destinations, sending
from bot.monitoring.alerts.queue import AlertQueue
from bot.monitoring.event_log import EventLog
from bot.monitoring.logs import log_to_console, log_to_file
from bot.monitoring.quotable import QuotableCheck
from bot.store.opening import open_reference
from bot.system.background_queue import BackgroundQueue
from bot.system.clock import system_clock
from bot.system.subprocesses import Subprocesses

log = logging.getLogger(__name__)

INBOX_SECONDS = 1.0
RESTRICTED_SECONDS = 0.2
QUOTABLE_SECONDS = 1.0
RECALL_SECONDS = 1.0


def serve(config: Path, stopped: Callable[[], bool], standby: bool = False) -> None:
    with log_to_console(), Bot(config, standby) as bot, ExitStack() as resources:
        resources.enter_context(log_to_file(bot.settings.data_dir))
        comp_id = bot.settings.venue.comp_id
        alert_queues = [AlertQueue(each, comp_id, system_clock) for each in destinations(bot.settings.monitor)]
        send_alert = resources.enter_context(sending(alert_queues))
        count = _serve_metrics(bot, alert_queues, resources)
        with _alert_on_error(send_alert):
            if standby and not _stand_by(bot, stopped, send_alert):
                return
        bot.kernel.engine.on_alert.append(send_alert)
        _log_events(bot, resources)
        if count:
            _follow(bot, resources, "metrics", count)
        _keep_bookings(bot, resources)
        _add_status_warnings(bot, alert_queues, resources)
        _add_jobs(bot, resources)
        save_prints(bot, resources)
        with _alert_on_error(send_alert):
            bot.run(stopped)


@contextmanager
def _alert_on_error(send_alert: Callable[[Alerted], None]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        alert = Alerted("stopped", f"The bot has stopped on an error. {type(error).__name__}: {error}")
        log.error("%s", alert.text, exc_info=not isinstance(error, Failure))
        send_alert(alert)
        raise


def _stand_by(bot: Bot, stopped: Callable[[], bool], send_alert: Callable[[Alerted], None]) -> bool:
    """Waits to lead. It imports from the inbox meanwhile, so that no old file is left to load at a takeover."""

    def alert(text: str, topic: str = "standby") -> None:
        log.warning("%s", text, extra={"fields": {"kind": "alerted", "topic": topic}})
        send_alert(Alerted(topic, text))

    jobs, subprocesses = Jobs(partial(alert, topic="job")), Subprocesses()
    inbox = Inbox(lambda: bot.settings, subprocesses, partial(alert, topic="inbox"), _steady)
    jobs.every(INBOX_SECONDS, "scan the inbox", inbox.scan)
    jobs.start()
    try:
        return bot.stand_by(stopped, alert)
    finally:
        subprocesses.stop()
        jobs.stop()


def _follow(bot: Bot, resources: ExitStack, name: str, read: Callable[[list[Entry]], None]) -> None:
    """Has a thread of its own call `read` several times a second, with the entries committed since the last call."""
    queue = BackgroundQueue[Sequence[Entry]](name, lambda commits: read(list(chain.from_iterable(commits))))
    bot.kernel.engine.on_commit.append(resources.enter_context(queue).put)


def _log_events(bot: Bot, resources: ExitStack) -> None:
    event_log = EventLog(_steady, bot.reference.cached_name, bot.kernel.state.rfos.values())
    resources.callback(event_log.log_unlisted)
    _follow(bot, resources, "event log", event_log.read)


def _serve_metrics(
    bot: Bot, alert_queues: list[AlertQueue], resources: ExitStack
) -> Callable[[list[Entry]], None] | None:
    """Returns the function that counts entries, or None if the settings ask for no metrics."""
    data_dir, address = bot.settings.data_dir, bot.settings.monitor.metrics
    if address is None:
        return None
    from bot.monitoring.metrics import Metrics, serving  # The Prometheus client is slow to import.

    metrics = Metrics(
        lambda: running_status(data_dir) or Status(running=False, quoting=False, reasons=("not running",)),
        lambda: sum(queue.undelivered for queue in alert_queues),
    )
    resources.enter_context(serving(metrics, address))
    return metrics.read


def _keep_bookings(bot: Bot, resources: ExitStack) -> None:
    file, behind, alerted = BookingFile(bot.settings.data_dir, bot.trail, bot.settings), True, False

    def read(entries: list[Entry]) -> None:
        nonlocal behind, alerted
        behind = behind or any(type(entry.record) is Booked for entry in entries)
        if not behind:
            return
        try:
            file.catch_up()
            behind = alerted = False
        except (OSError, Failure) as error:
            if not alerted:
                advice = "It will catch up when it can. Until then, report from `rfobot trades`."
                bot.post(Incident("bookings", f"The booking file cannot be written ({error}). {advice}"))
            alerted = True

    _follow(bot, resources, "booking file", read)


def _add_status_warnings(bot: Bot, alert_queues: list[AlertQueue], resources: ExitStack) -> None:
    reference = resources.enter_context(open_reference(bot.settings))
    resources.callback(bot.jobs.stop)  # The job must have ended before its store is closed.
    quotable = QuotableCheck(reference, lambda: bot.settings, lambda: bot.kernel.state.benchmarks, system_clock)
    bot.jobs.every(QUOTABLE_SECONDS, "look for a quotable bond", quotable.run)
    bot.command_server.warning_sources += [lambda: quotable.warning, *(queue.warning for queue in alert_queues)]


def _add_jobs(bot: Bot, resources: ExitStack) -> None:
    subprocesses = Subprocesses()
    resources.callback(subprocesses.stop)
    inbox = Inbox(lambda: bot.settings, subprocesses, lambda text: bot.post(Incident("inbox", text)), _steady)
    bot.jobs.every(INBOX_SECONDS, "scan the inbox", inbox.scan)
    in_force = bot.kernel.state.waiting_restrictions
    lists = WaitingRestrictedLists(lambda: bot.settings, subprocesses, in_force, bot.restrict)
    bot.jobs.every(RESTRICTED_SECONDS, "look for restricted lists", lists.scan)
    bot.jobs.every(RECALL_SECONDS, "recall older orders", partial(recall_orders, bot.trail, bot.kernel.state, bot.post))
    end_of_day = EndOfDay(bot.settings, bot.trail, bot.kernel.state.day_ended, subprocesses, bot.post, system_clock)
    bot.jobs.daily(end_of_day.at, "end the day", end_of_day.run)


def _steady() -> float:
    return system_clock().steady
