"""Lists of requests, for `rfobot preview`."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from bot.importers.columns import IDENTIFIERS, BondLayout
from bot.importers.holdings import signed_face
from bot.importers.identifiers import IdReader
from bot.importers.notation import Notation
from bot.importers.options import BondTable
from bot.importers.tabular.cells import keyword
from bot.importers.tabular.table import Parser, SkippedRow, Values, require
from bot.model.trades import Side

LAYOUT = BondLayout("requests", (*IDENTIFIERS, "side", "face"), (IDENTIFIERS, ("side",), ("face",)))

_SIDES = {Side.BID: "bid buy b bwic bidwanted", Side.OFFER: "offer ask sell s owic offerwanted"}


class PreviewRow(NamedTuple):
    """One RFO in the file given to `rfobot preview`, which shows what the bot would quote without sending it.

    The side is ours.
    """

    line: int
    id: str
    side: Side
    face: int


def read_rfo_list(table: BondTable, now: datetime, allow_dummies: bool) -> Iterator[PreviewRow | SkippedRow]:
    id_reader = IdReader(table, allow_dummies)

    def build(values: Values) -> PreviewRow:
        bond_id = id_reader.pop_ids(values)[0]
        require(values, "side", "face")
        return PreviewRow(table.line, bond_id, values["side"], abs(signed_face(values)))

    parsers: dict[str, Parser] = {"side": _side, "face": Notation(table, now).size("face")}
    return table.read_with_skips(parsers, build)


def _side(text: str) -> Side:
    return keyword(text, _SIDES, "is none of bid, buy, BWIC, offer, sell and OWIC")
