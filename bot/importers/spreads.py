"""Files of the desk's own grid of spreads."""

import re
from collections import defaultdict
from datetime import datetime

from msgspec import Struct
from msgspec.structs import asdict

from bot.bonds.terms import Product
from bot.importers.as_of import AS_OF_FIELDS, AsOfReader
from bot.importers.bond_kinds import product_named
from bot.importers.columns import BondLayout
from bot.importers.notation import Notation
from bot.importers.options import BondTable
from bot.importers.tabular.cells import Unreadable, free_text
from bot.importers.tabular.repeats import Repeats
from bot.importers.tabular.table import Parser, Values, require
from bot.model.errors import Failure, UsageError
from bot.model.grid import GridCurve, GridKey, comparable, described

_KEYS = GridKey.__struct_fields__
_TENOR = re.compile(r"(?i)(.+?) ?(?:(y|yrs?|years?)|(m|mos?|months?))?")
_ANY = re.compile(r"(?i)\*|any|all")
_NARROW_SPREAD_BP = 5
MAX_YEARS = 100
MAX_ROWS = 100_000


class _GridLayout(BondLayout):
    """The columns of a grid, whose rows are not bonds."""

    row_noun = "spread"


LAYOUT = _GridLayout(
    "spreads",
    (*_KEYS, "years", "spread", *AS_OF_FIELDS),
    (("years",), ("spread",)),
    headings={"years": "tenor, term, maturity, years to maturity, yrs", "spread": "spread bp, spread bps, mid spread"},
)


class GridRow(Struct):
    """One row of a file of spreads."""

    issuer: str | None
    rating: str | None
    sector: str | None
    state: str | None
    product: Product | None
    years: float
    spread: float
    as_of: datetime


def read_spreads(table: BondTable, now: datetime) -> list[GridCurve]:
    """Returns the rows gathered by key. Rows with no date count as of now, and a key is as old as its oldest row."""
    notation, repeats = Notation(table, now, all_past=True), Repeats()
    dates = AsOfReader(table, notation, now)

    def years(text: str) -> float:
        number, _, months = match.groups() if (match := _TENOR.fullmatch(text)) else (text, None, None)
        if not 0 <= (value := notation.number(number) / (12 if months else 1)) <= MAX_YEARS:
            raise Unreadable(f"is not a number of years between 0 and {MAX_YEARS}")
        return value

    def build(values: Values) -> GridRow:
        require(values, "years", "spread")
        if table.options.product:
            values.setdefault("product", table.options.product)
        key, own = GridKey(*map(values.get, _KEYS)), dates.own(values)
        as_of = dates.stamp(own).as_of if own or dates.given or dates.by_row else now
        repeats.check(
            f"{values['years']:g} years for {described(key)}", (comparable(key), values["years"]), values["spread"]
        )
        return GridRow(**asdict(key), years=values["years"], spread=float(values["spread"]), as_of=as_of)

    parsers: dict[str, Parser] = dict.fromkeys(_KEYS, lambda text: None if _ANY.fullmatch(text) else free_text(text))
    parsers |= {"years": years, "spread": notation.spread}
    parsers["product"] = lambda text: None if _ANY.fullmatch(text) else product_named(text)
    by_key: defaultdict[tuple[str, ...], list[GridRow]] = defaultdict(list)
    for count, row in enumerate(table.read(parsers, build), 1):
        if count > MAX_ROWS:
            raise Failure(f"A grid may have {MAX_ROWS:,} rows. Load single bonds' spreads with: rfobot import marks")
        by_key[comparable(_key_of(row))].append(row)
    curves = [_curve(sorted(rows, key=lambda row: row.years)) for rows in by_key.values()]
    _check_units(table, curves)
    return curves


def _key_of(row: GridRow) -> GridKey:
    return GridKey(row.issuer, row.rating, row.sector, row.state, row.product)


def _curve(rows: list[GridRow]) -> GridCurve:
    years, spreads = tuple(row.years for row in rows), tuple(row.spread for row in rows)
    return GridCurve(_key_of(rows[0]), min(row.as_of for row in rows), years, spreads)


def _check_units(table: BondTable, curves: list[GridCurve]) -> None:
    """Refuses spreads that may be in percent. Taken as basis points, they would price credit as Treasuries."""
    credit = [abs(spread) for curve in curves if curve.key.product != "treasury" for spread in curve.spreads]
    column = table.columns["spread"]
    if not column.unit and 0 < max(credit, default=0) < _NARROW_SPREAD_BP:
        raise UsageError(
            f'No spread in "{column.heading}" is over {max(credit):g}, which could be basis points or percent. '
            f'Head the column "{column.heading} (bp)" or "{column.heading} (%)".'
        )
