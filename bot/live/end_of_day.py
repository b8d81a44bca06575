"""The end-of-day job. It is safe to run twice, and after downtime it ends each day that it missed."""

from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from functools import cached_property, partial

import msgspec

from bot.accounts.day_files import write_day_files
from bot.audit import day_summary
from bot.bonds.calendar import NEW_YORK, day_of
from bot.config.settings import Settings
from bot.model.inputs import DayEnded, Incident
from bot.store.trail.store import TrailStore
from bot.system.clock import Clock
from bot.system.files import write_json
from bot.system.subprocesses import Subprocesses

DAY = timedelta(days=1)


class EndOfDay:
    """The job that writes each day's summary to a file and to the trail, and then the day's profit and risk."""

    def __init__(
        self,
        settings: Settings,
        trail: TrailStore,
        ended: date | None,
        subprocesses: Subprocesses,
        record: Callable[[DayEnded, Incident], None],
        clock: Clock,
    ) -> None:
        self.at = time.fromisoformat(settings.monitor.end_of_day)
        self._settings, self._trail, self._clock = settings, trail, clock
        self._subprocesses, self._record = subprocesses, record
        self._last_day = ended

    @cached_property
    def _last_row(self) -> int:
        """It is first read on the job's thread, since it may be in an archive, which start-up must not need."""
        return day_summary.last_row_summarised(self._trail)

    def run(self) -> None:
        now = self._clock().wall
        while (day := self._next_day(now)) and (until := self._end_of(day)) <= now:
            summary = self._subprocesses.run(
                partial(day_summary.summarise, self._settings, day, self._last_row, until, now)
            )
            folder = self._settings.data_dir / day_summary.FOLDER
            folder.mkdir(mode=0o700, exist_ok=True)
            write_json(folder / f"{day}.json", summary)
            self._record(DayEnded(day, msgspec.to_builtins(summary)), Incident("end of day", str(summary)))
            self._last_day, self._last_row = day, summary.row
            self._subprocesses.run(partial(write_day_files, self._settings, day, until, self._clock()))
            now = self._clock().wall  # Another day may have ended meanwhile, and its run would be skipped.

    def _next_day(self, now: datetime) -> date | None:
        """Returns the day of the first row that no summary covers, so a day with no rows gets no summary."""
        times = (datetime.fromisoformat(row.time) for row in self._trail.rows(self._last_row))
        if (first := next((moment for moment in times if moment <= now), None)) is None:
            return None
        day = day_of(first) if first < self._end_of(day_of(first)) else day_of(first) + DAY
        return max(day, self._last_day + DAY) if self._last_day else day

    def _end_of(self, day: date) -> datetime:
        return datetime.combine(day, self.at, NEW_YORK)
