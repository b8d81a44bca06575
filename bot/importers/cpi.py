"""Files of the monthly CPI-U, from which the index ratios of TIPS are worked out."""

import re
from datetime import date, datetime, timedelta

from bot.bonds.calendar import day_of
from bot.importers.columns import BondLayout
from bot.importers.notation import Notation
from bot.importers.options import BondTable
from bot.importers.tabular.cells import Unreadable, plain, text_of
from bot.importers.tabular.table import FIRST_ROWS, NotARecord, Values
from bot.model.errors import Failure

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
_YEAR_AND_MONTH = re.compile(r"(?P<year>\d{4})(?:[-/. ]|[- ]?m|(?=\d\d$))(?P<month>\d\d?|[a-z]{3,9})", re.ASCII)
_MONTH_AND_YEAR = re.compile(r"(?P<month>\d\d?|[a-z]{3,9})\.?[-/., ]+(?P<year>\d{4})", re.ASCII)
_NOT_A_MONTH = re.compile(r"(?i)m13|s0[123]|annual.*|half ?[12]")
"""The Bureau of Labor Statistics lists averages of years and of half-years among its months."""
_OTHER_SERIES = re.compile(
    r"(?i)\b(?:CPIAUCSL|CPILFE\w+|CUSR\w+|C[UW]UR(?!0000SA0\b)\w{7,}|(?<!not )seasonally adjusted)"
)
_FOOTNOTE = re.compile(r"\([A-Z\d]\)$")
"""The Bureau writes a month that it did not publish as `-(X)`."""
_MAX_MONTHLY_MOVE = 0.1
_LEVELS = (5, 10_000)

LAYOUT = BondLayout(
    "cpi",
    ("date", "year", "cpi", "series", *_MONTHS),
    (("date", "year"), ("cpi", "jan")),
    headings={
        "date": "observation date, month, period, time period, year month",
        "year": "",
        "cpi": "cpi-u, cpi-u nsa, cpi nsa, nsa, cpiaucns, cuur0000sa0, cpurnsa, cpurnsa index, value, "
        "observation value, index, index value, level, px last, cpiaucsl",
        "series": "series id",
        **dict(zip(_MONTHS, _MONTH_NAMES, strict=True)),
    },
)


def read_cpi(table: BondTable, now: datetime) -> dict[date, float]:
    """Returns the CPI by the first day of its month. The file has a row for each month, or one for each year."""
    notation, levels = Notation(table, now), dict[date, float]()
    _refuse_other_series(" ".join([table.title, *(column.heading for column in table.columns.values())]))

    def add(month: date, level: float) -> None:
        if month > day_of(now):
            raise Unreadable(f"{month:%Y-%m} is in the future: date each CPI by the month that it measures")
        if levels.setdefault(month, level) != level:
            raise Failure(
                f"Line {table.line} gives a second CPI for {month:%Y-%m}. "
                "Load the monthly CPI-U alone, and not the Treasury's daily reference CPI."
            )

    def level_of(text: str) -> float | None:
        if not (text := text_of(_FOOTNOTE.sub("", text))):
            return None
        if not _LEVELS[0] < (level := notation.number(text)) < _LEVELS[1]:
            raise Unreadable("is not a level of the index, such as 324.122")
        return level

    def build(values: Values) -> None:
        _refuse_other_series(values.get("series", ""))
        if "cpi" in table.columns:
            month = _month_of(values, notation)
            if "cpi" not in values:
                raise NotARecord(f"it has no CPI for {month:%Y-%m}")
            add(month, values["cpi"])
        elif not values.keys().isdisjoint(_MONTHS):
            for name in (name for name in _MONTHS if name in values):
                add(_month_of({"year": values.get("year", ""), "date": name}, notation), values[name])
        else:
            raise Unreadable("it has no CPI")

    list(table.read(dict.fromkeys(("cpi", *_MONTHS), level_of), build))
    levels = dict(sorted(levels.items()))
    table.first_rows = [{"date": month, "cpi": level} for month, level in levels.items()][:FIRST_ROWS]
    _check_moves(levels)
    if gaps := [_month_before(month) for month in list(levels)[1:] if _month_before(month) not in levels]:
        table.warnings.append(
            f"The file has no CPI for {gaps[-1]:%Y-%m}. TIPS that need a missing month are passed until you load it. "
            "For a month that was never published, load the figure that the Treasury announced in its place."
        )
    return levels


def _month_of(values: Values, notation: Notation) -> date:
    text = plain(values.get("date", "")).lower()
    if _NOT_A_MONTH.fullmatch(text):
        raise NotARecord("it is an average, and not a month")
    if "year" in values and re.fullmatch(r"m?\d\d?|[a-z]+", text):
        text = f"{values['year']} {re.sub(r'^m(?=[0-9])', '', text)}"
    text = re.sub(r"^([a-z]{3})-(\d\d)$", r"1-\1-\2", text)  # A spreadsheet shows a month as Mar-26.
    try:
        if not (match := _YEAR_AND_MONTH.fullmatch(text) or _MONTH_AND_YEAR.fullmatch(text)):
            return notation.month(text)
        month = match["month"]
        return date(int(match["year"]), int(month) if month.isdecimal() else _MONTHS.index(month[:3]) + 1, 1)
    except ValueError:
        raise Unreadable(f'"{text[:60]}" is not a month such as 2026-03, or a date such as 2026-03-01') from None


def _refuse_other_series(text: str) -> None:
    if match := _OTHER_SERIES.search(text):
        raise Failure(
            f'The file says "{match[0]}", and TIPS follow the CPI-U for all items, not seasonally adjusted. '
            "Export the series CUUR0000SA0, which FRED calls CPIAUCNS."
        )


def _check_moves(levels: dict[date, float]) -> None:
    """Refuses a slip of the decimal point, which would move the principal of every TIPS."""
    for month, level in levels.items():
        before = levels.get(_month_before(month), level)
        if abs(level / before - 1) > _MAX_MONTHLY_MOVE:
            raise Failure(f"The CPI moves from {before:g} to {level:g} in {month:%Y-%m}, which cannot be. Correct it.")


def _month_before(month: date) -> date:
    return (month - timedelta(days=1)).replace(day=1)
