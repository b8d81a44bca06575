"""Files for the calculator: a bond, a settlement date, and a price or a yield on each row."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import NamedTuple

from bot.bonds.terms import Bond
from bot.importers.bonds import HINTS, TERMS, Terms
from bot.importers.cells import Unreadable
from bot.importers.headings import IDENTIFIERS, Layout
from bot.importers.notation import Notation
from bot.importers.table import Parser, Skip, Table, Values

LAYOUT = Layout(
    "bonds",
    (*IDENTIFIERS, *TERMS, *HINTS, "settle", "price", "yield"),
    (("coupon",), ("maturity",), ("settle",), ("price", "yield")),
)


class Question(NamedTuple):
    bond: Bond
    """Its id is whatever the row calls it, if anything."""
    settle: date
    level: float
    is_price: bool


def read_questions(table: Table, now: datetime) -> Iterator[Question | Skip]:
    notation = Notation(table, now)
    terms = Terms(table, notation)
    read_yield = table.cell_reader("yield", notation.rate("yield"))

    def build(values: Values) -> Question:
        ids = {field: values.pop(field) for field in IDENTIFIERS if field in values}
        settle, price, yield_ = (values.pop(field, None) for field in ("settle", "price", "yield"))
        if settle is None:
            raise Unreadable("it has no settlement date")
        if price is None and yield_ is None:
            raise Unreadable("it has no price and no yield")
        bond = terms.bond(next(iter(ids.values()), ""), ids.get("cusip"), None, values)
        return Question(bond, settle, float(price or read_yield(yield_)), price is not None)

    own: dict[str, Parser] = {"settle": notation.day("settle"), "price": notation.price("price", most=10_000)}
    return table.attempt(terms.parsers | own | dict.fromkeys((*IDENTIFIERS, "yield"), str), build)
