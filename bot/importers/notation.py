"""Numbers and dates as one particular file writes them.

A cell that could be read two ways is settled by the rest of the file, or else by a flag. It is never guessed.
"""

from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import cache, cached_property
from itertools import islice

from bot.bonds.calendar import NEW_YORK, day_of
from bot.importers.options import DateOrder, DecimalMark
from bot.importers.tabular.cells import Unreadable, decimal_of, mark_shown, split_number, thirty_seconds_of, trimmed
from bot.importers.tabular.dates import When, day_in, order_shown, when_of
from bot.importers.tabular.layout import SIZES, split_unit, years_of
from bot.importers.tabular.table import Table
from bot.model.errors import UsageError

MAX_PRICE = 300
MAX_RATE = 100
MAX_FACE = 10**12

_DATES = ("as_of", "time", "settle", "maturity", "dated", "first_coupon", "last_coupon", "call_date", "calls")
_SMALL = ("coupon", "price", "bid", "offer", "yield", "call_price", "issue_price", "factor")
_TIMES = {"": 1, "k": 1000, "m": 1000, "mm": 10**6, "mn": 10**6, "mio": 10**6, "bn": 10**9}
_ORDERS: tuple[DateOrder, ...] = ("mdy", "dmy")
_SAMPLE = 5000

Number = Callable[[str], Decimal]


