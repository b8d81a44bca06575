"""The middle of a market, and files that give a bond's bid and its offer on separate rows."""

from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import NamedTuple

from msgspec import structs

from bot.importers.notation import day_in
from bot.importers.options import BondTable
from bot.importers.tabular.cells import Unreadable, trimmed, word_of
from bot.importers.tabular.dates import When
from bot.model.reference import Mark, name_key

_SIDES = {"bid": "bid", "ask": "offer", "offer": "offer"}


class _Quote(NamedTuple):
    """A row that is one side of the market. `own` is its own date or time, if it has one."""

    line: int
    mark: Mark
    own: When | None


def mid_of(bid: Decimal, offer: Decimal, is_price: bool) -> Decimal:
    """Returns the middle of two prices, yields or spreads, and refuses a crossed market."""
    if is_price and bid > offer:
        raise Unreadable(f"its bid of {bid} is above its offer of {offer}")
    if not is_price and bid < offer:
        raise Unreadable(f"its bid yields {bid}, which is less than its offer at {offer}")
    return trimmed((bid + offer) / 2)


class QuoteSides:
    """Collects the rows that are bids or offers. Of each side it keeps the latest, and among those the best."""

    def __init__(self, table: BondTable) -> None:
        self._table = table
        self._markets: dict[tuple[object, ...], dict[str, _Quote]] = {}

    def take(self, label: str, mark: Mark, own: When | None) -> bool:
        """Keeps the row if its label says that it is a bid or an offer, and returns whether it did."""
        if (side := _SIDES.get(word_of(label))) is None:
            return False
        market = mark.id, name_key(mark.source), own and day_in(own), _field_of(mark), mark.curve, mark.benchmark
        sides = self._markets.setdefault(market, {})
        quote = _Quote(self._table.line, mark, own)
        if rival := sides.get(side):
            quote, worse = sorted((rival, quote), key=lambda each: _rank(each, side), reverse=True)
            self._table.skip(worse.line, f"line {quote.line} has a later or a better {side} for {mark.id}")
        sides[side] = quote
        return True

    def mids(self, checked: Callable[[Mark, When | None], Mark]) -> Iterator[Mark]:
        """Yields the middle of each market, as of its older side, and lists the rows that give none as skipped."""
        for sides in self._markets.values():
            try:
                if len(sides) < 2:
                    raise Unreadable(
                        f"this {next(iter(sides))} has no other side, and so no mid: to use it, add --map quote_side="
                    )
                older = min(sides.values(), key=lambda quote: quote.mark.as_of)
                field = _field_of(older.mark)
                mid = mid_of(getattr(sides["bid"].mark, field), getattr(sides["offer"].mark, field), field == "price")
                yield checked(structs.replace(older.mark, **{field: mid}), older.own)
            except Unreadable as error:
                for quote in sides.values():
                    self._table.skip(quote.line, str(error))


def _field_of(mark: Mark) -> str:
    return "price" if mark.price else "yield_" if mark.yield_ else "spread"


def _rank(quote: _Quote, side: str) -> tuple[str, Decimal]:
    """The best bid has the highest price or the lowest yield. Times are in UTC, so their texts sort as they do."""
    level: Decimal = getattr(quote.mark, field := _field_of(quote.mark))
    return str(quote.own), level if (side == "bid") == (field == "price") else -level
