"""Files of positions and of trades."""

import re
from collections import Counter
from collections.abc import Callable
from datetime import datetime
from decimal import Decimal

from bot.importers import as_of as dating
from bot.importers.as_of import Dating, Stamp, shown
from bot.importers.identifiers import Identity
from bot.importers.notation import Notation
from bot.importers.tabular.cells import Unreadable, free_text, plain, trimmed, word_of
from bot.importers.tabular.dates import When
from bot.importers.tabular.layout import IDENTIFIERS, Layout
from bot.importers.tabular.repeats import Repeats
from bot.importers.tabular.table import Cash, Parser, Table, Values
from bot.model.errors import Failure
from bot.model.trades import Holding, Side, Trade

_EDITED = ("last update", "last updated")
POSITIONS = Layout(
    "positions",
    (*IDENTIFIERS, "face", "price", "available", "side", *dating.FIELDS),
    (IDENTIFIERS, ("face",)),
    shuns=("trade date", "trade time", "close date", *_EDITED),
)
TRADES = Layout(
    "trades",
    ("trade_id", *IDENTIFIERS, "side", "face", "price", "status", *dating.FIELDS),
    (("trade_id",), IDENTIFIERS, ("side",), ("face",), ("price",), ("time", "as_of")),
    shuns=_EDITED,
)

_SIDES = {
    Side.BID: ("buy", "b", "bid", "bought", "bot", "purchase", "long", "l"),
    Side.OFFER: ("sell", "s", "offer", "sold", "sld", "sale", "short", "sellshort"),
}
_UNDONE = re.compile(r"(?i)\b(cancel|cxl|void|bust|reject|delet)")

Resolve = Callable[[str], str]
"""From an identifier to the store's `Bond.id`."""


def read_positions(
    table: Table, now: datetime, dummies: bool, resolve: Resolve, known: Callable[[str], bool]
) -> tuple[list[Holding], datetime | None]:
    """With the file's time, if it has one. A bond on several rows, as with lots, gets their sum."""
    notation, identity = Notation(table, now), Identity(table, dummies)
    dates = Dating(table, notation, now)
    lots: dict[str, list[Holding]] = {}
    rows: Counter[str] = Counter()
    own_dates: set[When] = set()
    parsers: dict[str, Parser] = {"price": notation.price("price"), "side": _side}
    parsers |= {field: notation.size(field) for field in ("face", "available")}
    readers = {field: table.cell_reader(field, parse) for field, parse in parsers.items()}

    def build(texts: Values) -> Holding:
        # The bond comes first, so that one with an unreadable lot is not set from its other lots alone.
        bond_id = resolve(identity.take(texts)[0])
        if table.classed_as_cash() and not known(bond_id):  # Funds class their bills so too.
            raise Cash("it is cash")
        rows[bond_id] += 1
        values = {field: read(texts[field]) for field, read in readers.items() if field in texts}
        face = _signed_face(values)
        own_dates.update(filter(None, [dates.own(texts)]))
        available = max(values["available"], 0) if "available" in values else None
        if plain(table.cell("available")).strip() == "-":  # Zero in a spreadsheet's accounting format.
            available = 0
        return Holding(bond_id, face, values.get("price"), available)

    for lot in table.read(dict.fromkeys(table.columns, str), build):
        lots.setdefault(lot.id, []).append(lot)
    lots = {bond_id: own for bond_id, own in lots.items() if len(own) == rows[bond_id]}
    if table.lost and not table.options.partial:
        raise Failure(
            f"Line {table.lost.line} cannot be read: {table.lost.cause}. A bond left out goes to zero, "
            "so nothing was loaded. Correct the row, or add --partial to set only the bonds that can be read."
        )
    if several := [bond_id for bond_id, own in lots.items() if len(own) > 1]:
        table.warnings.append(f"Bonds on several rows got their sum: {len(several):,}, such as {several[0]}.")
    _warn_of_counts([lot.face for own in lots.values() for lot in own], table)
    stamp = _time_of_book(own_dates, dates)
    if stamp == (now, True):
        table.warnings.append(
            "The file has today's date and no time, so it counts as of now, with today's fills in it. "
            "A start-of-day file needs a time, such as --as-of 07:00."
        )
    return [_summed(own) for own in lots.values()], stamp.as_of if stamp else None


def read_trades(table: Table, now: datetime, dummies: bool, resolve: Resolve) -> list[Trade]:
    notation, identity, repeats = Notation(table, now), Identity(table, dummies), Repeats()
    dates = Dating(table, notation, now)

    def build(values: Values) -> Trade:
        bond_id = resolve(identity.take(values)[0])
        if _UNDONE.search(values.get("status", "")):
            raise Unreadable(f'its status is "{values["status"][:60]}"')
        for field in ("trade_id", "side", "face", "price"):
            if not values.get(field):
                raise Unreadable(f"it has no {field}")
        face, time = abs(_signed_face(values)), dates.stamp(dates.own(values)).as_of
        trade = Trade(values["trade_id"], bond_id, values["side"], face, values["price"], time)
        repeats.check(f"trade {trade.trade_id}", trade.trade_id, trade)
        return trade

    own: dict[str, Parser] = {"trade_id": _trade_id, "side": _side, "status": free_text}
    own |= {"face": notation.size("face"), "price": notation.price("price")}
    trades = list(table.read(identity.parsers | dates.parsers | own, build))
    _warn_of_counts([trade.face for trade in trades], table)
    return trades


def _warn_of_counts(faces: list[int], table: Table) -> None:
    """Brokers, and the venue itself, count in bonds of 1,000."""
    if 2 * sum(0 < abs(face) < 1000 for face in faces) > sum(map(bool, faces)):
        heading = table.columns["face"].heading
        table.warnings.append(
            f'"{heading}" is taken as dollars of face, and most of it is under 1,000. '
            f'If it counts bonds, head the column "{heading} (000s)".'
        )


def _trade_id(text: str) -> str:
    """A trade that comes back under another id would be booked twice."""
    if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", text):
        raise Unreadable("has lost digits to a spreadsheet: save the column as text")
    return whole[1] if (whole := re.fullmatch(r"0*(\d{1,40}?)([.,]0+)?", text)) else free_text(text)


def _side(text: str) -> Side:
    for side, words in _SIDES.items():
        if word_of(text) in words:
            return side
    raise Unreadable("is neither buy nor sell")


def _signed_face(values: Values) -> int:
    if "face" not in values:
        raise Unreadable("it has no face")
    face: int = values["face"]
    if values.get("side") is Side.BID and face < 0:
        raise Unreadable("its side and the sign of its face disagree")
    return -abs(face) if values.get("side") is Side.OFFER else face


def _summed(lots: list[Holding]) -> Holding:
    if len(lots) == 1:
        return lots[0]
    face = sum(lot.face for lot in lots)
    price = available = None
    alike = [lot for lot in lots if lot.face * face > 0]
    if alike and all(lot.price for lot in alike):
        cost = sum((lot.face * lot.price for lot in alike if lot.price), Decimal(0))
        price = trimmed(round(cost / sum(lot.face for lot in alike), 8))
    if any(lot.available is not None for lot in lots):
        available = max(sum(lot.face if lot.available is None else lot.available for lot in lots), 0)
    return Holding(lots[0].id, face, price, available)


def _time_of_book(own_dates: set[When], dates: Dating) -> Stamp | None:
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
