"""The US bond market's days, as SIFMA recommends them."""

from datetime import UTC, date, datetime, time, timedelta
from functools import cache, lru_cache
from zoneinfo import ZoneInfo

NEW_YORK = ZoneInfo("America/New_York")

_CLOSE = time(17)
_DAY = timedelta(days=1)


@lru_cache(maxsize=64)  # A file's marks share their time.
def day_of(moment: datetime) -> date:
    """The date in New York."""
    return moment.astimezone(NEW_YORK).date()


@lru_cache(maxsize=1024)
def close_of(day: date) -> datetime:
    """17:00 in New York, in UTC."""
    return datetime.combine(day, _CLOSE, NEW_YORK).astimezone(UTC)


def is_business_day(day: date) -> bool:
    """Whether bonds trade, if only until noon."""
    return day.weekday() < 5 and day not in _holidays(day.year, "public")


@lru_cache(maxsize=1024)
def previous_business_day(day: date) -> date:
    day -= _DAY
    while not is_business_day(day):
        day -= _DAY
    return day


@lru_cache(maxsize=1024)
def settlement(trade_day: date) -> date:
    """T+1: the first day after `trade_day` on which trades settle."""
    day = trade_day + _DAY
    while not is_business_day(day) or _is_short_good_friday(day):
        day += _DAY
    return day


def _is_short_good_friday(day: date) -> bool:
    """The market opens on a Good Friday that has a jobs report, but nothing settles."""
    return _holidays(day.year, "half_day").get(day, "").startswith("Good Friday")


@cache
def _holidays(year: int, category: str) -> dict[date, str]:
    from holidays import financial_holidays  # Slow to import, and most commands never ask.

    return dict(financial_holidays("XSIF", years=year, categories=category, language="en_US"))
