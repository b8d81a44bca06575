"""Prices, rates, sizes and dates as one particular file writes them.

A cell that could be read two ways is settled by the rest of the file, or else by a flag. It is never guessed.
"""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import cache, cached_property, partial
from itertools import islice

from bot.bonds.calendar import NEW_YORK, day_of
from bot.importers.columns import SIZES
from bot.importers.options import BondTable
from bot.importers.tabular.cells import (
    DecimalMark,
    Unreadable,
    decimal_mark_of,
    decimal_of,
    split_number,
    text_of,
    trimmed,
)
from bot.importers.tabular.dates import DATE_IN_TEXT, DateOrder, When, date_order_of, parse_when
from bot.importers.tabular.layout import split_unit
from bot.model.errors import UsageError

MAX_PRICE = 300
MAX_RATE = 100
MAX_FACE = 10**12

_DATE_FIELDS = (
    *("as_of", "time", "date", "settle", "maturity", "dated", "first_coupon", "last_coupon", "call_date"),
    *("redemption_date", "calls", "redemption", "sinks", "steps"),
)
_PRICE_AND_RATE_FIELDS = (
    *("coupon", "price", "bid", "offer", "yield", "bid_yield", "offer_yield", "call_price", "issue_price"),
    *("redemption_price", "factor", "index_ratio", "percent", "cpi", "reference_cpi"),
)
_MULTIPLIERS = {"": 1, "k": 1000, "m": 1000, "mm": 10**6, "mn": 10**6, "mio": 10**6, "bn": 10**9}
_ORDERS: tuple[DateOrder, ...] = ("mdy", "dmy")
_SAMPLE_CELLS = 5000
_WITH_SIZE = re.compile(r"(.*?) ?/ ?(?:[\d,]+|-+) ?\((?:[\d,]+|-+)\)")
"""Matches a price with the size and the least size that it is good for, as in `99.5/5000(100)`."""
_THIRTY_SECONDS = re.compile(r"(\d{1,3})[-:']([0-2]\d|3[01])(?:(\+)|([0-7])| ([1-7])/([248]))?", re.ASCII)


def day_in(when: When) -> date:
    """Returns the date itself, or the day in New York of a time."""
    return day_of(when) if isinstance(when, datetime) else when


def _thirty_seconds_of(digits: str) -> Decimal | None:
    """99-16 is 99 and 16/32. A plus adds half a 32nd, and a third digit counts eighths of one."""
    if not (match := _THIRTY_SECONDS.fullmatch(digits)):
        return None
    whole, ticks, plus, eighths, over, under = match.groups()
    part = Decimal("0.5") if plus else Decimal(eighths or over or 0) / int(under or 8)
    return int(whole) + (int(ticks) + part) / 32


