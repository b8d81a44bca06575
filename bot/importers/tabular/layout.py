"""Which column is which."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from bot.importers.tabular.cells import plain, text_of, word_of
from bot.importers.tabular.dates import DATE_IN_TEXT
from bot.model.errors import UsageError

IDENTIFIERS = ("id", "isin", "cusip", "figi")
SIZES = ("face", "available", "min_denomination", "increment")
LAST_TRADE = ("last price", "px last", "last", "trade price")

# After a field's own name, its other spellings, best first.
_SPELLINGS = {
    "id": "identifier, security id, sec id, bond id, instrument id, cusip/isin, isin/cusip, symbol",
    "isin": "isin code, isin number, isin id, id isin",
    "cusip": "cusip number, cusip no, cusip id, cusip9, id cusip, cusip code",
    "figi": "id bb global, bbgid, bloomberg id",
    "product": "product type",
    "coupon": "coupon rate, cpn, cpn rate, interest rate, rate",
    "maturity": "maturity date, final maturity, mat date, maturity dt, matures, due date, mty, due",
    "kind": "bond kind",
    "coupon_type": "cpn type, cpn typ",
    "security_type": "sec type, bond type, instrument type, asset type, type, asset class",
    "dated": "dated date, accrual date, interest accrual date, accrual start, int acc dt",
    "first_coupon": "first coupon date, first interest date, first payment date, first cpn dt",
    "last_coupon": "last regular coupon, penultimate coupon date",
    "frequency": "coupon frequency, payment frequency, cpn freq, freq",
    "day_count": "day count basis, day count convention, accrual basis, day cnt des",
    "calls": "call schedule",
    "callable": "is callable",
    "call_date": "next call date, first call date",
    "call_price": "next call price, first call price",
    "sinking": "sinking fund, sinkable",
    "status": "bond status, security status, trade status",
    "factor": "current factor, pool factor",
    "min_denomination": "minimum denomination, min denom, min piece, minimum piece, denomination",
    "increment": "min increment, minimum increment, multiple",
    "issuer": "issuer name, obligor, company, company name",
    "sector": "industry",
    "rating": "credit rating, composite rating, s&p rating, s&p, moody's rating, moody's, fitch rating",
    "state": "state code",
    "tax_status": "federal tax status, tax",
    "issue_price": "original issue price",
    "description": "security description, security name, name, desc, security",
    "price": "clean price, mark, mark price, mid, mid price, px, px mid, end of day, eod price, close, "
    "closing price, close price, evaluated price, market price, " + ", ".join(LAST_TRADE),
    "bid": "bid price, price bid, px bid, bid px, sell",
    "offer": "ask, offer price, ask price, price ask, price offer, px ask, ask px, buy",
    "yield": "ytw, yield to worst, mid yield, yld, ytm, yield to maturity",
    "spread": "mid spread, g spread",
    "as_of": "as of date, as of time, price date, pricing date, mark date, valuation date, position date, "
    "curve date, eval date, evaluation date, quote date, close date, business date, trade date, timestamp, "
    "date time, date, last update, last updated",
    "time": "trade time, execution time, exec time",
    "source": "price source, pricing source",
    "curve": "curve name",
    "benchmark": "benchmark id, benchmark cusip, benchmark isin",
    "face": "face value, face amount, par, par value, par amount, original face, nominal, "
    "position, quantity, qty, size, notional",
    "available": "available face, available to sell, available quantity",
    "side": "buy/sell, b/s, direction, long/short, l/s, long/short indicator, buy/sell indicator, action",
    "trade_id": "trade no, trade number, trade ref, ticket, ticket id, ticket number, exec id, deal id",
    "settle": "settlement, settle date, settlement date",
}
_UNITS = {
    "%": "%|pct|percent",
    "bp": "bps?|basis points",
    "k": r"\$? ?'?000'?s?|thousands|[km]",
    "mm": r"\$? ?mm|millions",
    "utc": "utc|gmt",
    "": r"\$|usd|points|e[sd]?t",
}
_UNIT = "|".join(f"({spellings})" for spellings in _UNITS.values())
_WITH_UNIT = re.compile(rf"(.*?)(?:^|[ _,(\[]+|(?=%))(?:in )?(?:{_UNIT})[)\]]?", re.IGNORECASE)
_TENOR = re.compile(r"(\d{1,3}(?:[.,]\d{1,2})?)[ _-]*(w|wk|week|m|mo|mth|month|y|yr|year)s?\.?", re.IGNORECASE)
_IN_A_YEAR = {"w": 365.25 / 7, "m": 12, "y": 1}


class Column(NamedTuple):
    place: int
    heading: str
    unit: str
    """`%`, `bp`, `k`, `mm`, `utc` or nothing, as the heading says."""


class Layout(NamedTuple):
    """What one kind of file can have."""

    kind: str
    fields: tuple[str, ...]
    needs: tuple[tuple[str, ...], ...]
    """One field out of each group. `tenor` stands for any column such as `10 Yr`."""
    shuns: tuple[str, ...] = ()
    """Headings that mean something else in this kind of file."""

    def lacking(self, columns: dict[str, Column]) -> list[tuple[str, ...]]:
        found = {"tenor" if years_of(field) else field for field in columns}
        return [group for group in self.needs if found.isdisjoint(group)]


def years_of(heading: str) -> float | None:
    match = _TENOR.fullmatch(plain(heading))
    return float(match[1].replace(",", ".")) / _IN_A_YEAR[match[2][0].lower()] if match else None


def split_unit(heading: str) -> tuple[str, str]:
    if years_of(heading) or len(heading) > 100 or not (match := _WITH_UNIT.fullmatch(plain(heading))):
        return heading, ""
    return match[1], next(unit for unit, said in zip(_UNITS, match.groups()[1:], strict=True) if said)


def read_map(pairs: Sequence[str], fields: Sequence[str]) -> dict[str, str]:
    """The `--map` flags, as the column for each field."""
    chosen = {}
    for pair in pairs:
        field, equals, column = (part.strip() for part in pair.partition("="))
        field = "as_of" if field.lower() == "date" else field.lower()
        if not equals or field not in fields:
            raise UsageError(f"--map {pair}: write FIELD=COLUMN, where FIELD is one of {', '.join(fields)}.")
        chosen[field] = column
    return chosen


def match_columns(row: list[str], layout: Layout, chosen: dict[str, str]) -> dict[str, Column]:
    """Takes the row for a header. A field that is mapped to nothing is left out."""
    columns, by_word = [], dict[str, Column]()
    for place, cell in enumerate(row):
        name, unit = split_unit(heading := text_of(cell))
        columns.append(Column(place, heading, unit))
        if not _labels_a_date(row, place) and word_of(name) not in map(word_of, layout.shuns):
            by_word.setdefault(word_of(name), columns[-1])
    found = {field: column for field, name in chosen.items() if (column := _named(name, columns))}
    taken = set(found.values())
    for field in layout.fields:
        fitting = (by_word[word] for word in _WORDS[field] if word in by_word)
        usable = (one for one in fitting if one not in taken and not (one.unit == "%" and field in SIZES))
        if field not in chosen and (column := next(usable, None)):
            found[field] = column
    if ("tenor",) in layout.needs:
        for column in columns:
            if years_of(tenor := split_unit(column.heading)[0]):
                found.setdefault(tenor, column)
    return {field: column for field, column in found.items() if field in layout.fields or years_of(field)}


def check_header(row: list[str], columns: dict[str, Column], chosen: dict[str, str]) -> None:
    headings = [text_of(cell) for cell in row]
    for field, name in chosen.items():
        if name and not _named(name, [Column(place, text, "") for place, text in enumerate(headings)]):
            raise UsageError(f"--map {field}={name}: there is no such column among {listed(headings)}.")
    for field, column in columns.items():
        twins = [place + 1 for place, text in enumerate(headings) if text.lower() == column.heading.lower()]
        if len(twins) > 1 and not chosen.get(field, "").isdecimal():
            cure = "Remove one" if years_of(field) else f"Choose one with --map {field}={twins[0]}"
            raise UsageError(f'Columns {twins[0]} and {twins[1]} are both headed "{column.heading}". {cure}.')


def listed(headings: Sequence[str]) -> str:
    return ", ".join([f'"{heading[:40]}"' for heading in headings if heading][:40])


def _named(name: str, columns: list[Column]) -> Column | None:
    """By its heading, or by its number counted from 1."""
    for same in (str, word_of):
        for column in columns:
            if same(name) and same(column.heading) == same(name):
                return column
    return next((column for column in columns if str(column.place + 1) == name), None)


def _labels_a_date(row: list[str], place: int) -> bool:
    """Some sheets put `Date, 03/24/26` in the header's row, beside the table."""
    beside = row[max(place - 1, 0) : place + 2]
    return word_of(row[place]) in _WORDS["as_of"] and any(DATE_IN_TEXT.fullmatch(text_of(cell)) for cell in beside)


_WORDS = {field: [word_of(name) for name in (field, *others.split(","))] for field, others in _SPELLINGS.items()}
