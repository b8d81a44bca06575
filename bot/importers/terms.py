"""Turns the cells of a row into a bond's terms, for a file of bonds and for the calculator."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from bot.bonds.terms import Bond, Call, Product, Redemption
from bot.importers import bond_kinds, term_words
from bot.importers.columns import IDENTIFIERS, TERM_HEADING
from bot.importers.kind_reader import KIND_SIGNS, KindReader
from bot.importers.labels import Labels
from bot.importers.notation import Notation
from bot.importers.options import BondTable
from bot.importers.schedules import LAYOUTS, Schedule, ScheduleName, cell_parser, check_fits
from bot.importers.tabular.cells import Unreadable, free_text, word_of, yes_or_no
from bot.importers.tabular.layout import quoted_list
from bot.importers.tabular.table import Parser, Values
from bot.model.errors import UsageError

TERMS = tuple(name for name in Bond.__struct_fields__ if name not in IDENTIFIERS)

_STATUS_SIGNS = ("defaulted", "called")
_CALL_HINTS = ("callable", "call_protected", "maturity_type", "call_date", "call_price")
_REDEMPTION_HINTS = ("redemption_date", "redemption_price")
HINTS = ("security_type", "coupon_type", "currency", *_CALL_HINTS, *_REDEMPTION_HINTS, *KIND_SIGNS, *_STATUS_SIGNS)
"""Columns that are not fields of `Bond`, but help to work them out."""

_KINDS_WITH_TERMS = ("tips", "sinking", "step-up")
"""The kinds that are priced once the store has their further terms, which may come in another file."""
_DOLLARS = ("usd", "us", "usdollar", "usdollars", "unitedstatesdollar", "")
_MAX_WORDS_LISTED = 10


class TermsReader:
    """Turns a row's cells into a `Bond`. `parsers` has the parser of each column of terms or hints."""

    def __init__(self, table: BondTable, notation: Notation) -> None:
        self._table, self._labels = table, Labels(table)
        self._kinds, self._next_calls_only = KindReader(table, self._labels, notation.today), 0
        self._schedules = {name: cell_parser(name, notation) for name in LAYOUTS}
        self._unknown: dict[str, dict[str, None]] = {}
        """The words in each field that we do not know."""
        # A million rows should pay only for the columns that their file has.
        steps: list[tuple[Callable[[Values], None], tuple[str, ...]]] = [
            (_resolve_kind, ("frequency", "day_count", "currency", "steps")),
            (self._resolve_calls, _CALL_HINTS),
            (_resolve_status, (*_REDEMPTION_HINTS, *_STATUS_SIGNS, "redemption")),
        ]
        self._steps = [step for step, fields in steps if not table.columns.keys().isdisjoint(fields)]
        if self._labels.other_places or table.columns.keys() & {"description", "sector"}:
            self._steps.append(self._resolve_status_in_labels)
        self._schedule_names = [name for name in LAYOUTS if name in fields_given(table)]
        days_ahead = ("maturity", "last_coupon", "call_date", "redemption_date")
        self.parsers: dict[str, Parser] = {
            **dict.fromkeys(("issuer", "sector", "rating", "tax_status", "description", "security_type"), free_text),
            "seniority": lambda text: None if text.isdecimal() else free_text(text),  # A Rank may number the rows.
            "currency": term_words.unless_an_error,
            **dict.fromkeys((*KIND_SIGNS, *_STATUS_SIGNS), term_words.is_set),
            **{field: notation.day(field) for field in ("dated", "first_coupon")},
            **{field: notation.day(field, ahead=True) for field in days_ahead},
            **{field: _positive(notation.size(field)) for field in ("min_denomination", "increment")},
            **{field: _as_float(notation.price(field)) for field in ("issue_price", "call_price", "redemption_price")},
            **{name: partial(self._schedule, name) for name in LAYOUTS},
            "coupon": _as_float(notation.rate("coupon")),
            "product": bond_kinds.product_named,
            "kind": bond_kinds.kind_named,
            "coupon_type": self._coupon_type,
            "frequency": term_words.frequency,
            "day_count": term_words.day_count,
            "callable": term_words.is_callable,
            "call_protected": yes_or_no,
            "maturity_type": term_words.is_callable_by_maturity_type,
            "call_style": self._call_style,
            "redemption": self._redemption,
            "index_ratio": lambda text: notation.number(text) not in (0, 1),  # Some files give other bonds a 1.
            "reference_cpi": partial(_reference_cpi, notation),
            "end_of_month": yes_or_no,
            "status": self._status,
            "factor": notation.factor,
            "state": str.upper,
        }

    def bond(self, bond_id: str, cusip: str | None, figi: str | None, values: Values) -> Bond:
        if "maturity" not in values:
            raise Unreadable("it has no maturity")
        if "product" not in values:
            values["product"] = self._product(bond_id, cusip or "", values.get("sector", ""))
        kind = values["kind"] = self._kinds.pop_kind(cusip or "", values)
        if kind != "fixed" or values.get("coupon", 0) <= 0:
            _resolve_coupon(values)
        for step in self._steps:
            step(values)
        for name in self._schedule_names:
            if schedule := values.get(name):
                check_fits(name, schedule, values["maturity"])
        return Bond(bond_id, cusip=cusip, figi=figi, **values)

    def warn(self) -> None:
        """Adds to the table's warnings what has gone unread or unknown in the rows so far."""
        table = self._table
        if headings := table.overlooked(TERM_HEADING):
            table.warnings.append(
                f"Columns that look like terms of the bonds, and were not read: {quoted_list(headings)}. "
                "If one bears on the price, name its field with --map FIELD=COLUMN."
            )
        if self._next_calls_only:
            table.warnings.append(
                f'Bonds with a "{table.columns["call_date"].heading}" but no call price of 100: '
                f"{self._next_calls_only:,}. Unless the store has their schedules, they are quoted only from a price. "
                "To load those: rfobot import calls FILE"
            )
        table.warnings += self._kinds.warnings()
        for field, words in self._unknown.items():
            outcome = "Their calls count as continuous" if field == "call_style" else "Their bonds are passed"
            table.warnings.append(
                f'"{table.columns[field].heading}" has words that we do not know: '
                f"{quoted_list(list(words)[:_MAX_WORDS_LISTED])}. {outcome}. "
                f"Correct them, or ignore the column with --map {field}="
            )

    def _product(self, bond_id: str, cusip: str, sector: str) -> Product:
        types = self._labels.types()
        if product := bond_kinds.product_of(cusip, types, sector, self._table.options.product):
            return product
        if "product" in self._table.columns:
            raise Unreadable("it names no product")
        if re.search("(?i)cash|money ?market|reserves", " ".join([*types, sector])):
            raise Unreadable("it is cash")
        raise UsageError(
            f"The file does not say what product {bond_id or 'the bond'} on line {self._table.line} is. "
            "Add --product with treasury, agency, corporate or municipal, or a column headed product."
        )

    def _resolve_status_in_labels(self, values: Values) -> None:
        status = term_words.status_in_labels(self._labels.others(), values.get("sector", ""))
        if status := status or term_words.status_in(values.get("description", "")):
            values.setdefault("status", status)

    def _resolve_calls(self, values: Values) -> None:
        """The next call is the whole schedule only if it is at par: one at a premium has more to follow."""
        protected, start = values.pop("call_protected", None), values.pop("call_date", None)
        says = {
            values.pop("callable", None),
            values.pop("maturity_type", None),
            protected if protected is None else not protected,
        }
        price = values.pop("call_price", 100.0 if values["product"] == "treasury" else None)
        if "calls" in values:
            return
        if start and price == 100:
            values["calls"] = (Call(start, price),)
        elif False in says and True not in says and not start:
            values["calls"] = ()
        elif start:
            self._next_calls_only += 1

    def _schedule(self, name: ScheduleName, text: str) -> Schedule | None:
        if (word := word_of(text)) in term_words.NO:
            return ()
        is_unknown = word == "unknown" or (name == "calls" and word in term_words.SOME_CALLS)
        return None if is_unknown else self._schedules[name](text)

    def _redemption(self, text: str) -> Redemption | None:
        if word_of(text) in term_words.NO:
            return None
        with suppress(ValueError):
            [call] = self._schedules["calls"](text) or ()
            return Redemption(call.start, call.price)
        raise Unreadable("is not a date and a price such as 2029-08-01@100")

    def _call_style(self, text: str) -> str | None:
        """A vendor's Call Type may hold anything, but a wrong word under our own heading is a slip."""
        try:
            return None if word_of(text) in term_words.NO else term_words.call_style(text)
        except Unreadable:
            if word_of(self._table.columns["call_style"].heading) == "callstyle":
                raise
        self._note_unknown("call_style", text)
        return None

    def _coupon_type(self, text: str) -> str:
        kind = "zero" if word_of(text) in ("none", "discount") else bond_kinds.kind_named(text)
        if kind not in bond_kinds.KNOWN_KINDS:
            self._note_unknown("coupon_type", text)
        return kind

    def _status(self, text: str) -> str | None:
        if (status := term_words.status(text)) and not term_words.is_known_status(status):
            self._note_unknown("status", text)
        return status

    def _note_unknown(self, field: str, text: str) -> None:
        self._unknown.setdefault(field, {})[text] = None


