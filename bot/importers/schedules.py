"""Schedules of calls, sinks and steps, whether in one cell of a bonds file or in a file of their own."""

import re
from collections.abc import Callable
from datetime import date, datetime
from typing import Any, Literal, NamedTuple

from bot.bonds.terms import Bond, Call, Sink, Step
from bot.importers.columns import IDENTIFIERS, BondLayout
from bot.importers.identifiers import IdReader
from bot.importers.notation import Notation
from bot.importers.options import BondTable
from bot.importers.tabular.cells import Unreadable, plain
from bot.importers.tabular.table import Values
from bot.model.errors import UsageError

ScheduleName = Literal["calls", "sinks", "steps"]
Schedule = tuple[Any, ...]
"""The `Call`, `Sink` or `Step` entries of one bond, in order of date."""

_MAX_ROUNDING = 0.05
"""How far past 100 percent a sinking fund may add up, since each of its payments may be rounded."""


class _Form(NamedTuple):
    """How one kind of schedule is written: its entries, the field beside each date, and the headings of both."""

    entry: Callable[[date, float], object]
    field: str
    example: str
    date_headings: str
    field_headings: str


_FORMS: dict[ScheduleName, _Form] = {
    "calls": _Form(
        Call,
        "price",
        "2030-06-01@102;2031-06-01@100",
        "call date, call dt, call start date, start date, effective date, redemption date, next call date",
        "call price, call px, redemption price, strike, strike price, next call price",
    ),
    "sinks": _Form(
        Sink,
        "percent",
        "2040-08-01@25;2041-08-01@25",
        "sink date, sink dt, sinking date, sinking fund date, payment date, redemption date",
        "sink percent, sink pct, percentage, percent of face, percent of original face, amount percent",
    ),
    "steps": _Form(
        Step,
        "coupon",
        "2028-06-15@5.5",
        "step date, step dt, step up date, start date, effective date, coupon date",
        "step coupon, step rate, new coupon, new rate, coupon rate, cpn, rate",
    ),
}

LAYOUTS = {
    name: BondLayout(
        name,
        (*IDENTIFIERS, "date", form.field),
        (IDENTIFIERS, ("date",), (form.field,)),
        headings={"date": form.date_headings, form.field: form.field_headings},
    )
    for name, form in _FORMS.items()
}


def cell_parser(name: ScheduleName, notation: Notation) -> Callable[[str], Schedule | None]:
    """Returns a parser of a schedule that is written in one cell, as in `2030-06-01@102;2031-06-01@100`."""
    form, day_of, figure_of = _FORMS[name], notation.day(name, ahead=True), _figure_parser(name, notation)

    def parse(text: str) -> Schedule | None:
        figures: dict[date, float] = {}
        try:
            for part in filter(str.strip, re.split("[;|]", plain(text))):
                day, _, figure = map(str.strip, part.partition("@"))
                _add(figures, day_of(day), figure_of(figure))
        except Unreadable:
            raise Unreadable(f"is not a schedule such as {form.example}, or none") from None
        return _schedule(name, figures) or None

    return parse


def check_fits(name: ScheduleName, schedule: Schedule, maturity: date) -> None:
    """Refuses a schedule that the bond cannot have, since it would be priced as if the faulty part were not there."""
    last = schedule[-1].day if name == "sinks" else schedule[-1].start
    if last > maturity:
        raise Unreadable(f"its {name[:-1]} of {last} is after its maturity")
    if name == "sinks" and (total := sum(sink.percent for sink in schedule)) > 100 + _MAX_ROUNDING:
        raise Unreadable(f"its sinks add up to {total:g} percent: give each in percent of the original face")


def read_schedules(
    name: ScheduleName, table: BondTable, now: datetime, allow_dummies: bool, find: Callable[[str], Bond | None]
) -> dict[str, Schedule]:
    """Returns the whole schedule of each stored bond that the file lists. A bond with a faulty row is left out."""
    notation, id_reader, field = Notation(table, now), IdReader(table, allow_dummies), _FORMS[name].field
    read_day = table.cell_reader("date", notation.day("date", ahead=True))
    read_figure = table.cell_reader(field, _figure_parser(name, notation, field))
    figures: dict[str, dict[date, float]] = {}
    lines: dict[str, list[int]] = {}
    faulty, named = set[str](), set[int]()

    def build(values: Values) -> dict[str, object]:
        identifier = id_reader.pop_ids(values)[0]
        named.add(table.line)
        if (bond := find(identifier)) is None:
            raise Unreadable(f"{identifier} is not in the store: import its terms first")
        try:
            if (day := read_day(values.get("date", ""))) is None:
                raise Unreadable("it has no date")
            if (figure := read_figure(values.get(field, ""))) is None:
                raise Unreadable(f"it has no {field}")
            _add(own := figures.setdefault(bond.id, {}), day, figure)
            check_fits(name, _schedule(name, own) if name == "sinks" else _schedule(name, {day: figure}), bond.maturity)
        except Unreadable:
            faulty.add(bond.id)
            raise
        return {"id": bond.id, "date": day, field: figure}

    for row in table.read({}, build):
        lines.setdefault(str(row["id"]), []).append(table.line)
    if name == "sinks" and lines and max(sum(figures[bond_id].values()) for bond_id in lines) <= 1.001:
        _require_rates_flag(table)
    for bond_id in faulty & lines.keys():
        for line in lines.pop(bond_id):
            table.skip(line, f"another row for {bond_id} cannot be read, and part of a schedule would misprice it")
    table.first_rows = [row for row in table.first_rows if row["id"] in lines]
    if nameless := [skip.line for skip in table.skips if skip.line not in named]:
        table.warnings.append(
            f"Line {nameless[0]} names no bond that can be read. If it belongs to a schedule that was loaded, "
            "that schedule lacks it: correct the row and load the file again."
        )
    return {bond_id: _schedule(name, figures[bond_id]) for bond_id in lines}


def _require_rates_flag(table: BondTable) -> None:
    column = table.columns["percent"]
    if not table.options.rates:
        raise UsageError(
            f'No bond\'s "{column.heading}" adds up to more than 1. Is 0.25 a quarter of the face, or 0.25%? '
            "Say --rates fraction or --rates percent."
        )


def _figure_parser(name: ScheduleName, notation: Notation, *fields: str) -> Callable[[str], float]:
    """Returns a parser of a call's price, a sink's percent or a step's coupon."""
    read = notation.price(*fields) if name == "calls" else notation.rate(*fields or [name])

    def parse(text: str) -> float:
        figure = float(read(text) or 0)
        if figure < (2 if name == "calls" else 0) or (name == "sinks" and not figure):
            raise Unreadable("is too small")
        return figure

    return parse


def _add(figures: dict[date, float], day: date, figure: float) -> None:
    if figures.setdefault(day, figure) != figure:
        raise Unreadable(f"it contradicts an earlier row for {day}")


def _schedule(name: ScheduleName, figures: dict[date, float]) -> Schedule:
    return tuple(_FORMS[name].entry(*each) for each in sorted(figures.items()))
