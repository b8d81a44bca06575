"""Files of par yield curves, with either a column for each tenor or a row for each."""

import re
from collections.abc import Sequence
from datetime import datetime

from bot.bonds.curve import TREASURY, Curve
from bot.importers.as_of import AS_OF_FIELDS, AsOfReader, is_later, shown, stamp_of
from bot.importers.columns import BondLayout
from bot.importers.notation import Notation
from bot.importers.options import BondTable, ImportOptions
from bot.importers.tabular.cells import Unreadable, plain, word_of
from bot.importers.tabular.dates import When
from bot.importers.tabular.header import LIKE_A_NUMBER
from bot.importers.tabular.layout import quoted_list, split_unit
from bot.importers.tabular.repeats import Repeats
from bot.importers.tabular.table import FIRST_ROWS, NotARecord, Parser, Values
from bot.model.errors import Failure, UsageError
from bot.model.reference import name_key

_COUNT = r"(?P<count>\d{1,3}(?:[.,]\d{1,4})?)"
_UNIT = r"(?P<unit>w|wk|week|m|mo|mth|month|y|yr|year)s?"
_TENORS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:(?:us|ust|usgg|bc|cmt)[ _]?)?{_COUNT}[ _-]*{_UNIT}\.?(?:[ _](?:yield|rate|cmt|treasury|index))*",
        rf"DGS{_COUNT}(?P<unit>MO)?",  # These are FRED's names for the Treasury's constant maturities.
        rf"(?:H15/H15/)?RIFLGFC(?P<unit>[MY]){_COUNT}_N\.B",  # And these are the Federal Reserve's, in its H.15.
    )
]
_REAL_TENORS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (  # These are the names of FRED, the H.15 and the Treasury for the real yields of TIPS.
        rf"DFII{_COUNT}(?P<unit>)",
        rf"(?:H15/H15/)?RIFLGFC(?P<unit>Y){_COUNT}_XII_N\.B",
        rf"TC_{_COUNT}{_UNIT}",
    )
]
_REAL_YEARS = [5, 7, 10, 20, 30]
"""The tenors of the Treasury's file of real yields, whose headings are like those of its nominal one."""
_NO_DATA = ("nd", "nc")
_PER_YEAR = {"w": 365.25 / 7, "m": 12, "y": 1}
_MAX_YEARS = 50
"""A longer tenor with no unit may be in months, or may be a year of the calendar."""

Row = tuple[When | None, dict[float, float]]
"""A curve's own date or time, and its yield at each tenor in years."""


class CurveLayout(BondLayout):
    """The columns of an imported yield curve, where each heading that is a tenor counts as a field."""

    series = 'tenors such as "10 Yr"'

    def in_series(self, heading: str) -> bool:
        return bool(_years_of(heading))


LAYOUT = CurveLayout(
    "curves",
    (*AS_OF_FIELDS, "tenor", "yield"),
    ((CurveLayout.series, "tenor"),),
    headings={
        "as_of": ",".join([*BondLayout.words["as_of"], "time period", "new date", "record date"]),
        "tenor": ",".join(
            f"{name} {unit}"
            for name in ("tenor", "term", "", "maturity")
            for unit in ("", "y", "yr", "yrs", "year", "years", "in years", "months", "in months")
            if name or len(unit) > 2
        )
        + ", years to maturity, series id",
        "yield": "par yield, mid yield, rate, mid rate, par rate, yld, mid, value",
    },
)


def name_of(options: ImportOptions) -> str:
    if not (name := TREASURY if options.name is None else options.name.strip().lower()):
        raise UsageError("--name is empty. Give the curve's name, or leave the flag out for the Treasury's curve.")
    return name


def read_curves(table: BondTable, now: datetime) -> list[Curve]:
    """Returns the curves in order of time. With `--as-of` there is one: the last dated no later, or else the first."""
    name = name_of(table.options)
    _choose_real_or_nominal(table, name)
    tenors = sorted((years, field) for field in table.columns if (years := _years_of(field)))
    if name == TREASURY and [years for years, _ in tenors] == _REAL_YEARS:
        table.warnings.append(
            "These are the tenors of the Treasury's real yields, and they are loaded as its nominal curve. "
            "If they are real yields, they need --name real, and the nominal curve needs loading again."
        )
    if not tenors and "yield" not in table.columns:
        _choose_yields(table, name)
    # Until mid-January no date in the Treasury's file shows its order, but day first they would be months ahead.
    notation = Notation(table, now, all_past=True)
    dates = AsOfReader(table, notation, now)
    dates.require()
    reader = _CurveReader(table, notation, dates, now)
    rows = reader.by_columns(tenors) if tenors else reader.by_rows()
    rows.sort(key=lambda row: stamp_of(row[0] or now, now))
    if given := dates.given:
        rows = [row for row in rows if not (row[0] and is_later(row[0], given))][-1:] or rows[:1]
    curves = []
    for own, points in rows:
        (as_of, closing), points = dates.stamp(own), dict(sorted(points.items()))
        curves.append(Curve(name, as_of, tuple(points), tuple(points.values()), closing))
    table.first_rows = [
        {"as_of": curve.as_of} | {f"{years:.3g}y": each for years, each in zip(curve.years, curve.yields, strict=True)}
        for curve in curves[:FIRST_ROWS]
    ]
    return curves


