"""The wall-clock jobs. They run on APScheduler's threads, and each is safe to run twice."""

import logging
from collections.abc import Callable
from datetime import UTC, datetime, time, timedelta
from time import monotonic

from apscheduler.schedulers.background import BackgroundScheduler

from bot.bonds.calendar import NEW_YORK
from bot.live.errands import Interrupted

log = logging.getLogger(__name__)

QUIET_SECONDS = 600
"""A job that goes on failing is reported this often."""


class Jobs:
    def __init__(self, on_failure: Callable[[str], None]) -> None:
        self._on_failure = on_failure
        self._quiet_until: dict[str, float] = {}
        # A job that is late must still run, and APScheduler's default drops it after a second.
        defaults = {"misfire_grace_time": None, "coalesce": True, "max_instances": 1}
        self._scheduler = BackgroundScheduler(timezone=NEW_YORK, job_defaults=defaults)
        logging.getLogger("apscheduler").setLevel(logging.ERROR)

    def every(self, seconds: float, name: str, job: Callable[[], None]) -> None:
        self._scheduler.add_job(self._run, "interval", [name, job], seconds=seconds, timezone="UTC")

    def once(self, seconds: float, name: str, job: Callable[[], None]) -> None:
        self._scheduler.add_job(self._run, "date", [name, job], run_date=datetime.now(UTC) + timedelta(seconds=seconds))

    def daily(self, at: time, name: str, job: Callable[[], None]) -> None:
        """In New York time, and once at the start, for what was missed while the bot was down."""
        when = {"hour": at.hour, "minute": at.minute, "timezone": NEW_YORK, "next_run_time": datetime.now(NEW_YORK)}
        self._scheduler.add_job(self._run, "cron", [name, job], **when)

    def start(self) -> None:
        self._scheduler.start()

    def stop(self) -> None:
        if self._scheduler.running:
            self._scheduler.shutdown()

    def _run(self, name: str, job: Callable[[], None]) -> None:
        try:
            job()
            self._quiet_until.pop(name, None)
        except Interrupted:
            pass
        except Exception as error:
            now = monotonic()
            if now >= self._quiet_until.get(name, now):
                self._quiet_until[name] = now + QUIET_SECONDS
                log.exception("The job '%s' failed", name)
                self._on_failure(f"The job '{name}' failed: {error}".encode(errors="backslashreplace").decode())
