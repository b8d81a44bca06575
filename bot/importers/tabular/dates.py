"""Dates and times in their usual spellings.

The patterns here decide what counts as a whole date and which part is which, and dateutil reads the parts. Left to
itself dateutil guesses: it takes `Feb 2046`, `4.125` and `110130` for dates, and ignores a zone that it does not know.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from typing import Any, Literal
from zoneinfo import ZoneInfo

from dateutil import parser

from bot.importers.tabular.cells import Unreadable, plain

DateOrder = Literal["mdy", "dmy"]
When = date | datetime
"""A date alone, or a moment in UTC."""

_MONTH_ABBREVIATION = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MONTH = rf"(?:{_MONTH_ABBREVIATION})[a-z]*\.?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})([-/.]?)(\d\d|\d(?=\D)|{_MONTH_ABBREVIATION})\2(\d\d?)", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)", re.ASCII)
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAMED = [
    re.compile(rf"(?:[a-z]+day,? |[a-z]{{3}},? )??{form}(?P<year>\d{{4}}|\d\d)", re.ASCII)
    for form in (rf"{_DAY}[-/. ]*(?P<month>{_MONTH})[-/, ]*", rf"(?P<month>{_MONTH})[-/ ]*{_DAY}[-/, ]+")
]
_SERIAL = re.compile(r"\d{5}([.,]\d+)?", re.ASCII)
_CLOCK = r"(?:2[0-3]|[01]?\d)(?::\d\d(?::\d\d(?:[.,]\d+)?)?|(?= ?[ap]m)) ?(?:[ap]m)?"
_ZONE = r"z|utc|gmt|[ecmp][sd]?t|[+-](?:[01]\d|2[0-3])(?::?[0-5]\d)?"
_WITH_TIME = re.compile(rf"(?:(.*?)(?:t|,? (?:at |\()?))??({_CLOCK}) ?({_ZONE})?\)?", re.ASCII)
_NEEDLESS_AM_PM = re.compile(r"^(1[3-9]|2\d)(:[\d:.,]+)? ?[ap]m")
"""Matches a time such as 15:30 PM, which dateutil refuses."""
_CITIES = {"E": "New_York", "C": "Chicago", "M": "Denver", "P": "Los_Angeles"}
_US_ZONES = {
    initial + ending: ZoneInfo(f"America/{city}") for initial, city in _CITIES.items() for ending in ("T", "ST", "DT")
}
"""People write EST all year, so it is the date that says whether it is summer time."""

_TIME_IN_TEXT = r"\d\d?(?::\d\d(?:\S*\w)?(?: [ap]m)?| ?[ap]m\b)(?: [a-z]{1,3}t\b| utc\b)?"
DATE_IN_TEXT = re.compile(
    rf"(?<![\w/.-])(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|20\d{{6}}|\d\d?[-/.]\d\d?[-/.]\d{{2,4}}"
    rf"|\d\d?[- ]?{_MONTH}[- ,]*\d{{2,4}}|{_MONTH}[- ]\d\d?(?:,? |-)\d{{4}})"
    rf"(?:[t, ]+(?:at |\()?{_TIME_IN_TEXT})?(?!\d)",
    re.ASCII | re.IGNORECASE,
)
_TIME_FIRST = re.compile(rf"\b({_TIME_IN_TEXT}),? (?:on )?({DATE_IN_TEXT.pattern})", re.ASCII | re.IGNORECASE)
_AFTER_COMPACT_DATE = re.compile(r"\b(20\d{6}|\d{4}-\d\d-\d\d)[;, t](\d\d):?(\d\d):?(\d\d)(?!\d)", re.ASCII)
"""Matches a time as brokers' statements write it, such as `20260324;101530`."""
_DOTTED_AM_PM = re.compile(r"(?<=[\d ])([ap])\.m\b\.?", re.IGNORECASE)


class _Spellings(parser.parserinfo):
    """dateutil's words, with a month's name cut to any length from three letters."""

    MONTHS: Any = tuple(tuple(name[:end] for end in range(3, 10)) for *_, name in parser.parserinfo.MONTHS)


_PARSER = parser.parser(_Spellings())