class Notation:
    """Each method gives the parser for a column."""

    def __init__(self, table: Table, now: datetime, all_past: bool = False) -> None:
        """`all_past` rules out an order of day and month that would put any date in the future."""
        self._table, self._options, self._year = table, table.options, now.year
        self._last_day = day_of(now) + timedelta(days=1) if all_past else None

    def price(self, *fields: str, most: int = MAX_PRICE) -> Callable[[str], Decimal | None]:
        """Zero is how vendors say that there is no price."""

        def read(text: str) -> tuple[Decimal, str]:
            sign, digits, unit = split_number(text)
            if unit not in ("", "%"):
                raise Unreadable("is not a price")
            return sign * (thirty_seconds_of(digits) or decimal_of(digits, self._mark_of_small)), unit

        scale = cache(lambda: self._scale(fields, read, lambda price: price < 2, ceiling=3))

        def parse(text: str) -> Decimal | None:
            price, unit = read(text)
            price *= 1 if unit else scale()
            if not 0 <= price <= most:
                raise Unreadable(f"is not a price between 0 and {most} percent of face")
            return trimmed(price) or None

        return parse

    def rate(self, *fields: str) -> Number:
        """A coupon or a yield, in percent."""

        def read(text: str) -> tuple[Decimal, str]:
            sign, digits, unit = split_number(text)
            if (unit := unit or self._unit(fields[0])) not in ("", "%", "bp", "bps"):
                raise Unreadable("is not a rate")
            return sign * decimal_of(digits, self._mark_of_small), unit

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
        """In basis points."""
        sign, digits, unit = split_number(text)
        unit = unit or self._unit("spread")
        spread = sign * decimal_of(digits, self._mark_of_large("spread", "."))
        spread *= 100 if unit == "%" else 1
        if unit not in ("", "%", "bp", "bps") or abs(spread) > 100 * MAX_RATE:
            raise Unreadable("is not a spread in basis points")
        return trimmed(spread)

    def size(self, field: str) -> Callable[[str], int]:
        """Face in dollars, less any cents. As on a bond desk, M is a thousand and MM a million."""

        def parse(text: str) -> int:
            sign, digits, unit = split_number(text)
            if (times := _TIMES.get(unit or self._unit(field))) is None:
                raise Unreadable("is not a size")
            if not unit and field in ("face", "available"):
                self._check_title_unit(field)
            face = times * decimal_of(digits, self._mark_of_small if unit else self._mark_of_large(field, ","))
            if face > MAX_FACE or (face < 1000 and face % 1):
                raise Unreadable("is not a face value in dollars")
            return sign * int(face)

        return parse

    def factor(self, text: str) -> float:
        sign, digits, unit = split_number(text)
        factor = decimal_of(digits, self._mark_of_small)
        if sign < 0 or unit not in ("", "%"):
            raise Unreadable("is not a factor")
        return float(factor / 100 if unit else factor)

    def day(self, field: str, ahead: bool = False) -> Callable[[str], date]:
        """`ahead` is for a maturity or a call, where the year 55 is 2055 and 96 is 2096."""
        return lambda text: day_in(when_of(text, self._order_for(field), 2099 if ahead else self._year + 10))

    def when(self, text: str, field: str, day: date | None = None) -> When:
        zone = UTC if self._unit(field) == "utc" else NEW_YORK
        return when_of(text, self._order_for(field), self._year + 10, day, zone)

    def _unit(self, field: str) -> str:
        return self._table.columns[field].unit if field in self._table.columns else ""

    def _check_title_unit(self, field: str) -> None:
        """The title may speak of market values alone, and a wrong guess is out a thousandfold."""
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
        """100 for a column of fractions, where 0.0425 stands for 4.25, and otherwise 1."""
        bare = []
        for field, text in islice(self._table.texts(fields), _SAMPLE):
            try:
                value, unit = read(text)
            except Unreadable:
                continue
            if value > 0 and not unit:
                bare.append((value, field, text))
        if not bare:
            return 1
        middle, field, text = sorted(bare)[len(bare) // 2]
        if self._options.rates:
            return 100 if self._options.rates == "fraction" and middle < ceiling else 1
        if too_small(middle):
            raise UsageError(
                f"{self._name(field)} has values such as {text}. Is that {trimmed(middle)}% or "
                f"{trimmed(100 * middle)}%? Say --rates percent or --rates fraction."
            )
        return 1

    def _order_for(self, field: str) -> Callable[[str], DateOrder]:
        def order(text: str) -> DateOrder:
            if self._options.dates:
                return self._options.dates
            if len(self._orders) == 1:
                return next(iter(self._orders))
            why = "the file has dates in both orders" if self._orders else "no other date in the file settles it"
            raise UsageError(
                f"{self._name(field)} has {text}, which could be month first or day first, and {why}. "
                "Say --dates mdy or --dates dmy."
            )

        return order

    @cached_property
    def _orders(self) -> set[DateOrder]:
        texts = {text for _, text in self._table.texts(_DATES)} | {*self._table.title_dates}
        shown = {order for text in texts for part in text.split(";") if (order := order_shown(part.strip()))}
        if shown or not (last := self._last_day):
            return shown
        possible = {order for order in _ORDERS if not any(self._is_after(last, text, order) for text in texts)}
        return possible if len(possible) == 1 else set()

    def _is_after(self, day: date, text: str, order: DateOrder) -> bool:
        try:
            return day_in(when_of(text, lambda _: order, self._year + 10)) > day
        except Unreadable:
            return False

    def _mark_of_small(self, digits: str) -> DecimalMark:
        """No price or rate has thousands, so 99,125 has a decimal comma, unless the file uses points."""
        if "." in digits or self._options.decimal == "point":
            return "point"
        return "comma" if self._options.decimal or "point" not in self._marks or "comma" in self._marks else "point"

    def _mark_of_large(self, field: str, usual: str) -> Callable[[str], DecimalMark]:
        """`usual` is the sign that an American file would have in such a column, which needs no asking."""

        def mark(digits: str) -> DecimalMark:
            if self._options.decimal:
                return self._options.decimal
            if len(self._marks) == 1:
                return next(iter(self._marks))
            if usual in digits and not self._marks:
                return "point"
            raise UsageError(
                f"{self._name(field)} has {digits}, which could have decimals or thousands. "
                "Name the file's decimal mark with --decimal point or --decimal comma."
            )

        return mark

    @cached_property
    def _marks(self) -> set[DecimalMark]:
        small = [*_SMALL, *filter(years_of, self._table.columns)]
        marks: set[DecimalMark] = set()
        for field, text in islice(self._table.texts([*small, *SIZES, "spread"]), 10 * _SAMPLE):
            digits = split_number(text)[1]
            # A price of 99,125 shows its mark as 99,1250 would. But 1,025 may be in dollars a bond.
            if field in small and not digits.startswith("1,"):
                digits += "0" * (digits[-4:-3] in (",", "."))
            if shown := mark_shown(digits):
                marks.add(shown)
        return marks
