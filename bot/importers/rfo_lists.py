"""Lists of requests, for `rfobot preview`."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from bot.importers.columns import IDENTIFIERS, BondLayout
from bot.importers.identifiers import IdReader
from bot.importers.notation import Notation
from bot.importers.options import BondTable
from bot.importers.tabular.cells import Unreadable, word_of
from bot.importers.tabular.table import Parser, SkippedRow, Values
from bot.model.trades import Side

LAYOUT = BondLayout("requests", (*IDENTIFIERS, "side", "face"), (IDENTIFIERS, ("side",), ("face",)))

_SIDES = {
    **dict.fromkeys(("bid", "buy", "b", "bwic", "bidwanted"), Side.BID),
    **dict.fromkeys(("offer", "ask", "sell", "s", "owic", "offerwanted"), Side.OFFER),
}


class PreviewRow(NamedTuple):
    """One request in a list to be previewed. The side is ours."""

    line: int
    id: str
    side: Side
    face: int


def read_rfo_list(table: BondTable, now: datetime, allow_dummies: bool) -> Iterator[PreviewRow | SkippedRow]:
    id_reader = IdReader(table, allow_dummies)

    def build(values: Values) -> PreviewRow:
        bond_id = id_reader.pop_ids(values)[0]
        for field in ("side", "face"):
            if not values.get(field):
                raise Unreadable(f"it has no {field}")
        if values["face"] < 0 and values["side"] is Side.BID:
            raise Unreadable("its side and the sign of its face disagree")
        return PreviewRow(table.line, bond_id, values["side"], abs(values["face"]))

    parsers: dict[str, Parser] = {"side": _side, "face": Notation(table, now).size("face")}
    return table.read_with_skips(id_reader.parsers | parsers, build)


def _side(text: str) -> Side:
    if side := _SIDES.get(word_of(text)):
        return side
    raise Unreadable("is none of bid, buy, BWIC, offer, sell and OWIC")
