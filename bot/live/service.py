"""`rfobot run`: the bot, with all that an unattended process has around it."""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import chain
from pathlib import Path
from threading import Thread

from bot.desk.bookings import BookingFile
from bot.desk.status import Status, running_status
from bot.engine.clock import system_clock
from bot.live.commentary import Commentary
from bot.live.end_of_day import EndOfDay
from bot.live.errands import Errands
from bot.live.inbox import Inbox
from bot.live.logs import log_to_console, log_to_file
from bot.live.process import Bot
from bot.live.relay import CLOSING_SECONDS, Relay
from bot.live.webhook import Webhook, webhook_for
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.facts import Alerted, Booked
from bot.model.inputs import Trouble

log = logging.getLogger(__name__)

INBOX_SECONDS = 1.0
WAITING_ALERTS = 100_000


def serve(config: Path, stopped: Callable[[], bool]) -> None:
    with log_to_console(), Bot(config) as bot, ExitStack() as around:
        around.enter_context(log_to_file(bot.settings.data_dir))
        webhook = _send_alerts(bot, around)
        _comment(bot, around)
        _serve_metrics(bot, webhook, around)
        _keep_bookings(bot, around)
        _add_jobs(bot, around)
        try:
            bot.run(stopped)
        except Exception as error:
            alert = Alerted("stopped", f"The bot has stopped on an error. {type(error).__name__}: {error}")
            log.error("%s", alert.text, exc_info=not isinstance(error, Failure))
            for listener in bot.on_alert:
                listener(alert)
            raise


def _follow(bot: Bot, around: ExitStack, name: str, read: Callable[[list[Entry]], None]) -> None:
    """Has `read` called on a thread of its own, on every tick, with what has been committed since the last."""
    relay: Relay[Sequence[Entry]] = Relay(name, lambda commits: read(list(chain.from_iterable(commits))))
    bot.on_commit.append(around.enter_context(relay).put)


def _send_alerts(bot: Bot, around: ExitStack) -> Webhook | None:
    """They do not wait for a commit, since one of them is that the trail cannot be written."""
    if webhook := webhook_for(bot.settings, system_clock):
        around.callback(_briefly, webhook.flush)
        bot.on_alert.append(around.enter_context(Relay("webhook", webhook.send, WAITING_ALERTS)).put)
    return webhook


def _briefly(call: Callable[[], None]) -> None:
    thread = Thread(target=call, daemon=True)
    thread.start()
    thread.join(CLOSING_SECONDS)


def _comment(bot: Bot, around: ExitStack) -> None:
    commentary = Commentary(_steady)
    around.callback(commentary.sum_up)
    _follow(bot, around, "commentary", commentary.read)


def _serve_metrics(bot: Bot, webhook: Webhook | None, around: ExitStack) -> None:
    data_dir, address = bot.settings.data_dir, bot.settings.monitor.metrics
    if address is None:
        return
    from bot.live.metrics import Metrics, serving  # Slow to import.

    metrics = Metrics(
        lambda: running_status(data_dir) or Status(running=False, quoting=False, reasons=("not running",)),
        lambda: webhook.undelivered if webhook else 0,
    )
    around.enter_context(serving(metrics, address))
    _follow(bot, around, "metrics", metrics.read)


def _keep_bookings(bot: Bot, around: ExitStack) -> None:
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
                cure = "It will catch up when it can. Until then, report from `rfobot trades`."
                bot.post(Trouble("bookings", f"The booking file cannot be written ({error}). {cure}"))
            alerted = True

    _follow(bot, around, "booking file", read)


def _add_jobs(bot: Bot, around: ExitStack) -> None:
    errands = Errands()
    around.callback(errands.stop)
    inbox = Inbox(lambda: bot.settings, errands, lambda text: bot.post(Trouble("inbox", text)), _steady)
    bot.jobs.every(INBOX_SECONDS, "scan the inbox", inbox.scan)
    end_of_day = EndOfDay(
        bot.settings,
        bot.trail,
        bot.core.state.day_ended,
        errands,
        lambda events: bot.bell.post(partial(bot.engine.turn, events)),
        system_clock,
    )
    bot.jobs.daily(end_of_day.at, "end the day", end_of_day.run)


def _steady() -> float:
    return system_clock().steady
