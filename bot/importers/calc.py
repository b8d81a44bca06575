"""Files for the calculator: a bond, a settlement date, and a price or a yield on each row."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import NamedTuple

from bot.bonds.identifiers import cusip_of, source_of
from bot.bonds.terms import Bond
from bot.importers.columns import IDENTIFIERS, BondLayout
from bot.importers.notation import Notation
from bot.importers.options import BondTable
from bot.importers.tabular.cells import Unreadable, text_of
from bot.importers.tabular.table import Parser, SkippedRow, Values
from bot.importers.terms import HINTS, TERMS, TermsReader

LAYOUT = BondLayout(
    "bonds",
    (*IDENTIFIERS, *TERMS, *HINTS, "settle", "price", "yield"),
    (("coupon",), ("maturity",), ("settle",), ("price", "yield")),
)


class CalcRow(NamedTuple):
    """One row of a file for `rfobot calc`: a bond, a settlement date, and a price or a yield.

    `level` is a price if `is_price`, and otherwise a yield.
    """

    bond: Bond
    settle: date
    level: float
    is_price: bool


def read_calc_rows(table: BondTable, now: datetime) -> Iterator[CalcRow | SkippedRow]:
    notation = Notation(table, now)
    terms = TermsReader(table, notation)
    read_yield = table.cell_reader("yield", notation.rate("yield"))

    def build(values: Values) -> CalcRow:
        ids = [values.pop(field).upper() for field in IDENTIFIERS if field in values]
        settle, price, yield_ = (values.pop(field, None) for field in ("settle", "price", "yield"))
        if settle is None:
            raise Unreadable("it has no settlement date")
        if price is None and yield_ is None:
            raise Unreadable("it has no price and no yield")
        bond = terms.bond(name_of_row(table), _cusip_in(ids), None, values)
        return CalcRow(bond, settle, float(price or read_yield(yield_)), price is not None)

    parsers: dict[str, Parser] = {"settle": notation.day("settle"), "price": notation.price("price", max_price=10_000)}
    yield from table.read_with_skips(terms.parsers | parsers, build)
    terms.warn()


def name_of_row(table: BondTable) -> str:
    """Returns whatever the row being read calls its bond, if anything."""
    return next(filter(None, (text_of(table.cell(field)) for field in IDENTIFIERS)), "")


def _cusip_in(ids: list[str]) -> str | None:
    """Returns the CUSIP, which is wanted because it shows a Treasury and tells a bill from a zero."""
    return next(filter(None, (text if source_of(text) == "cusip" else cusip_of(text) for text in ids)), None)
