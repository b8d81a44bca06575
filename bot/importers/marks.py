"""Files of marks."""

import re
from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal

from bot.importers.as_of import AS_OF_FIELDS, AsOfReader, is_later
from bot.importers.bond_kinds import BILL_CUSIPS
from bot.importers.columns import (
    IDENTIFIERS,
    LAST_TRADE_HEADINGS,
    LAST_TRADE_TIME_HEADINGS,
    SIDE_HEADING,
    TIME_HEADING,
    BondLayout,
)
from bot.importers.holdings import refuse_if_cancelled
from bot.importers.identifiers import IdReader
from bot.importers.notation import Notation
from bot.importers.options import BondTable
from bot.importers.quote_sides import QuoteSides, mid_of
from bot.importers.tabular.cells import Unreadable, free_text, word_of
from bot.importers.tabular.dates import When
from bot.importers.tabular.layout import quoted_list
from bot.importers.tabular.repeats import Repeats
from bot.importers.tabular.table import FIRST_ROWS, Parser, Values
from bot.model.errors import UsageError
from bot.model.reference import Mark, name_key

_PRICES = ("price", "bid", "offer")
_YIELDS = ("yield", "bid_yield", "offer_yield")
_LEVELS = (*_PRICES, *_YIELDS, "spread")
_NARROW_SPREAD_BP = 5
_MIN_BILL_PRICE = 50
"""Bills are quoted by their discount rate, which vendors put in the column of prices."""
_NOT_A_CLEAN_PRICE = re.compile(r"(?i)\b(dirty|full|yield|yld|spread|discount)\b")
LAYOUT = BondLayout(
    "marks",
    (*IDENTIFIERS, *_LEVELS, *AS_OF_FIELDS, "source", "curve", "benchmark", "quote_side", "status"),
    (IDENTIFIERS, _LEVELS),
)

Level = tuple[Decimal | None, Decimal | None, Decimal | None]
"""A price, a yield and a spread, of which one is set."""


def read_marks(table: BondTable, now: datetime, allow_dummies: bool) -> Iterator[Mark]:
    doubt = _choose_levels(table)
    reader = _MarkReader(table, now, allow_dummies)
    yield from filter(None, table.read({"source": free_text}, reader.build))
    yield from reader.finish()
    if doubt and table.skipped:
        table.warnings.append(doubt)


def _choose_levels(table: BondTable) -> str | None:
    """Leaves unread the columns that are not the middle of the market, and refuses a file that has no other.

    It returns why a yield is not read, if one is not.
    """
    columns = table.columns
    if {"bid", "offer"} <= columns.keys():  # A bond's last trade may be weeks old.
        table.ignore("price", LAST_TRADE_HEADINGS)
    if "price" not in columns or word_of(columns["price"].heading) not in map(word_of, LAST_TRADE_HEADINGS):
        table.ignore("as_of", LAST_TRADE_TIME_HEADINGS)
    if {"bid_yield", "offer_yield"} <= columns.keys():
        one_side = None
    else:
        lone_price = "price" not in columns and len(columns.keys() & {"bid", "offer"}) == 1
        sides = ("bid_yield", "offer_yield", *(("bid", "offer") if lone_price else ()))
        one_side = next((columns[field].heading for field in sides if field in columns), None)
    doubt = None
    heading = columns["yield"].heading if "yield" in columns and not table.is_mapped("yield") else None
    if one_side and heading and "mid" not in word_of(heading):
        del columns["yield"]
        doubt = (
            f'"{heading}" stands beside "{one_side}", so it is taken for one side\'s and is not read. '
            f'If it is the middle, say --map "yield={heading}".'
        )
    pairs = ({"price"}, {"bid", "offer"}, {"yield"}, {"bid_yield", "offer_yield"}, {"spread"})
    if not any(fields <= columns.keys() for fields in pairs):
        field = next(field for field in _LEVELS if field in columns)
        raise UsageError(
            f'"{columns[field].heading}" is one side of the market, and a mark is the middle. Add the other side, or '
            f'say --map "{"price" if field in _PRICES else "yield"}={columns[field].heading}" to use it as it is. '
            f"{doubt or ''}".strip()
        )
    return doubt