def in_usual_order(text: str) -> str:
    """Rewrites `3:31 p.m. ET, 08/21/2026`, wherever it stands in a text, as `08/21/2026 3:31 pm ET`."""
    return _TIME_FIRST.sub(r"\2 \1", _DOTTED_AM_PM.sub(r"\1m", _AFTER_COMPACT_DATE.sub(r"\1 \2:\3:\4", text)))


def date_order_of(text: str) -> DateOrder | None:
    """Returns the order of day and month that the date must be in, or None for one such as 03/04/2026.

    A date whose time is in a zone of the United States, as in `03/04/2026 10:15 AM ET`, has its month first.
    """
    if not (match := _YEAR_LAST.match(plain(text))):
        return None
    first, second = int(match[1]), int(match[3])
    if second <= 12 < first <= 31:
        return "dmy"
    return "mdy" if first <= 12 < second <= 31 or text.rpartition(" ")[2].upper() in _US_ZONES else None


def parse_when(
    text: str, order_for: Callable[[str], DateOrder], last_year: int, day: date | None, zone: tzinfo, cell: bool = True
) -> When:
    """Parses a date or a time. A time without a zone is in `zone`, and one without a date is on `day`.

    A year of two digits is the latest that it can be, up to `last_year`. `order_for` is asked only about a date that
    could be read both ways. In a `cell`, midnight is how spreadsheets and databases write a date alone.
    """
    try:
        when = _as_written(plain(text).lower(), order_for, last_year, day, zone)
    except ValueError:
        raise Unreadable("is not a date such as 2026-03-24, or a time such as 2026-03-24 15:30") from None
    if when is None:
        raise Unreadable("is a time without a date")
    if not isinstance(when, datetime):
        return when
    return when.date() if cell and when.time() == time() else when.astimezone(UTC)


def _as_written(
    text: str, order_for: Callable[[str], DateOrder], last_year: int, day: date | None, zone: tzinfo
) -> When | None:
    if _SERIAL.fullmatch(text):
        days = float(text.replace(",", "."))
        moment = datetime(1899, 12, 30, tzinfo=zone) + timedelta(seconds=round(days * 86400))
        return moment if days % 1 else moment.date()
    if not (match := _WITH_TIME.fullmatch(text) or _WITH_TIME.fullmatch(in_usual_order(text))):
        return _date(text, order_for, last_year)
    if (day := _date(match[1], order_for, last_year) if match[1] else day) is None:
        return None
    clock = _clock(_NEEDLESS_AM_PM.sub(lambda late: late[1] + (late[2] or ":00"), match[2]).strip(), match[3] or "")
    return datetime.combine(day, clock, clock.tzinfo or zone)


def _clock(clock: str, zone: str) -> time:
    """Tries ISO first, since dateutil would make a file with a timestamp on each row four times slower."""
    if not clock.endswith("m"):  # `fromisoformat` would overlook AM or PM after a long fraction of a second.
        with suppress(ValueError):
            return time.fromisoformat(clock + zone.upper())
    return _parse(f"{clock} {zone}").timetz()


def _date(text: str, order_for: Callable[[str], DateOrder], last_year: int) -> date:
    if match := _YEAR_FIRST.fullmatch(text):
        year, _, month, day = match.groups()
    elif match := _YEAR_LAST.fullmatch(text):
        month, _, day, year = match.groups()
        if int(month) != int(day) and (date_order_of(text) or order_for(text)) == "dmy":
            month, day = day, month
    elif match := _NAMED[0].fullmatch(text) or _NAMED[1].fullmatch(text):
        year, month, day = match["year"], match["month"], match["day"]
    else:
        raise ValueError(text)
    full_year = int(year) if len(year) == 4 else last_year - (last_year - int(year)) % 100
    if not 1900 <= full_year <= 2300:
        raise ValueError(text)
    if month.isdecimal():
        return date(full_year, int(month), int(day))
    return _parse(f"{full_year}-{month.rstrip('.')}-{day}").date()


@lru_cache(1 << 16)
def _parse(text: str) -> datetime:
    return _PARSER.parse(text.upper(), default=datetime(2000, 1, 1), tzinfos=_US_ZONES)  # noqa: DTZ001
