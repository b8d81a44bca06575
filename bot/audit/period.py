"""The `--from` and `--to` of commands."""

from datetime import date, datetime, time, timedelta

from bot.bonds.calendar import NEW_YORK
from bot.model.errors import UsageError

EARLIEST, LATEST = (datetime(year, 1, 1, tzinfo=NEW_YORK) for year in (1970, 3000))
"""No message is outside these, and sums with times further out overflow."""


def period(start: str | None, end: str | None) -> tuple[datetime | None, datetime | None]:
    """From the first moment up to, and not including, the second. A date stands for that whole day in New York."""
    since, until = _moment("--from", start, days=0), _moment("--to", end, days=1)
    if since and until and since >= until:
        raise UsageError(f"--from {start} is not before --to {end}.")
    return since, until


def within(moment: datetime, since: datetime | None, until: datetime | None) -> bool:
    return (since is None or moment >= since) and (until is None or moment < until)


def _moment(flag: str, text: str | None, days: int) -> datetime | None:
    if text is None:
        return None
    try:
        if len(text) <= len("2027-01-31"):
            moment = datetime.combine(min(date.fromisoformat(text), LATEST.date()) + timedelta(days), time())
        else:
            moment = datetime.fromisoformat(text)
    except ValueError:
        raise UsageError(f"{flag} {text} is not a date or a time. Write 2027-01-31 or 2027-01-31T09:30.") from None
    return min(max(moment if moment.tzinfo else moment.replace(tzinfo=NEW_YORK), EARLIEST), LATEST)
