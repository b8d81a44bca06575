"""Files of positions and of trades."""

import re
from collections import Counter
from collections.abc import Callable
from datetime import datetime
from decimal import Decimal

from bot.importers.as_of import AS_OF_FIELDS, AsOfReader, Stamp, shown
from bot.importers.columns import COST_HEADING, IDENTIFIERS, LAST_TRADE_TIME_HEADINGS, TRADE_TIME_HEADINGS, BondLayout
from bot.importers.identifiers import IdReader
from bot.importers.non_bonds import NonBonds
from bot.importers.notation import Notation
from bot.importers.options import BondTable
from bot.importers.tabular.cells import Unreadable, free_text, keyword, plain, trimmed, word_of
from bot.importers.tabular.dates import When
from bot.importers.tabular.repeats import Repeats
from bot.importers.tabular.table import FIRST_ROWS, NotARecord, Parser, Values, require
from bot.model.errors import Failure
from bot.model.trades import Holding, Side, Trade

_EDIT_TIME_HEADINGS = ("last update", "last updated", "last update dt", "px dt", *LAST_TRADE_TIME_HEADINGS)
POSITIONS = BondLayout(
    "positions",
    (*IDENTIFIERS, "face", "price", "available", "side", "detail", *AS_OF_FIELDS),
    (IDENTIFIERS, ("face",)),
    ignored_headings=(*TRADE_TIME_HEADINGS, "trade time", "close date", *_EDIT_TIME_HEADINGS),
    other_tables=("transaction type",),
)
TRADES = BondLayout(
    "trades",
    ("trade_id", *IDENTIFIERS, "side", "face", "price", "status", *AS_OF_FIELDS),
    (("trade_id",), IDENTIFIERS, ("side",), ("face",), ("price",), ("time", "as_of")),
    ignored_headings=_EDIT_TIME_HEADINGS,
    headings={"time": ",".join([*BondLayout.words["time"], "date time"])},
)

_SIDES = {Side.BID: "buy b bid bought bot purchase long l", Side.OFFER: "sell s offer sold sld sale short sellshort"}
_CANCELLED = re.compile(r"(?i)\b(cancel|cxl|void|bust|reject|delet)")

Resolve = Callable[[str], str]
"""Returns the store's `Bond.id` for an identifier."""


def read_positions(
    table: BondTable, now: datetime, allow_dummies: bool, resolve: Resolve, known: Callable[[str], bool]
) -> tuple[list[Holding], datetime | None]:
    """Returns the holdings and the file's time, if any. A bond on several rows, as with lots, gets their sum."""
    notation, id_reader = Notation(table, now), IdReader(table, allow_dummies)
    dates = AsOfReader(table, notation, now)
    lots: dict[str, list[Holding]] = {}
    rows: Counter[str] = Counter()
    own_dates: set[When] = set()
    parsers: dict[str, Parser] = {"price": notation.price("price"), "side": _side}
    parsers |= {field: notation.size(field) for field in ("face", "available")}
    readers = {field: table.cell_reader(field, parse) for field, parse in parsers.items()}

    non_bonds = NonBonds(table)
    has_summaries = any(word_of(text) == "summary" for _, text in table.texts(["detail"]))

    def build(texts: Values) -> Holding:
        # The bond comes first, so that one with an unreadable lot is not set from its other lots alone.
        bond_id = non_bonds.bond_of(lambda: resolve(id_reader.pop_ids(texts)[0]), known)
        if has_summaries and word_of(texts.get("detail", "")) == "lot":
            raise NotARecord("it is a lot, which its summary row includes")
        rows[bond_id] += 1
        values = {field: read(texts[field]) for field, read in readers.items() if field in texts}
        face = signed_face(values)
        own_dates.update(filter(None, [dates.own(texts)]))
        available = max(values["available"], 0) if "available" in values else None
        if plain(table.cell("available")).strip() == "-":  # A dash is zero in a spreadsheet's accounting format.
            available = 0
        return Holding(bond_id, face, values.get("price"), available)

    for lot in table.read({}, build):
        lots.setdefault(lot.id, []).append(lot)
    lots = {bond_id: group for bond_id, group in lots.items() if len(group) == rows[bond_id]}
    if table.first_lost and not table.options.partial:
        raise Failure(
            f"Line {table.first_lost.line} cannot be read: {table.first_lost.cause}. A bond left out goes to zero, "
            "so nothing was loaded. Correct the row, or add --partial to set only the bonds that can be read."
        )
    if several := [bond_id for bond_id, group in lots.items() if len(group) > 1]:
        table.warnings.append(f"Bonds on several rows got their sum: {len(several):,}, such as {several[0]}.")
    warn_of_counts([lot.face for group in lots.values() for lot in group], table)
    _warn_of_unread_cost(table)
    stamp = _time_of_positions(own_dates, dates)
    if stamp == (now, True):
        table.warnings.append(
            "The file has today's date and no time, so it counts as of now, with today's fills in it. "
            "A start-of-day file needs a time, such as --as-of 07:00."
        )
    holdings = [_sum_lots(group) for group in lots.values()]
    table.first_rows = [*holdings[:FIRST_ROWS]]
    return holdings, stamp.as_of if stamp else None


