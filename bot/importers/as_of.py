"""The time that each row of a file is as of, which comes from its own cells, the title or `--as-of`."""

from datetime import UTC, date, datetime, timedelta
from functools import cached_property, lru_cache
from typing import NamedTuple

from bot.bonds.calendar import NEW_YORK, close_of, day_of
from bot.importers.notation import Notation, day_in
from bot.importers.options import BondTable
from bot.importers.tabular.cells import Unreadable
from bot.importers.tabular.dates import DateOrder, When, parse_when
from bot.importers.tabular.table import Values
from bot.model.errors import Failure, UsageError

AS_OF_FIELDS = ("as_of", "time")

_MAX_ZONE_OFFSET = timedelta(hours=14)
_MAX_CLOCK_ERROR = timedelta(minutes=5)


class Stamp(NamedTuple):
    """The time at which an imported mark, curve or position was true, and whether that is a day's close."""

    as_of: datetime
    closing: bool


def parse_as_of(text: str, now: datetime, order: DateOrder | None = None) -> When:
    """Parses the value of `--as-of`."""

    def order_for(_: str) -> DateOrder:
        if order is None:
            raise UsageError(f"--as-of {text} could have the month first or the day first. Write YYYY-MM-DD.")
        return order

    if text.strip().lower() == "now":
        return now
    try:
        return parse_when(text.strip(), order_for, now.year + 10, day_of(now), NEW_YORK, cell=False)
    except Unreadable as error:
        raise UsageError(f'--as-of "{text}" {error}, or "now".') from None


def stamp_of(when: When, now: datetime) -> Stamp:
    """Returns the stamp of a date or a time, and refuses one in the future.

    A date alone means that day's close, or now if that is sooner. It may be today's date in any time zone.
    """
    if not isinstance(when, datetime):
        if when > (now.astimezone(UTC) + _MAX_ZONE_OFFSET).date():
            raise Unreadable(f"{when} is in the future")
        return Stamp(min(close_of(when), now), True)
    if when > now + _MAX_CLOCK_ERROR:
        raise Unreadable(f"{shown(when)} is in the future (a time without a zone is New York's)")
    return Stamp(min(when, now), False)


def shown(when: When) -> str:
    return f"{when.astimezone(NEW_YORK):%Y-%m-%d %H:%M:%S} New York" if isinstance(when, datetime) else str(when)


class AsOfReader:
    """Works out the time of each row from its own cells, the title and `--as-of`."""

    def __init__(self, table: BondTable, notation: Notation, now: datetime, has_history: bool = False) -> None:
        """With `has_history`, rows from before `--as-of` keep their own times, and the caller must call `finish`."""
        self._table, self._notation, self._now, self._has_history = table, notation, now, has_history
        self._latest: When | None = None
        """The latest of the rows' own times, as far as they have been compared with `--as-of`."""
        options = table.options
        self.given = parse_as_of(options.as_of, now, options.dates) if options.as_of else None
        self.by_row = any(field in table.columns for field in AS_OF_FIELDS)
        self._own = lru_cache(1 << 12)(self._read_own)
        self.stamp = lru_cache(1 << 12)(self._stamp)
        if self.given:
            self._refuse_future("--as-of", self.given, UsageError)
            self._prefer_download_time(self.given)

    def require(self) -> None:
        """Refuses a file that has no date in its rows, its title or `--as-of`."""
        if not (self.given or self.by_row or self.title):
            raise UsageError(
                f"The file has no date, and {self._table.layout.kind} of unknown age cannot be used. "
                "Add --as-of with a date, a time or now."
            )

    def finish(self, own: When | None = None) -> None:
        """Refuses an `--as-of` that is later than `own`, which is by default the latest time in the file."""
        if self.given and (own := own or self._latest) and is_later(self.given, own):
            raise UsageError(
                f"The file is dated {shown(own)}, and --as-of would pass it off as {shown(self.given)}. "
                "Leave out --as-of, or add --force if that is what you mean."
            )

    def own(self, values: Values) -> When | None:
        """Returns the row's own date or time, or else the title's."""
        return self._own(values.get("as_of"), values.get("time"))

    @cached_property
    def title(self) -> When | None:
        """The date or time in the title, or else the time of the file's download, if there is exactly one."""
        table = self._table
        texts = table.title_dates or ([] if "as_of" in table.columns else table.download_dates)
        try:
            found = {self._notation.when(text, "title") for text in texts}
        except Unreadable:
            return None
        except UsageError:  # The order of day and month is in doubt, which `--as-of` can settle for a download.
            if table.title_dates or not self.given:
                raise
            return None
        if len(found) != 1:
            return None
        self._refuse_future("The file's date", when := found.pop(), Failure)
        return when

    def _prefer_download_time(self, given: When) -> None:
        """Data is no newer than its download. Scripts give such files `--as-of now`, so that is not refused."""
        table = self._table
        if not (table.options.force or table.title_dates) and self.title and is_later(given, self.title):
            self.given = None
            table.warnings.append(
                f"The file was downloaded on {shown(self.title)}, so it counts from then and not from --as-of. "
                "Add --force if you mean the later time."
            )

    def _read_own(self, day_text: str | None, time_text: str | None) -> When | None:
        field, text = "as_of", day_text
        try:
            when = self._notation.when(text, field, self._file_day()) if text else None
            if time_text:
                field, text = "time", time_text
                clock = ":".join((text[:2], text[2:4], text[4:])) if len(text) == 6 and text.isdecimal() else text
                when = self._notation.when(clock, field, day_in(when) if when else self._file_day())
        except Unreadable as error:
            raise Unreadable(f'{self._table.columns[field].heading} "{text}" {error}') from None
        return when or self.title

    def _file_day(self) -> date | None:
        """Returns the day for a time that has no date."""
        return day_in(when) if (when := self.title or self.given) else None

    def _stamp(self, own: When | None) -> Stamp:
        if self.given and own and not self._table.options.force:
            if self._latest is None or is_later(own, self._latest):
                self._latest = own
            if not self._has_history:
                self.finish(own)
            # A date alone is the close, which would make the morning's rows look new.
            if self.given == day_in(own) or is_later(self.given, own):
                return stamp_of(own, self._now)
        if (when := self.given or own) is None:
            raise Unreadable("it has no date")
        return stamp_of(when, self._now)

    def _refuse_future(self, name: str, when: When, refusal: type[Failure]) -> None:
        try:
            stamp_of(when, self._now)
        except Unreadable as error:
            raise refusal(f"{name} {error}. Correct it, or check this machine's clock.") from None


def is_later(one: When, other: When) -> bool:
    """Compares by day unless both are times, so that a time is no later than its own day."""
    if isinstance(one, datetime) and isinstance(other, datetime):
        return one > other
    return day_in(one) > day_in(other)
