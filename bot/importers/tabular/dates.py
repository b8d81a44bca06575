"""Dates and times in their usual spellings."""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from bot.bonds.calendar import NEW_YORK, day_of
from bot.importers.options import DateOrder
from bot.importers.tabular.cells import Unreadable, plain

When = date | datetime
"""A date alone, or a moment in UTC."""

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]?)(\d\d|\d(?=\D)|[a-z]{3})\2(\d\d?)", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)", re.ASCII)
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAMED = [
    re.compile(rf"(?:[a-z]+day,? |[a-z]{{3}},? )??{form}(?P<year>\d{{4}}|\d\d)", re.ASCII)
    for form in (rf"{_DAY}[-/. ]*(?P<month>{_MONTH})[-/, ]*", rf"(?P<month>{_MONTH})[-/ ]*{_DAY}[-/, ]+")
]
_SERIAL = re.compile(r"\d{5}([.,]\d+)?", re.ASCII)
_CLOCK = r"(\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,](\d+))?)?|(?= ?[ap]m)) ?([ap]m)?"
_ZONE = r"z|utc|gmt|[ecmp][sd]?t|[+-]\d\d(?::?\d\d)?"
_WITH_TIME = re.compile(rf"(?:(.*?)(?:t|,? (?:at |\()?))??{_CLOCK} ?({_ZONE})?\)?", re.ASCII)
_US_ZONES = {"e": NEW_YORK.key, "c": "America/Chicago", "m": "America/Denver", "p": "America/Los_Angeles"}

DATE_IN_TEXT = re.compile(
    rf"(?<![\w/.-])(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|20\d{{6}}|\d\d?[-/.]\d\d?[-/.]\d{{2,4}}"
    rf"|\d\d?[- ]?{_MONTH}[- ,]*\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})"
    r"(?:[t, ]+(?:at |\()?\d\d?(?::\d\d(?:\S*\w)?(?: [ap]m)?| ?[ap]m\b)(?: [a-z]{1,3}t\b| utc\b)?)?(?!\d)",
    re.ASCII | re.IGNORECASE,
)


def day_in(when: When) -> date:
    return day_of(when) if isinstance(when, datetime) else when


def order_shown(text: str) -> DateOrder | None:
    """The order that the date must be in. 03/04/2026 could be in either."""
    if not (match := _YEAR_LAST.match(plain(text))):
        return None
    first, second = int(match[1]), int(match[3])
    return "dmy" if second <= 12 < first <= 31 else "mdy" if first <= 12 < second <= 31 else None


def when_of(
    text: str, order_for: Callable[[str], DateOrder], last_year: int, day: date | None = None, zone: tzinfo = NEW_YORK
) -> When:
    """For a cell, where midnight is how spreadsheets and databases write a date alone."""
    when = _as_written(text, order_for, last_year, day, zone)
    return _in_utc(when.date() if isinstance(when, datetime) and when.time() == time() else when)


def typed_when(text: str, order_for: Callable[[str], DateOrder], last_year: int, day: date) -> When:
    """For a flag, where midnight is meant."""
    return _in_utc(_as_written(text, order_for, last_year, day, NEW_YORK))


def _in_utc(when: When) -> When:
    return when.astimezone(UTC) if isinstance(when, datetime) else when


def _as_written(
    text: str, order_for: Callable[[str], DateOrder], last_year: int, day: date | None, zone: tzinfo
) -> When:
    """A time without a zone is in `zone`, and one without a date is on `day`.

    A year of two digits is the latest that it can be, up to `last_year`. `order_for` is asked only about a
    date that could be read both ways.
    """
    text = plain(text).lower()
    try:
        if _SERIAL.fullmatch(text):
            days = float(text.replace(",", "."))
            moment = datetime(1899, 12, 30, tzinfo=zone) + timedelta(seconds=round(days * 86400))
            return moment if days % 1 else moment.date()
        if not (match := _WITH_TIME.fullmatch(text)):
            return _date(text, order_for, last_year)
        day = _date(match[1], order_for, last_year) if match[1] else day
        if day is not None:
            return datetime.combine(day, _time(*match.groups()[1:-1]), _zone(match[7]) if match[7] else zone)
    except ValueError:
        raise Unreadable("is not a date such as 2026-03-24, or a time such as 2026-03-24 15:30") from None
    raise Unreadable("is a time without a date")


def _date(text: str, order_for: Callable[[str], DateOrder], last_year: int) -> date:
    if match := _YEAR_FIRST.fullmatch(text):
        year, _, month, day = match.groups()
    elif match := _YEAR_LAST.fullmatch(text):
        month, _, day, year = match.groups()
        if int(month) != int(day) and (order_shown(text) or order_for(text)) == "dmy":
            month, day = day, month
    elif match := _NAMED[0].fullmatch(text) or _NAMED[1].fullmatch(text):
        year, month, day = match["year"], match["month"], match["day"]
    else:
        raise ValueError(text)
    full_year = int(year) if len(year) == 4 else last_year - (last_year - int(year)) % 100
    if not 1900 <= full_year <= 2300:
        raise ValueError(text)
    return date(full_year, _month(month), int(day))


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    return [name.startswith(text.rstrip(".")) for name in _MONTHS].index(True) + 1


def _time(hour: str, minute: str, second: str, part: str, half: str) -> time:
    hours = int(hour)
    if half and hours <= 12:
        hours = hours % 12 + 12 * (half == "pm")
    return time(hours, int(minute or 0), int(second or 0), int((part or "").ljust(6, "0")[:6]))


def _zone(name: str) -> tzinfo:
    """People write EST all year, so the date says whether it is summer time."""
    if name[0] in _US_ZONES:
        return ZoneInfo(_US_ZONES[name[0]])
    if name[0] not in "+-":
        return UTC
    offset = timedelta(hours=int(name[1:3]), minutes=int(name[3:].lstrip(":") or 0))
    return timezone(-offset if name[0] == "-" else offset)
