"""Files of prints: the trades that others have done, as TRACE and the MSRB publish them."""

from collections.abc import Callable, Iterator
from datetime import datetime
from typing import NamedTuple

from bot.importers.as_of import AS_OF_FIELDS, AsOfReader
from bot.importers.columns import IDENTIFIERS, BondLayout
from bot.importers.holdings import refuse_if_cancelled, warn_of_counts
from bot.importers.identifiers import IdReader
from bot.importers.notation import Notation
from bot.importers.options import BondTable
from bot.importers.tabular.cells import Unreadable, free_text, keyword
from bot.importers.tabular.table import Parser, Values, require
from bot.model.estimates import Print, PrintSide

LAYOUT = BondLayout(
    "prints",
    (*IDENTIFIERS, "price", "face", "side", "status", *AS_OF_FIELDS),
    (IDENTIFIERS, ("time", "as_of"), ("price",), ("face",)),
    ignored_headings=("last update", "last updated"),
    headings={
        "face": "trade amount, par traded, trade size, face value, face amount, par, par value, par amount, quantity, "
        "qty, size, volume, amount, entrd vol qt",
        "side": "trade type, trade type indicator, trade side, customer side, buy/sell, b/s, direction",
    },
)

_SIDES: dict[PrintSide, str] = {
    "customer bought": "customerbought customerbuy customerbuys customerpurchase saletocustomer dealersold dealersell "
    "dealersale dealersells dealertocustomer",
    "customer sold": "customersold customersell customersells customersale purchasefromcustomer dealerbought dealerbuy "
    "dealerbuys dealerpurchase customertodealer",
    "inter-dealer": "interdealer interdealertrade dealertodealer d2d d",
}
_MSRB_CODES: dict[str, PrintSide] = {"S": "customer bought", "P": "customer sold"}
"""The MSRB's codes are the dealer's side. Other sources' S may be the customer's, so a P or a D must show whose."""


class PrintRow(NamedTuple):
    """A print, and whether its row gave only a day, so that its time is taken to be the close."""

    trade: Print
    day_only: bool


def read_prints(
    table: BondTable, now: datetime, allow_dummies: bool, resolve: Callable[[str], str]
) -> Iterator[PrintRow]:
    notation, id_reader = Notation(table, now, all_past=True), IdReader(table, allow_dummies)
    dates, size, faces, day_only = AsOfReader(table, notation, now), notation.size("face"), list[int](), False
    letters = {text.upper() for _, text in table.texts(["side"]) if len(text) == 1}
    codes = _MSRB_CODES if letters & {"P", "D"} and "B" not in letters else {}

    def side(text: str) -> PrintSide:
        complaint = "does not say whose side it is: write customer bought, customer sold or inter-dealer"
        return codes.get(text.upper()) or keyword(text, _SIDES, complaint)

    def build(values: Values) -> Print:
        nonlocal day_only
        bond_id = resolve(id_reader.pop_ids(values)[0])
        refuse_if_cancelled(values)
        require(values, "price", "face")
        if values["face"] <= 0:
            raise Unreadable("its face is not above zero")
        time, day_only = dates.stamp(dates.own(values))
        if len(faces) < 1000:
            faces.append(values["face"])
        return Print(bond_id, time, float(values["price"]), values["face"], values.get("side"))

    # The size of a large trade is published as a cap, such as 5MM+.
    parsers: dict[str, Parser] = {"price": notation.price("price"), "face": lambda text: size(text.removesuffix("+"))}
    for trade in table.read(parsers | {"side": side, "status": free_text}, build):
        yield PrintRow(trade, day_only)
    warn_of_counts(faces, table)
