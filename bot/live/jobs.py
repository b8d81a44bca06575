"""Runs the bot's background jobs, each of which must be safe to run twice.

A job on an interval has a thread of its own and waits on the monotonic clock, so setting the wall clock cannot stop
the watchdog or the clock check. APScheduler follows the wall clock, and runs only the jobs that have a time of day.
"""

import logging
from collections.abc import Callable
from datetime import UTC, datetime, time, timedelta
from threading import Event, Thread
from time import monotonic

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from bot.bonds.calendar import NEW_YORK, day_of
from bot.system.subprocesses import Interrupted

log = logging.getLogger(__name__)

REPORT_AGAIN_SECONDS = 600
"""A job that goes on failing is reported this often."""
WAKE_SECONDS = 10.0
"""APScheduler sleeps until its next job. Waking it this often lets it notice that the wall clock has jumped ahead."""


class Jobs:
    """The scheduler of background jobs. None runs before `start`, and a failure is logged and told to `on_failure`."""

    def __init__(self, on_failure: Callable[[str], None]) -> None:
        self._on_failure = on_failure
        self._report_again_at: dict[str, float] = {}
        self._threads: list[Thread] = []
        self._stopping = Event()
        # A job that is late must still run, and APScheduler's default drops it after a second.
        defaults = {"misfire_grace_time": None, "coalesce": True, "max_instances": 1}
        self._scheduler = BackgroundScheduler(timezone=UTC, job_defaults=defaults)
        logging.getLogger("apscheduler").setLevel(logging.ERROR)
        self.every(WAKE_SECONDS, "wake the scheduler", self._scheduler.wakeup)

    def every(self, seconds: float, name: str, job: Callable[[], None]) -> None:
        """Repeats the job. The interval counts from the end of a run, so runs never overlap or come in a burst."""

        def repeat() -> None:
            while not self._stopping.wait(seconds):
                self._run(name, job)

        self._threads.append(thread := Thread(target=repeat, name=name, daemon=True))
        if self._scheduler.running:
            thread.start()

    def daily(self, at: time, name: str, job: Callable[[], None]) -> None:
        """Runs the job at that time in New York, and also at the start, for what was missed while the bot was down."""
        self._scheduler.add_job(self._run, DailyTrigger(at), [name, job], next_run_time=datetime.now(UTC))

    def start(self) -> None:
        self._scheduler.start()
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Waits for the jobs that are running."""
        self._stopping.set()
        for thread in filter(Thread.is_alive, self._threads):
            thread.join()
        if self._scheduler.running:
            self._scheduler.shutdown()

    def _run(self, name: str, job: Callable[[], None]) -> None:
        try:
            job()
            self._report_again_at.pop(name, None)
        except Interrupted:
            pass
        except Exception as error:
            now = monotonic()
            if now >= self._report_again_at.get(name, now):
                self._report_again_at[name] = now + REPORT_AGAIN_SECONDS
                log.exception("The job '%s' failed", name)
                self._on_failure(f"The job '{name}' failed: {error}".encode(errors="backslashreplace").decode())


class DailyTrigger(BaseTrigger):  # type: ignore[misc]
    """Fires exactly once on each day in New York. APScheduler's cron trigger skips or repeats days when clocks change.

    A time that comes twice fires on its first occurrence, and a time that is skipped fires an hour later by the clock.
    """

    def __init__(self, at: time) -> None:
        self._at = at

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        after = (previous_fire_time or now).astimezone(UTC)
        days = (day_of(after), day_of(after) + timedelta(days=1))
        moments = (datetime.combine(day, self._at, NEW_YORK).astimezone(UTC) for day in days)
        return next(moment for moment in moments if moment > after)
