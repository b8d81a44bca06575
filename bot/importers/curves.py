"""Files of par yield curves: a row for each day or time, and a column for each tenor."""

from datetime import datetime

from bot.bonds.curve import Curve
from bot.importers import as_of as dating
from bot.importers.as_of import Dating, is_later, shown, stamp_of
from bot.importers.notation import Notation
from bot.importers.tabular.cells import Unreadable
from bot.importers.tabular.dates import When
from bot.importers.tabular.layout import Layout, years_of
from bot.importers.tabular.repeats import Repeats
from bot.importers.tabular.table import Table, Values
from bot.model.errors import Failure, UsageError

LAYOUT = Layout("curves", dating.FIELDS, (("tenor",),))

Points = tuple[tuple[float, ...], tuple[float, ...]]


def read_curves(table: Table, now: datetime) -> list[Curve]:
    """With `--as-of` there is one: the last that is dated no later, or else the first."""
    if not (name := table.options.name.strip().lower()):
        raise UsageError("--name is empty. Give the curve's name, or leave the flag out for the Treasury's curve.")
    # Until mid-January no date in the Treasury's file shows its order, but day first they would be months ahead.
    notation, repeats = Notation(table, now, all_past=True), Repeats()
    dates = Dating(table, notation, now)
    dates.require()
    tenors = sorted((years, field) for field in table.columns if (years := years_of(field)))
    if len(dict(tenors)) < len(tenors):
        raise Failure("Two columns are for the same tenor. Remove one.")

    def build(values: Values) -> tuple[When | None, Points]:
        # Zero is how vendors say "none", and taken at its word it would lift every price near that tenor.
        if not (points := [(years, float(values[field])) for years, field in tenors if values.get(field)]):
            raise Unreadable("it has no yields")
        if (own := dates.own(values)) is None and not (dates.given and not dates.by_row):
            raise Unreadable("it has no date")
        if own:
            stamp_of(own, now)
        repeats.check(shown(own) if own else "that time", own, tuple(points))
        years, yields = zip(*points, strict=True)
        return own, (years, yields)

    rate = notation.rate(*(field for _, field in tenors))
    rows = list(table.read(dates.parsers | {field: rate for _, field in tenors}, build))
    rows.sort(key=lambda row: stamp_of(row[0] or now, now))
    if given := dates.given:
        rows = [row for row in rows if not (row[0] and is_later(row[0], given))][-1:] or rows[:1]
    stamped = ((dates.stamp(own), points) for own, points in rows)
    return [Curve(name, as_of, *points, closing) for (as_of, closing), points in stamped]
