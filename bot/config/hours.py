"""The hours in which the venue takes connections, and the openings at which sequence numbers restart."""

import re
from collections.abc import Collection, Iterator
from datetime import datetime, time, timedelta
from typing import Literal, get_args

from bot.bonds.calendar import day_of, new_york_time

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
SequenceReset = Literal["never", "daily", "weekly"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
TIME_RANGE = r"(\d\d:\d\d(?::\d\d)?) ?- ?(\d\d:\d\d(?::\d\d)?)"


def read_hours(text: str) -> tuple[time, time]:
    """Returns the opening and the close, in New York time."""
    if not (match := re.fullmatch(TIME_RANGE, text)):
        raise ValueError('write the opening and the close in New York time, such as "07:00-17:30"')
    opens, closes = time.fromisoformat(match[1]), time.fromisoformat(match[2])
    if opens == closes:
        raise ValueError("the opening and the close must differ; leave the key out to stay connected all day")
    return opens, closes


WITHDRAWAL_SECONDS = 3.0
"""How long the bot waits for the venue to confirm its withdrawals before it logs out, at the close or at a stop."""


class Hours:
    """The days and times at which the bot is connected to the venue.

    A session that crosses midnight belongs to the day on which it opens.
    """

    def __init__(self, hours: str | None, days: Collection[Weekday]) -> None:
        self._opens, self._closes = read_hours(hours) if hours else (time(), time())
        self._days = days
        every_day = set(days) == set(WEEKDAYS)
        self._week_starts = "mon" if every_day else next(day for day in ("sun", *WEEKDAYS) if day in days)

    def is_open(self, now: datetime) -> bool:
        return any(opens <= now < closes for _, opens, closes in self._sessions_around(now))

    def next_change(self, now: datetime) -> datetime:
        """Returns the next opening or close."""
        return min(edge for _, *edges in self._sessions_around(now) for edge in edges if edge > now)

    def last_reset(self, now: datetime, reset: SequenceReset) -> datetime | None:
        """Returns the latest opening at which sequence numbers restart, or None if they never do."""
        days = {"never": (), "daily": WEEKDAYS, "weekly": (self._week_starts,)}[reset]
        return max(
            (opens for day, opens, _ in self._sessions_around(now) if day in days and opens <= now), default=None
        )

    def _sessions_around(self, now: datetime) -> Iterator[tuple[Weekday, datetime, datetime]]:
        """Yields the weekday, the opening and the close of each session within a week of `now`."""
        for offset in range(-7, 8):
            day = day_of(now) + timedelta(days=offset)
            if (weekday := WEEKDAYS[day.weekday()]) in self._days:
                last_day = day + timedelta(days=self._closes <= self._opens)
                yield weekday, new_york_time(day, self._opens), new_york_time(last_day, self._closes)
