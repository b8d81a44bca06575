"""Reads the `--from` and `--to` options of commands as a span of time."""

from datetime import date, datetime, time, timedelta

from bot.bonds.calendar import NEW_YORK
from bot.model.errors import UsageError

EARLIEST, LATEST = (datetime(year, 1, 1, tzinfo=NEW_YORK) for year in (1970, 3000))
"""Times are clamped to this range. No message lies outside it, and arithmetic on times further out overflows."""


def period(start: str | None, end: str | None) -> tuple[datetime | None, datetime | None]:
    """Returns the inclusive start and the exclusive end. A date stands for that whole day in New York."""
    since, until = parse_bound("--from", start, add_days=0), parse_bound("--to", end, add_days=1)
    if since and until and since >= until:
        raise UsageError(f"--from {start} is not before --to {end}.")
    return since, until


def start_of(flag: str, text: str) -> datetime:
    """Returns the time that an option gives, or the midnight in New York that begins its date."""
    moment = parse_bound(flag, text, add_days=0)
    assert moment is not None
    return moment


def within(moment: datetime, since: datetime | None, until: datetime | None) -> bool:
    return (since is None or moment >= since) and (until is None or moment < until)


def parse_bound(flag: str, text: str | None, add_days: int) -> datetime | None:
    if text is None:
        return None
    if text.strip().lower() == "today":
        text = str(datetime.now(NEW_YORK).date())
    try:
        if len(text) <= len("2027-01-31"):
            moment = datetime.combine(min(date.fromisoformat(text), LATEST.date()) + timedelta(add_days), time())
        else:
            moment = datetime.fromisoformat(text)
    except ValueError:
        raise UsageError(
            f"{flag} {text} is not a date or a time. Write 2027-01-31, 2027-01-31T09:30 or today."
        ) from None
    return min(max(moment if moment.tzinfo else moment.replace(tzinfo=NEW_YORK), EARLIEST), LATEST)
