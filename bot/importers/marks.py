"""Files of marks."""

from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal

from bot.importers.as_of import AS_OF_FIELDS, AsOfReader, is_later
from bot.importers.columns import IDENTIFIERS, LAST_TRADE_HEADINGS, BondLayout
from bot.importers.identifiers import IdReader
from bot.importers.notation import Notation
from bot.importers.options import BondTable
from bot.importers.tabular.cells import Unreadable, free_text, trimmed, word_of
from bot.importers.tabular.dates import When
from bot.importers.tabular.repeats import Repeats
from bot.importers.tabular.table import Parser, Values
from bot.model.errors import UsageError
from bot.model.reference import Mark, name_key

_LEVELS = ("price", "bid", "offer", "yield", "spread")
_NARROW_SPREAD_BP = 5
LAYOUT = BondLayout(
    "marks", (*IDENTIFIERS, *_LEVELS, *AS_OF_FIELDS, "source", "curve", "benchmark"), (IDENTIFIERS, _LEVELS)
)


def read_marks(table: BondTable, now: datetime, allow_dummies: bool) -> Iterator[Mark]:
    levels = table.columns.keys() & {*_LEVELS}
    if levels in ({"bid"}, {"offer"}):
        heading = table.columns[levels.pop()].heading
        raise UsageError(
            f'"{heading}" is one side of the market, and a mark is the middle. Add the other side, '
            f'or say --map "price={heading}" to use it as it is.'
        )
    if levels >= {"bid", "offer"}:  # A bond's last trade may be weeks old.
        table.ignore("price", LAST_TRADE_HEADINGS)
    notation, id_reader, repeats = Notation(table, now), IdReader(table, allow_dummies), Repeats()
    dates = AsOfReader(table, notation, now)
    dates.require()
    newest: dict[tuple[str, str], When] = {}
    # A cell is read only when its turn comes: rubbish in a yield column is no reason to refuse a price.
    level_parsers = _level_parsers(table, notation)
    by_yield, widest, unused = False, Decimal(0), set[str]()

    def build(values: Values) -> Mark:
        nonlocal by_yield, widest
        bond_id, source = id_reader.pop_ids(values)[0], values.get("source")
        price, yield_, spread = _level(values, level_parsers)
        as_of, closing = dates.stamp(own := dates.own(values))
        curve = benchmark = None
        if spread is not None:
            widest = max(widest, abs(spread))
            curve = values["curve"].lower() if "curve" in values else None
            benchmark = _benchmark(values, id_reader)
        elif "curve" in values or "benchmark" in values:
            unused.update(values.keys() & {"curve", "benchmark"})
        mark = Mark(bond_id, as_of, price, yield_, spread, curve, benchmark, source, closing)
        key = bond_id, name_key(source)
        repeats.check(bond_id, (*key, own), mark)
        if dates.given and dates.by_row and own:  # They all get one time, so only the newest may count.
            if is_later(newest.setdefault(key, own), own):
                raise Unreadable(f"an earlier row has a newer mark for {bond_id}")
            newest[key] = own
        by_yield |= yield_ is not None
        return mark

    yield from table.read({"source": free_text}, build)
    for field in sorted(unused):
        table.warnings.append(
            f'"{table.columns[field].heading}" counts only in rows whose mark is a spread. '
            "A price or a yield follows the curve that [fair_value] sets for its product."
        )
    if by_yield and word_of(heading := table.columns["yield"].heading).startswith(("ytm", "yieldtomat")):
        table.warnings.append(f'"{heading}" is taken as the yield to worst, which is wrong for a callable bond.')
    if 0 < widest < _NARROW_SPREAD_BP and not (column := table.columns["spread"]).unit:
        table.warnings.append(
            f'"{column.heading}" is taken as basis points, and the widest is {widest}. '
            f'If they are percent, head the column "{column.heading} (%)" and load the file again.'
        )


def _level_parsers(table: BondTable, notation: Notation) -> dict[str, Parser]:
    parsers: dict[str, Parser] = {field: notation.price(field) for field in ("price", "bid", "offer")}
    parsers |= {"yield": notation.rate("yield"), "spread": notation.spread}
    return {field: table.cell_reader(field, parsers[field]) for field in _LEVELS if field in table.columns}


def _level(values: Values, parsers: dict[str, Parser]) -> tuple[Decimal | None, Decimal | None, Decimal | None]:
    """Returns the price, the yield and the spread, of which only the first that the row has is set."""

    def level(field: str) -> Decimal | None:
        return parsers[field](values[field]) if field in values else None

    if price := level("price"):
        return price, None, None
    bid, offer = level("bid"), level("offer")
    if bid and offer:
        if bid > offer:
            raise Unreadable(f"its bid of {bid} is above its offer of {offer}")
        return trimmed((bid + offer) / 2), None, None
    # Zero is how vendors say "none", and taken at its word it would put the bond far above par.
    if yield_ := level("yield"):
        return None, yield_, None
    if (spread := level("spread")) is not None and (spread or values.keys().isdisjoint(_LEVELS[:-1])):
        return None, None, spread
    raise Unreadable("it has one side of the market, and so no mid" if bid or offer else "it has no price")


def _benchmark(values: Values, id_reader: IdReader) -> str | None:
    try:
        return id_reader.bond_id_of(values["benchmark"]) if "benchmark" in values else None
    except Unreadable as error:
        raise Unreadable(f"benchmark: {error}") from None
