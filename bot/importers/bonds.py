"""Files of bonds' terms."""

from collections.abc import Iterator
from datetime import datetime

from bot.bonds.terms import Bond
from bot.importers.columns import IDENTIFIERS, BondLayout
from bot.importers.identifiers import IdReader
from bot.importers.notation import Notation
from bot.importers.options import BondTable
from bot.importers.tabular.cells import Unreadable
from bot.importers.tabular.repeats import Repeats
from bot.importers.tabular.table import Values
from bot.importers.terms import HINTS, TERMS, TermsReader

LAYOUT = BondLayout("bonds", (*IDENTIFIERS, *TERMS, *HINTS), (IDENTIFIERS, ("coupon",), ("maturity",)))

_CUT_EIGHTHS = (12, 13, 37, 38, 62, 63, 87, 88)
"""The hundredths that an odd eighth leaves when it is cut or rounded to two decimals."""


def read_bonds(table: BondTable, now: datetime, allow_dummies: bool) -> Iterator[Bond]:
    id_reader, terms, repeats = IdReader(table, allow_dummies), TermsReader(table, Notation(table, now)), Repeats()
    coupons: set[float] = set()

    def build(values: Values) -> Bond:
        bond = terms.bond(*id_reader.pop_ids(values), values)
        if bond.maturity.year < 1980:
            raise Unreadable(f"it matured in {bond.maturity.year}: did a spreadsheet misread a two-digit year?")
        repeats.check(bond.id, bond.id, bond)
        coupons.add(bond.coupon)
        return bond

    yield from table.read(terms.parsers, build)
    cut = sorted(coupon for coupon in coupons if round(coupon * 100) % 100 in _CUT_EIGHTHS)
    if cut and all(round(coupon, 2) == coupon for coupon in coupons):
        table.warnings.append(
            f"Coupons look cut to two decimals, such as {cut[0]} for {round(cut[0] * 8) / 8}, which puts "
            "accrued interest and yields slightly off. Load them in full if you can. "
            "Any that the store has in full are kept."
        )
    terms.warn()
