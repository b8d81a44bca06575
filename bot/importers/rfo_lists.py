"""Lists of requests, for `rfobot preview`."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from bot.importers.identifiers import Identity
from bot.importers.notation import Notation
from bot.importers.tabular.cells import Unreadable, word_of
from bot.importers.tabular.layout import IDENTIFIERS, Layout
from bot.importers.tabular.table import Parser, SkippedRow, Table, Values
from bot.model.trades import Side

LAYOUT = Layout("requests", (*IDENTIFIERS, "side", "face"), (IDENTIFIERS, ("side",), ("face",)))

_SIDES = {
    **dict.fromkeys(("bid", "buy", "b", "bwic", "bidwanted"), Side.BID),
    **dict.fromkeys(("offer", "ask", "sell", "s", "owic", "offerwanted"), Side.OFFER),
}


class PreviewRow(NamedTuple):
    line: int
    id: str
    side: Side
    """Ours."""
    face: int


def read_list(table: Table, now: datetime, dummies: bool) -> Iterator[PreviewRow | SkippedRow]:
    identity = Identity(table, dummies)

    def build(values: Values) -> PreviewRow:
        bond_id = identity.take(values)[0]
        for field in ("side", "face"):
            if not values.get(field):
                raise Unreadable(f"it has no {field}")
        if values["face"] < 0 and values["side"] is Side.BID:
            raise Unreadable("its side and the sign of its face disagree")
        return PreviewRow(table.line, bond_id, values["side"], abs(values["face"]))

    own: dict[str, Parser] = {"side": _side, "face": Notation(table, now).size("face")}
    return table.attempt(identity.parsers | own, build)


def _side(text: str) -> Side:
    if side := _SIDES.get(word_of(text)):
        return side
    raise Unreadable("is none of bid, buy, BWIC, offer, sell and OWIC")