def read_trades(
    table: BondTable, now: datetime, allow_dummies: bool, resolve: Resolve, known: Callable[[str], bool]
) -> list[Trade]:
    notation, id_reader, repeats = Notation(table, now), IdReader(table, allow_dummies), Repeats()
    dates, non_bonds = AsOfReader(table, notation, now), NonBonds(table)

    def build(values: Values) -> Trade:
        bond_id = non_bonds.bond_of(lambda: resolve(id_reader.pop_ids(values)[0]), known)
        refuse_if_cancelled(values)
        require(values, "trade_id", "side", "face", "price")
        face, time = abs(signed_face(values)), dates.stamp(dates.own(values)).as_of
        trade = Trade(values["trade_id"], bond_id, values["side"], face, values["price"], time)
        repeats.check(f"trade {trade.trade_id}", trade.trade_id, trade)
        return trade

    parsers: dict[str, Parser] = {"trade_id": _trade_id, "side": _side, "status": free_text}
    parsers |= {"face": notation.size("face"), "price": notation.price("price")}
    trades = list(table.read(parsers, build))
    warn_of_counts([trade.face for trade in trades], table)
    return trades


def refuse_if_cancelled(values: Values) -> None:
    """Skips a row for a trade that its status says was cancelled."""
    if _CANCELLED.search(values.get("status", "")):
        raise Unreadable(f'its status is "{values["status"][:60]}"')


def warn_of_counts(faces: list[int], table: BondTable) -> None:
    """Warns if the faces look like numbers of bonds, which is how brokers and the venue count."""
    if 2 * sum(0 < abs(face) < 1000 for face in faces) > sum(map(bool, faces)):
        heading = table.columns["face"].heading
        table.warnings.append(
            f'"{heading}" is taken as dollars of face, and most of it is under 1,000. '
            f'If it counts bonds, head the column "{heading} (000s)".'
        )


def _warn_of_unread_cost(table: BondTable) -> None:
    """A broker's file has both the market's price and our cost, and a position's `price` is the cost."""
    if "price" in table.columns and not table.is_mapped("price") and (costs := table.overlooked(COST_HEADING)):
        table.warnings.append(
            f'"{table.columns["price"].heading}" is taken as our average cost, and "{costs[0]}" is not read. '
            f'If that is the cost, in percent of face, say --map "price={costs[0]}".'
        )


def _trade_id(text: str) -> str:
    """Undoes what spreadsheets do to numbers, since a trade that came back under another id would be booked twice."""
    if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", text):
        raise Unreadable("has lost digits to a spreadsheet: save the column as text")
    return whole[1] if (whole := re.fullmatch(r"0*(\d{1,40}?)([.,]0+)?", text)) else free_text(text)


def _side(text: str) -> Side:
    return keyword(text, _SIDES, "is neither buy nor sell")


def signed_face(values: Values) -> int:
    """Returns the row's face, which is negative for a sale or a short position."""
    if "face" not in values:
        raise Unreadable("it has no face")
    face: int = values["face"]
    if values.get("side") is Side.BID and face < 0:
        raise Unreadable("its side and the sign of its face disagree")
    return -abs(face) if values.get("side") is Side.OFFER else face


def _sum_lots(lots: list[Holding]) -> Holding:
    if len(lots) == 1:
        return lots[0]
    face = sum(lot.face for lot in lots)
    price = available = None
    same_side = [lot for lot in lots if lot.face * face > 0]
    if same_side and all(lot.price for lot in same_side):
        cost = sum((lot.face * lot.price for lot in same_side if lot.price), Decimal(0))
        price = trimmed(round(cost / sum(lot.face for lot in same_side), 8))
    if any(lot.available is not None for lot in lots):
        available = max(sum(lot.face if lot.available is None else lot.available for lot in lots), 0)
    return Holding(lots[0].id, face, price, available)


def _time_of_positions(own_dates: set[When], dates: AsOfReader) -> Stamp | None:
    if len(own_dates) > 1:
        first, second, *_ = sorted(map(shown, own_dates))
        raise Failure(
            f"Positions are as of one time, and these rows have {first} and {second}. "
            "Keep one, or ignore the column with --map as_of= if it dates something else."
        )
    own = own_dates.pop() if own_dates else dates.title
    try:
        return dates.stamp(own) if own or dates.given else None
    except Unreadable as error:
        raise Failure(f"The file's date {error}. Correct it, or check this machine's clock.") from None