class _CurveReader:
    """Reads the rows of a file of curves, in either of its two shapes."""

    def __init__(self, table: BondTable, notation: Notation, dates: AsOfReader, now: datetime) -> None:
        self._table, self._notation, self._dates, self._now = table, notation, dates, now

    def by_columns(self, tenors: list[tuple[float, str]]) -> list[Row]:
        table, repeats = self._table, Repeats()
        if len(dict(tenors)) < len(tenors):
            raise Failure("Two columns are for the same tenor. Remove one.")

        def build(values: Values) -> Row:
            if not (points := {years: values[field] for years, field in tenors if field in values}):
                is_holiday = LIKE_A_NUMBER.match(values.get("as_of", ""))
                raise (NotARecord if is_holiday else Unreadable)("it has no yields")
            own = self._own(values)
            repeats.check(shown(own) if own else "that time", own, tuple(points.items()))
            return own, points

        fields = [field for _, field in tenors]
        rows = list(table.read(dict.fromkeys(fields, self._yield_parser(*fields)), build))
        if headings := table.overlooked(re.compile(r"\d")):
            table.warnings.append(
                f"Columns that are not known as tenors of this curve, and were not read: {quoted_list(headings)}. "
                'To use one, head it as in "10 Yr".'
            )
        return rows

    def by_rows(self) -> list[Row]:
        curves: dict[When | None, dict[float, float]] = {}

        def build(values: Values) -> None:
            for field in ("tenor", "yield"):
                if field not in values:
                    raise Unreadable(f"it has no {field}")
            points = curves.setdefault(self._own(values), {})
            if points.setdefault(values["tenor"], values["yield"]) != values["yield"]:
                raise Failure(
                    f"Line {self._table.line} gives a second yield at {values['tenor']:g} years. "
                    "Put each curve in a file of its own, or add a column of dates."
                )

        list(self._table.read({"tenor": self._tenor, "yield": self._yield_parser("yield")}, build))
        return list(curves.items())

    def _own(self, values: Values) -> When | None:
        if (own := self._dates.own(values)) is None and (self._dates.by_row or not self._dates.given):
            raise Unreadable("it has no date")
        if own:
            stamp_of(own, self._now)  # This refuses a date in the future.
        return own

    def _yield_parser(self, *fields: str) -> Parser:
        """Zero is how vendors say "none", and taken at its word it would lift every price near that tenor."""
        rate = self._notation.rate(*fields)
        return lambda text: None if text.lower() in _NO_DATA else float(rate(text)) or None

    def _tenor(self, text: str) -> float:
        if years := _years_of(text, _TENORS):
            return years
        heading = self._table.columns["tenor"].heading
        in_months = "month" in heading.lower() or heading.lower().endswith(("(m)", " m", "_m"))
        if (years := self._notation.number(text) / (12 if in_months else 1)) <= 0:
            raise Unreadable("is not a tenor")
        if years > _MAX_YEARS and not (years <= 100 and "y" in word_of(heading).removeprefix("maturity")):
            raise UsageError(
                f'"{heading}" has {text}, which is too long for a tenor in years. Write each as 6M or 10Y, '
                'head the column "Months", or name another with --map tenor=COLUMN.'
            )
        return years


def _choose_real_or_nominal(table: BondTable, name: str) -> None:
    """Keeps the columns of real yields out of any nominal curve, and the others out of a real one."""
    tenors = [field for field in table.columns if _years_of(field)]
    real = [field for field in tenors if _years_of(field, _REAL_TENORS)]
    if real and real == tenors and name == TREASURY:
        raise UsageError(f'"{real[0]}" is a real yield of TIPS, and not the nominal curve. Add --name real.')
    for field in tenors if real and real != tenors else ():
        if (field in real) != ("real" in name or "tips" in name):
            del table.columns[field]


def _choose_yields(table: BondTable, name: str) -> None:
    """Takes for the yields the column that is headed by the curve's name, or else the only column of figures."""
    figures = [column for column in table.unread_columns() if any(map(LIKE_A_NUMBER.match, table.sample(column.place)))]
    figures = [column for column in figures if word_of(column.heading) not in LAYOUT.field_words["tenor"]]
    named = [column for column in figures if name_key(column.heading) == name_key(name)]
    if len(chosen := named or figures) != 1:
        headings = quoted_list([column.heading for column in figures])
        could = f"{headings} could each be the yields" if figures else "No column beside the tenors has yields"
        raise UsageError(f"{could}. Choose one with --map yield=COLUMN.")
    table.columns["yield"] = chosen[0]._replace(unit=split_unit(chosen[0].heading)[1])


def _years_of(heading: str, patterns: Sequence[re.Pattern[str]] = (*_TENORS, *_REAL_TENORS)) -> float | None:
    for pattern in patterns:
        if match := pattern.fullmatch(plain(heading)):
            return float(match["count"].replace(",", ".")) / _PER_YEAR[(match["unit"] or "y")[0].lower()]
    return None