class Notation:
    """The parsers for a table's numbers and dates, which settle a doubtful cell by the rest of the file."""

    def __init__(self, table: BondTable, now: datetime, all_past: bool = False) -> None:
        """`all_past` rules out an order of day and month that would put any date in the future."""
        self._table, self._options, self._last_year = table, table.options, now.year + 10
        self.today = day_of(now)
        self._last_day = self.today + timedelta(days=1) if all_past else None

    def price(self, *fields: str, max_price: int = MAX_PRICE) -> Callable[[str], Decimal | None]:
        """Returns a parser of prices in percent of face. It gives None for zero, which is how vendors say "none"."""

        def read(text: str) -> tuple[Decimal, str]:
            if text.endswith(")") and (with_size := _WITH_SIZE.fullmatch(text)):
                text = text_of(with_size[1]) or "0"
            sign, digits, unit = split_number(text)
            if unit not in ("", "%"):
                raise Unreadable("is not a price")
            return sign * (_thirty_seconds_of(digits) or decimal_of(digits, self._small_decimal_mark)), unit

        scale = cache(lambda: self._scale(fields, read, lambda price: price < 2, ceiling=3))

        def parse(text: str) -> Decimal | None:
            price, unit = read(text)
            price *= 1 if unit else scale()
            if not 0 <= price <= max_price:
                raise Unreadable(f"is not a price between 0 and {max_price} percent of face")
            return trimmed(price) or None

        return parse

    def rate(self, *fields: str) -> Callable[[str], Decimal]:
        """Returns a parser of coupons or yields, in percent."""

        def read(text: str) -> tuple[Decimal, str]:
            sign, digits, unit = split_number(text)
            if (unit := unit or self._unit(fields[0])) not in ("", "%", "bp", "bps"):
                raise Unreadable("is not a rate")
            return sign * decimal_of(digits, self._small_decimal_mark), unit

        # An eighth of a percent is a usual coupon.
        scale = cache(lambda: self._scale(fields, read, lambda rate: rate < 0.2 and rate != 0.125, ceiling=1))

        def parse(text: str) -> Decimal:
            rate, unit = read(text)
            rate = rate / 100 if unit.startswith("bp") else rate if unit else rate * scale()
            if abs(rate) > MAX_RATE:
                raise Unreadable(f"is beyond {MAX_RATE} percent")
            return trimmed(rate)

        return parse

    def spread(self, text: str) -> Decimal:
        """Parses a spread, in basis points."""
        sign, digits, unit = split_number(text)
        unit = unit or self._unit("spread")
        spread = sign * decimal_of(digits, partial(self._large_decimal_mark, "spread", "."))
        spread *= 100 if unit == "%" else 1
        if unit not in ("", "%", "bp", "bps") or abs(spread) > 100 * MAX_RATE:
            raise Unreadable("is not a spread in basis points")
        return trimmed(spread)

    def size(self, field: str) -> Callable[[str], int]:
        """Returns a parser of face in whole dollars. As on a bond desk, M is a thousand and MM a million."""

        def parse(text: str) -> int:
            sign, digits, unit = split_number(text)
            if (multiplier := _MULTIPLIERS.get(unit or self._unit(field))) is None:
                raise Unreadable("is not a size")
            if not unit and field in ("face", "available"):
                self._check_title_unit(field)
            decimal_mark = self._small_decimal_mark if unit else partial(self._large_decimal_mark, field, ",")
            face = multiplier * decimal_of(digits, decimal_mark)
            if face > MAX_FACE or (face < 1000 and face % 1):
                raise Unreadable("is not a face value in dollars")
            return sign * int(face)

        return parse

    def factor(self, text: str) -> float:
        sign, digits, unit = split_number(text)
        factor = decimal_of(digits, self._small_decimal_mark)
        if sign < 0 or unit not in ("", "%"):
            raise Unreadable("is not a factor")
        return float(factor / 100 if unit else factor)

    def number(self, text: str) -> float:
        """Parses a figure that has no unit and no thousands, such as the level of an index."""
        sign, digits, unit = split_number(text)
        if unit:
            raise Unreadable("is not a plain number")
        return sign * float(decimal_of(digits, self._small_decimal_mark))

    def month(self, text: str) -> date:
        """Parses a date in a monthly series, and returns the first day of its month."""

        def order_for(_: str) -> DateOrder:
            return self._options.dates or self._order_of_months or self._date_order("date", text)

        return day_in(parse_when(text, order_for, self._last_year, None, NEW_YORK)).replace(day=1)

    def day(self, field: str, ahead: bool = False) -> Callable[[str], date]:
        """Returns a parser of dates. `ahead` is for a maturity or a call, where the year 96 is 2096."""
        last_year = 2099 if ahead else self._last_year
        return lambda text: day_in(parse_when(text, partial(self._date_order, field), last_year, None, NEW_YORK))

    def when(self, text: str, field: str, day: date | None = None) -> When:
        zone = UTC if self._unit(field) == "utc" else NEW_YORK
        return parse_when(text, partial(self._date_order, field), self._last_year, day, zone)

    def _unit(self, field: str) -> str:
        return self._table.columns[field].unit if field in self._table.columns else ""

    def _check_title_unit(self, field: str) -> None:
        """Refuses a size whose unit is only in the title, which may be speaking of market values alone."""
        column, said = self._table.columns[field], self._table.title_unit
        if said and not column.unit and split_unit(heading := column.heading)[0] == heading:
            raise UsageError(
                f'The title says "{said}", which may or may not hold for column "{heading}". '
                f'Head it "{heading} ($)", "{heading} (000s)" or "{heading} ($MM)".'
            )

    def _name(self, field: str) -> str:
        column = self._table.columns.get(field)
        return f'Column "{column.heading}"' if column else "The title"

    def _scale(
        self,
        fields: Sequence[str],
        read: Callable[[str], tuple[Decimal, str]],
        too_small: Callable[[Decimal], bool],
        ceiling: int,
    ) -> int:
        """Returns 100 for a column of fractions, where 0.0425 stands for 4.25, and otherwise 1."""
        bare = []
        for field, text in islice(self._table.texts(fields), _SAMPLE_CELLS):
            try:
                value, unit = read(text)
            except Unreadable:
                continue
            if value > 0 and not unit:
                bare.append((value, field, text))
        if not bare:
            return 1
        median, field, text = sorted(bare)[len(bare) // 2]
        if self._options.rates:
            return 100 if self._options.rates == "fraction" and median < ceiling else 1
        if too_small(median):
            raise UsageError(
                f"{self._name(field)} has values such as {text}. Is that {trimmed(median)}% or "
                f"{trimmed(100 * median)}%? Say --rates percent or --rates fraction."
            )
        return 1

    def _date_order(self, field: str, text: str) -> DateOrder:
        """Returns the order of day and month for a date that could have either."""
        if self._options.dates:
            return self._options.dates
        if len(self._orders) == 1:
            return next(iter(self._orders))
        why = "the file has dates in both orders" if self._orders else "no other date in the file settles it"
        raise UsageError(
            f"{self._name(field)} has {text}, which could be month first or day first, and {why}. "
            "Say --dates mdy or --dates dmy."
        )

    @cached_property
    def _orders(self) -> set[DateOrder]:
        """The orders of day and month that the file's dates show."""
        texts = {text for _, text in self._table.texts(_DATE_FIELDS)} | {*self._table.title_dates}
        shown = {order for text in texts for part in text.split(";") if (order := date_order_of(part.strip()))}
        if not shown:  # A column that this kind of file has no use for, such as maturities, is written the same way.
            others = (*self._table.download_dates, *filter(DATE_IN_TEXT.fullmatch, self._table.sample_texts()))
            shown = {order for text in others if (order := date_order_of(text))}
        if shown or not (last := self._last_day):
            return shown
        possible = {order for order in _ORDERS if not any(self._is_after(last, text, order) for text in texts)}
        return possible if len(possible) == 1 else set()

    @cached_property
    def _order_of_months(self) -> DateOrder | None:
        """The order in which dates such as 1/1/26, 2/1/26 and 3/1/26 are not all in one month."""
        parts = [re.split("[-/.]", text) for _, text in self._table.texts(["date"])]
        firsts, seconds = ({part[at].lstrip("0") for part in parts if len(part) > 2} for at in (0, 1))
        if len(firsts) > 1 and seconds == {"1"}:
            return "mdy"
        return "dmy" if len(seconds) > 1 and firsts == {"1"} else None

    def _is_after(self, day: date, text: str, order: DateOrder) -> bool:
        try:
            return day_in(parse_when(text, lambda _: order, self._last_year, None, NEW_YORK)) > day
        except Unreadable:
            return False

    def _small_decimal_mark(self, digits: str) -> DecimalMark:
        """No price or rate has thousands, so 99,125 has a decimal comma, unless the file uses points."""
        if "." in digits or self._options.decimal == "point":
            return "point"
        points_only = not self._options.decimal and self._decimal_marks == {"point"}
        return "point" if points_only else "comma"

    def _large_decimal_mark(self, field: str, usual: str, digits: str) -> DecimalMark:
        """Returns the decimal mark of a size or a spread. `usual` is the separator that a US file would have there."""
        if self._options.decimal:
            return self._options.decimal
        if len(self._decimal_marks) == 1:
            return next(iter(self._decimal_marks))
        if usual in digits and not self._decimal_marks:
            return "point"
        raise UsageError(
            f"{self._name(field)} has {digits}, which could have decimals or thousands. "
            "Name the file's decimal mark with --decimal point or --decimal comma."
        )

    @cached_property
    def _decimal_marks(self) -> set[DecimalMark]:
        """The decimal marks that the file's numbers show."""
        small = [*_PRICE_AND_RATE_FIELDS, *filter(self._table.layout.in_series, self._table.columns)]
        marks: set[DecimalMark] = set()
        for field, text in islice(self._table.texts([*small, *SIZES, "spread"]), 10 * _SAMPLE_CELLS):
            digits = split_number(text)[1]
            # A price of 99,125 shows its mark as 99,1250 would. But 1,025 may be in dollars a bond.
            if field in small and not digits.startswith("1,"):
                digits += "0" * (digits[-4:-3] in (",", "."))
            if shown := decimal_mark_of(digits):
                marks.add(shown)
        return marks
