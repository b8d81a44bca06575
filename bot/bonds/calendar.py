"""The US bond market's trading and settlement days, as SIFMA recommends them."""

from datetime import UTC, date, datetime, time, timedelta
from functools import cache, lru_cache
from zoneinfo import ZoneInfo

from bot.bonds.terms import Product

NEW_YORK = ZoneInfo("America/New_York")

_CLOSE = time(17)
_DAY = timedelta(days=1)


@lru_cache(maxsize=64)  # The marks of one file mostly have the same time.
def day_of(moment: datetime) -> date:
    """Returns the date in New York at that moment."""
    return moment.astimezone(NEW_YORK).date()


def new_york_time(day: date, clock: time) -> datetime:
    """Returns, in UTC, the moment at which clocks in New York show that time on that day."""
    return datetime.combine(day, clock, NEW_YORK).astimezone(UTC)


def midnight_of(day: date) -> datetime:
    """Returns, in UTC, the moment at which the day begins in New York."""
    return new_york_time(day, time())


@lru_cache(maxsize=1024)
def close_of(day: date) -> datetime:
    """Returns the day's close, which is 17:00 in New York, as a time in UTC."""
    return new_york_time(day, _CLOSE)


def is_business_day(day: date) -> bool:
    """Returns whether bonds trade on that day, even if only until noon."""
    return day.weekday() < 5 and day not in _holidays(day.year, "public")


@lru_cache(maxsize=1024)
def previous_business_day(day: date) -> date:
    day -= _DAY
    while not is_business_day(day):
        day -= _DAY
    return day


@lru_cache(maxsize=1024)
def settlement(trade_day: date, product: Product | None = None) -> date:
    """Returns the T+1 date: the first day after `trade_day` on which trades settle.

    A Treasury or an agency that trades in a Good Friday's short session settles a day later.
    """
    if product in ("treasury", "agency") and _is_short_good_friday(trade_day):
        return settlement(settlement(trade_day))
    day = trade_day + _DAY
    while not is_business_day(day) or _is_short_good_friday(day):
        day += _DAY
    return day


def _is_short_good_friday(day: date) -> bool:
    """The market opens on a Good Friday that has a jobs report, but nothing settles."""
    return _holidays(day.year, "half_day").get(day, "").startswith("Good Friday")


@cache
def _holidays(year: int, category: str) -> dict[date, str]:
    from holidays import financial_holidays  # It is slow to import, and most commands do not need it.

    return dict(financial_holidays("XSIF", years=year, categories=category, language="en_US"))
