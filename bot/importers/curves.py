"""Files of par yield curves: a row for each day or time, and a column for each tenor."""

import re
from datetime import datetime

from bot.bonds.curve import TREASURY, Curve
from bot.importers.as_of import AS_OF_FIELDS, AsOfReader, is_later, shown, stamp_of
from bot.importers.columns import BondLayout
from bot.importers.notation import Notation
from bot.importers.options import BondTable, ImportOptions
from bot.importers.tabular.cells import Unreadable, plain
from bot.importers.tabular.dates import When
from bot.importers.tabular.repeats import Repeats
from bot.importers.tabular.table import Values
from bot.model.errors import Failure, UsageError

_TENOR = re.compile(r"(\d{1,3}(?:[.,]\d{1,2})?)[ _-]*(w|wk|week|m|mo|mth|month|y|yr|year)s?\.?", re.IGNORECASE)
_PER_YEAR = {"w": 365.25 / 7, "m": 12, "y": 1}

Points = tuple[tuple[float, ...], tuple[float, ...]]
"""The tenors in years, and the yield at each."""


class CurveLayout(BondLayout):
    """The columns of an imported yield curve, where each heading that is a tenor counts as a field."""

    series = 'tenors such as "10 Yr"'

    def in_series(self, heading: str) -> bool:
        return bool(_years_of(heading))


LAYOUT = CurveLayout("curves", AS_OF_FIELDS, ((CurveLayout.series,),))


def name_of(options: ImportOptions) -> str:
    if not (name := TREASURY if options.name is None else options.name.strip().lower()):
        raise UsageError("--name is empty. Give the curve's name, or leave the flag out for the Treasury's curve.")
    return name


def read_curves(table: BondTable, now: datetime) -> list[Curve]:
    """Returns the curves in order of time. With `--as-of` there is one: the last dated no later, or else the first."""
    name = name_of(table.options)
    # Until mid-January no date in the Treasury's file shows its order, but day first they would be months ahead.
    notation, repeats = Notation(table, now, all_past=True), Repeats()
    dates = AsOfReader(table, notation, now)
    dates.require()
    tenors = sorted((years, field) for field in table.columns if (years := _years_of(field)))
    if len(dict(tenors)) < len(tenors):
        raise Failure("Two columns are for the same tenor. Remove one.")

    def build(values: Values) -> tuple[When | None, Points]:
        # Zero is how vendors say "none", and taken at its word it would lift every price near that tenor.
        if not (points := [(years, float(values[field])) for years, field in tenors if values.get(field)]):
            raise Unreadable("it has no yields")
        if (own := dates.own(values)) is None and (dates.by_row or not dates.given):
            raise Unreadable("it has no date")
        if own:
            stamp_of(own, now)  # This refuses a date in the future.
        repeats.check(shown(own) if own else "that time", own, tuple(points))
        years, yields = zip(*points, strict=True)
        return own, (years, yields)

    rate = notation.rate(*(field for _, field in tenors))
    rows = list(table.read({field: rate for _, field in tenors}, build))
    rows.sort(key=lambda row: stamp_of(row[0] or now, now))
    if given := dates.given:
        rows = [row for row in rows if not (row[0] and is_later(row[0], given))][-1:] or rows[:1]
    stamped = ((dates.stamp(own), points) for own, points in rows)
    return [Curve(name, as_of, *points, closing) for (as_of, closing), points in stamped]


def _years_of(heading: str) -> float | None:
    match = _TENOR.fullmatch(plain(heading))
    return float(match[1].replace(",", ".")) / _PER_YEAR[match[2][0].lower()] if match else None
