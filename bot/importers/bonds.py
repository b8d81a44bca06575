"""Files of bonds' terms."""

import re
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial

from bot.bonds.terms import Bond, Call, Product, Redemption
from bot.importers.bond_kinds import kind_named, kind_of, kind_words_in, kind_words_in_labels, product_named, product_of
from bot.importers.columns import IDENTIFIERS, BondLayout
from bot.importers.identifiers import IdReader
from bot.importers.notation import Notation
from bot.importers.options import BondTable
from bot.importers.schedules import LAYOUTS, Schedule, ScheduleName, cell_parser, check_fits
from bot.importers.tabular.cells import Unreadable, free_text, keyword, word_of, yes_or_no
from bot.importers.tabular.repeats import Repeats
from bot.importers.tabular.table import Parser, Values
from bot.model.errors import UsageError

TERMS = tuple(name for name in Bond.__struct_fields__ if name not in IDENTIFIERS)
HINTS = ("security_type", "coupon_type", "callable", "call_date", "call_price", "sinking")
"""Columns that are not fields of `Bond`, but help to work out its product, kind and calls."""
LAYOUT = BondLayout("bonds", (*IDENTIFIERS, *TERMS, *HINTS), (IDENTIFIERS, ("coupon",), ("maturity",)))

_FREQUENCIES = {
    0: "0 none zero atmaturity maturity",
    1: "1 a annual annually yearly",
    2: "2 s sa semi semiannual semiannually",
    4: "4 q quarterly",
    12: "12 m monthly",
}
_DAY_COUNTS = {
    "30/360": "30360 30360us 30u360 us30360 30360sia 30360nasd 30360bondbasis",
    "act/act": "actact actualactual actacticma actualactualicma actactisma aa",
}
_CALL_STYLES = {
    "continuous": "continuous continuously american anytime",
    "discrete": "discrete bermudan bermuda coupondates",
    "once": "once european onetime",
    "make-whole": "makewhole mw mwc",
}
_IN_GOOD_STANDING = ("active", "outstanding", "normal", "current", "live", "issued", "ok", "none")
_NO_CALLS = ("none", "no", "n", "nc", "noncallable", "notcallable")
_SOME_CALLS = ("yes", "y", "callable", "makewhole")
_CUT_EIGHTHS = (12, 13, 37, 38, 62, 63, 87, 88)
"""The hundredths that an odd eighth leaves when it is cut or rounded to two decimals."""


def read_bonds(table: BondTable, now: datetime, allow_dummies: bool) -> Iterator[Bond]:
    id_reader, terms, repeats = IdReader(table, allow_dummies), TermsReader(table, Notation(table, now)), Repeats()
    coupons: set[float] = set()
    schedules = [name for name in LAYOUTS if name in fields_given(table)]

    def build(values: Values) -> Bond:
        bond = terms.bond(*id_reader.pop_ids(values), values)
        if bond.maturity.year < 1980:
            raise Unreadable(f"it matured in {bond.maturity.year}: did a spreadsheet misread a two-digit year?")
        for name in schedules:
            if schedule := getattr(bond, name):
                check_fits(name, schedule, bond.maturity)
        if bond.redemption and bond.redemption.day > bond.maturity:
            raise Unreadable(f"its redemption of {bond.redemption.day} is after its maturity")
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


def fields_given(table: BondTable) -> set[str]:
    """Returns the terms on which the file has the last word, even where a cell is empty, and its hints."""
    given = table.columns.keys() & {*TERMS, *HINTS}
    return given | {"calls"} if "call_date" in given else given