class _MarkReader:
    """Turns rows into marks, and keeps what the warnings at the end of the file need."""

    def __init__(self, table: BondTable, now: datetime, allow_dummies: bool) -> None:
        notation = Notation(table, now)
        self._table, self._ids, self._repeats = table, IdReader(table, allow_dummies), Repeats()
        self._dates = AsOfReader(table, notation, now, has_history=True)
        self._dates.require()
        # A cell is read only when its turn comes: rubbish in a yield column is no reason to refuse a price.
        parsers: dict[str, Parser] = {field: notation.price(field) for field in _PRICES}
        parsers |= {field: notation.rate(field) for field in _YIELDS} | {"spread": notation.spread}
        self._parsers = {field: table.cell_reader(field, parsers[field]) for field in _LEVELS if field in table.columns}
        self._sides = QuoteSides(table)
        self._newest: dict[tuple[str, str], When] = {}
        self._yields_used, self._unused = set[str](), set[str]()
        self._widest, self._beside_one_side = Decimal(0), 0

    def build(self, values: Values) -> Mark | None:
        """Returns the row's mark, or None for a row that is one side of a quote and waits for the other."""
        dates = self._dates
        bond_id, source = self._ids.pop_ids(values)[0], values.get("source")
        if "status" in values:
            refuse_if_cancelled(values)
        price, yield_, spread = self._level(values)
        if price and price < _MIN_BILL_PRICE and bond_id.startswith(BILL_CUSIPS, len("US")):
            raise Unreadable(f"{price} is too low for a bill's price: if it is a discount rate, give the price")
        as_of, closing = dates.stamp(own := dates.own(values))
        curve = benchmark = None
        if spread is not None:
            self._widest = max(self._widest, abs(spread))
            curve = values["curve"].lower() if "curve" in values else None
            benchmark = self._benchmark(values)
        elif "curve" in values or "benchmark" in values:
            self._unused.update(values.keys() & {"curve", "benchmark"})
        mark = Mark(bond_id, as_of, price, yield_, spread, curve, benchmark, source, closing)
        if label := values.get("quote_side"):
            if "price" in values and price and _NOT_A_CLEAN_PRICE.search(label):
                raise Unreadable(
                    f'its price is labelled "{label[:60]}", and a mark needs a clean price in percent of face'
                )
            if self._sides.take(label, mark, own):
                return None
        return self._checked(mark, own)

    def finish(self) -> Iterator[Mark]:
        """Yields the marks that come of two rows each, and then adds the warnings."""
        for mark in self._sides.mids(self._checked):
            self._table.first_rows = [*filter(None, self._table.first_rows), mark][:FIRST_ROWS]
            yield mark
        self._dates.finish()
        self._table.warnings += self._warnings()

    def _checked(self, mark: Mark, own: When | None) -> Mark:
        key = mark.id, name_key(mark.source)
        self._repeats.check(mark.id, (*key, own), mark)
        if self._dates.given and self._dates.by_row and own and self._dates.stamp(own) == self._dates.stamp(None):
            # Such rows all get one time, so only the newest may count.
            if is_later(self._newest.setdefault(key, own), own):
                raise Unreadable(f"an earlier row has a newer mark for {mark.id}")
            self._newest[key] = own
        return mark

    def _level(self, values: Values) -> Level:
        """Returns the first that the row has of a price, a mid price, a yield, a mid yield and a spread."""
        parsers = self._parsers

        def level(field: str) -> Decimal | None:
            return parsers[field](values[field]) if field in values else None

        if price := level("price"):
            return price, None, None
        bid, offer = level("bid"), level("offer")
        if bid and offer:
            return mid_of(bid, offer, is_price=True), None, None
        # Zero is how vendors say "none", and taken at its word it would put the bond far above par.
        if yield_ := level("yield"):
            self._yields_used.add("yield")
            self._beside_one_side += bool(bid or offer)
            return None, yield_, None
        bid_yield, offer_yield = level("bid_yield"), level("offer_yield")
        if bid_yield and offer_yield:
            self._yields_used.update(_YIELDS[1:])
            return None, mid_of(bid_yield, offer_yield, is_price=False), None
        if (spread := level("spread")) is not None and (spread or values.keys().isdisjoint(_LEVELS[:-1])):
            return None, None, spread
        has_one_side = bid or offer or bid_yield or offer_yield
        raise Unreadable("it has one side of the market, and so no mid" if has_one_side else "it has no price")

    def _benchmark(self, values: Values) -> str | None:
        try:
            return self._ids.bond_id_of(values["benchmark"]) if "benchmark" in values else None
        except Unreadable as error:
            raise Unreadable(f"benchmark: {error}") from None

    def _unread_sides(self) -> list[str]:
        """Returns the unread headings that speak of one side of the market, unless the yield is known for a mid."""
        table = self._table
        is_mid = table.is_mapped("yield") or "mid" in word_of(table.columns["yield"].heading)
        return [] if is_mid else table.overlooked(SIDE_HEADING)

    def _warnings(self) -> Iterator[str]:
        columns = self._table.columns
        for field in sorted(self._unused):
            yield (
                f'"{columns[field].heading}" counts only in rows whose mark is a spread. '
                "A price or a yield follows the curve that [fair_value] sets for its product."
            )
        for heading in (columns[field].heading for field in _YIELDS if field in self._yields_used):
            if "ytm" in word_of(heading) or "tomat" in word_of(heading):
                yield f'"{heading}" is taken as the yield to worst, which is wrong for a callable bond.'
        if self._beside_one_side:
            yield (
                f'Rows with a price on one side alone, whose mark is their "{columns["yield"].heading}": '
                f"{self._beside_one_side:,}. If that is the side's own yield, it is no mid: add --map yield="
            )
        elif "yield" in self._yields_used and (headings := self._unread_sides()):
            yield (
                f'"{columns["yield"].heading}" is taken as the middle of the market, beside {quoted_list(headings)}. '
                "If it is one side's yield, it is no mid, and these marks are wrong."
            )
        if 0 < self._widest < _NARROW_SPREAD_BP and not (column := columns["spread"]).unit:
            yield (
                f'"{column.heading}" is taken as basis points, and the widest is {self._widest}. '
                f'If they are percent, head the column "{column.heading} (%)" and load the file again.'
            )
        if not self._dates.by_row and (headings := self._table.overlooked(TIME_HEADING)):
            yield (
                f"Columns that may date the prices, and were not read: {quoted_list(headings)}. "
                "If one does, name it with --map as_of=COLUMN, so that an old price does not pass for a new one."
            )
