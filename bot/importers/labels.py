"""The cells that describe a row in words, which may be in any number of columns: its types, names and tickers."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from operator import itemgetter

from bot.importers.columns import NAME_HEADING, TICKER_HEADING, TYPE_HEADING
from bot.importers.options import BondTable
from bot.importers.tabular.cells import text_of

Texts = tuple[str, ...]


class Labels:
    """Each of its functions returns some of the filled cells of the row that the table is reading."""

    def __init__(self, table: BondTable) -> None:
        self._table = table
        self.types = self._reader(
            table.search(TYPE_HEADING), "product", "security_type", "coupon_type", "maturity_type"
        )
        self.names = self._reader(table.search(NAME_HEADING), "description")
        self.tickers = self._reader(table.search(TICKER_HEADING))
        read = {column.place for field, column in table.columns.items() if field in ("product", "description")}
        self.other_places = sorted({*table.search(TYPE_HEADING), *table.search(NAME_HEADING)} - read)
        self.others = self._reader(self.other_places)
        """The types and names other than the product and the description, which most files lack."""

    def _reader(self, found: Iterable[int], *fields: str) -> Callable[[], Texts]:
        table = self._table
        own = [table.columns[field].place for field in fields if field in table.columns]
        if not (places := list(dict.fromkeys([*own, *found]))):
            return tuple
        cells = itemgetter(*places, places[0])  # The repeat makes it return a tuple even for one place.
        cleaned = lru_cache(1 << 12)(lambda raw: tuple(filter(None, map(text_of, raw[:-1]))))
        return lambda: cleaned(cells(table.row))