class TermsReader:
    """Turns a row's cells into a `Bond`. `parsers` has the parser of each column of terms or hints."""

    def __init__(self, table: BondTable, notation: Notation) -> None:
        self._table = table
        self._has_special_terms = not table.columns.keys().isdisjoint((*HINTS, "frequency", "day_count"))
        self._schedules = {name: cell_parser(name, notation) for name in LAYOUTS}
        self.parsers: dict[str, Parser] = {
            **dict.fromkeys(
                ("security_type", "issuer", "sector", "rating", "tax_status", "description", "seniority"), free_text
            ),
            "callable": _is_callable,
            "sinking": yes_or_no,
            **{field: notation.day(field) for field in ("dated", "first_coupon")},
            **{field: notation.day(field, ahead=True) for field in ("maturity", "last_coupon", "call_date")},
            **{field: _positive(notation.size(field)) for field in ("min_denomination", "increment")},
            **{field: _as_float(notation.price(field)) for field in ("issue_price", "call_price")},
            "coupon": _as_float(notation.rate("coupon")),
            "product": lambda text: (product_named(text), text),
            "kind": kind_named,
            "coupon_type": kind_named,
            "frequency": _frequency,
            "day_count": _day_count,
            **{name: partial(self._schedule, name) for name in LAYOUTS},
            "call_style": lambda text: keyword(text, _CALL_STYLES, "is not continuous, discrete, once or make-whole"),
            "redemption": self._redemption,
            "reference_cpi": lambda text: notation.number(text) or None,
            "end_of_month": yes_or_no,
            "status": lambda text: None if word_of(text) in _IN_GOOD_STANDING else text.lower(),
            "factor": notation.factor,
            "state": str.upper,
        }

    def bond(self, bond_id: str, cusip: str | None, figi: str | None, values: Values) -> Bond:
        if "maturity" not in values:
            raise Unreadable("it has no maturity")
        type_, sector = values.pop("security_type", ""), values.get("sector", "")
        product, label = values.get("product") or (self._product(bond_id, cusip or "", type_, sector), "")
        values["product"] = product
        # A coupon type of "fixed" does not settle the kind, since TIPS have that too.
        if (coupon_type := values.pop("coupon_type", "fixed")) not in ("fixed", "zero"):
            values.setdefault("kind", coupon_type)
        if "kind" not in values:
            kind_words = kind_words_in_labels(label, type_, coupon_type, sector)
            if "description" in values:
                kind_words += kind_words_in(values["description"])
            values["kind"] = kind_of(kind_words, product, cusip or "", values.get("coupon"))
        _resolve_coupon(values)
        if self._has_special_terms:
            _resolve_kind(values)
            _resolve_calls(values)
        values["cusip"], values["figi"] = cusip, figi
        return Bond(bond_id, **values)

    def _product(self, bond_id: str, cusip: str, type_: str, sector: str) -> Product:
        if product := product_of(cusip, type_, sector, self._table.options.product):
            return product
        if "product" in self._table.columns:
            raise Unreadable("it names no product")
        if re.search("(?i)cash|money market", f"{type_} {sector}"):
            raise Unreadable("it is cash")
        raise UsageError(
            f"The file does not say what product {bond_id or 'the bond'} on line {self._table.line} is. "
            "Add --product with treasury, agency, corporate or municipal, or a column headed product."
        )

    def _schedule(self, name: ScheduleName, text: str) -> Schedule | None:
        if (word := word_of(text)) in _NO_CALLS:
            return ()
        return None if word == "unknown" or (name == "calls" and word in _SOME_CALLS) else self._schedules[name](text)

    def _redemption(self, text: str) -> Redemption | None:
        if word_of(text) in _NO_CALLS:
            return None
        try:
            [call] = self._schedules["calls"](text) or ()
        except ValueError:
            raise Unreadable("is not a date and a price such as 2029-08-01@100") from None
        return Redemption(call.start, call.price)


def _resolve_coupon(values: Values) -> None:
    kind, coupon = values["kind"], values.get("coupon")
    if coupon is None and kind == "fixed":
        raise Unreadable("it has no coupon")
    if coupon is None or kind == "bill":  # Some files give a bill's discount rate there.
        values["coupon"] = 0.0
    elif coupon < 0 or (coupon and kind == "zero"):
        raise Unreadable(f"a {kind} bond cannot have a coupon of {coupon}")


def _resolve_kind(values: Values) -> None:
    """Terms that `Bond` cannot hold become a kind of their own, so that the bond is passed by name."""
    unusual = "sinking" if values.pop("sinking", False) else None
    if values.get("frequency") == 0:
        del values["frequency"]
        unusual = "interest at maturity" if values["coupon"] else unusual
    if (day_count := values.get("day_count")) and day_count not in _DAY_COUNTS:
        del values["day_count"]
        unusual = f"{day_count} day count"
    if unusual and values["kind"] in ("fixed", "zero"):
        values["kind"] = unusual


def _resolve_calls(values: Values) -> None:
    """The next call is the whole schedule only if it is at par: one at a premium has more to follow."""
    callable_, start = values.pop("callable", None), values.pop("call_date", None)
    price = values.pop("call_price", 100.0 if values["product"] == "treasury" else None)
    if "calls" in values:
        return
    if start and price == 100:
        values["calls"] = (Call(start, price),)
    elif callable_ is False and not start:
        values["calls"] = ()


def _is_callable(text: str) -> bool:
    return (word := word_of(text)) not in _NO_CALLS and (word in _SOME_CALLS or yes_or_no(text))


def _frequency(text: str) -> int:
    return keyword(re.sub(r"[.,]0+$", "", text), _FREQUENCIES, "is not 1, 2, 4 or 12 coupons a year")


def _day_count(text: str) -> str:
    return next((name for name, words in _DAY_COUNTS.items() if word_of(text) in words.split()), text.lower())


def _as_float(parse: Parser) -> Parser:
    return lambda text: None if (number := parse(text)) is None else float(number)


def _positive(size: Callable[[str], int]) -> Parser:
    def parse(text: str) -> int | None:
        if (face := size(text)) < 0:
            raise Unreadable("is negative")
        return face or None

    return parse