def fields_given(table: BondTable) -> set[str]:
    """Returns the terms on which the file has the last word, even where a cell is empty, and its hints."""
    given = table.columns.keys() & {*TERMS, *HINTS}
    if "calls" in given or "call_date" not in given:
        given -= {"call_date", "call_price"}
    implied = {"call_price": "calls"} | dict.fromkeys(("call_date", "call_protected", "maturity_type"), "callable")
    return given | {field for hint, field in implied.items() if hint in given}


def _resolve_coupon(values: Values) -> None:
    kind, coupon = values["kind"], values.get("coupon")
    if coupon is None and kind in ("fixed", *_KINDS_WITH_TERMS):
        raise Unreadable("it has no coupon")
    if coupon is None or kind == "bill":  # Some files give a bill's discount rate there.
        values["coupon"] = 0.0
    elif coupon < 0 or (coupon and kind == "zero"):
        raise Unreadable(f"a {kind} bond cannot have a coupon of {coupon}")


def _resolve_kind(values: Values) -> None:
    """Terms that `Bond` cannot hold become a kind of their own, so that the bond is passed by name."""
    unusual = "step-up" if values.get("steps") and values["kind"] == "zero" else None
    if values.get("frequency") == 0:
        del values["frequency"]
        unusual = "interest at maturity" if values["coupon"] else unusual
    day_count, end_of_month = values.pop("day_count", (None, None))
    if day_count in term_words.DAY_COUNTS:
        values["day_count"] = day_count
    elif day_count:
        unusual = f"{day_count} day count"
    if end_of_month is not None:
        values.setdefault("end_of_month", end_of_month)
    if word_of(currency := values.pop("currency", "")) not in _DOLLARS:
        unusual = f"in {currency.upper()}"
    if unusual and values["kind"] in ("fixed", "zero", *_KINDS_WITH_TERMS):
        values["kind"] = unusual


def _resolve_status(values: Values) -> None:
    """A bond that will be redeemed early at a price that is not given is marked as called, so that it is passed."""
    signs = [name for name in _STATUS_SIGNS if values.pop(name, False)]
    day, price = (values.pop(field, None) for field in _REDEMPTION_HINTS)
    if day and day < values["maturity"] and "redemption" not in values:
        if price:
            values["redemption"] = Redemption(day, price)
        else:
            signs.append("called")
    if (redemption := values.get("redemption")) and redemption.day > values["maturity"]:
        raise Unreadable(f"its redemption of {redemption.day} is after its maturity")
    if signs:
        values.setdefault("status", signs[0])


def _reference_cpi(notation: Notation, text: str) -> float | None:
    if (level := notation.number(text)) and not 100 <= level < 10_000:
        raise Unreadable("is not a level of the CPI, such as 324.93471")
    return level or None


def _as_float(parse: Parser) -> Parser:
    return lambda text: None if (number := parse(text)) is None else float(number)


def _positive(size: Callable[[str], int]) -> Parser:
    def parse(text: str) -> int | None:
        if (face := size(text)) < 0:
            raise Unreadable("is negative")
        return face or None

    return parse
