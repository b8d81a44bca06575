"""`rfobot audit export`, and what other exports share: the names of fields, and CSV that is safe in a spreadsheet."""

import csv
from collections.abc import Iterable
from datetime import datetime, timedelta
from itertools import chain
from numbers import Number
from typing import Any, TextIO

import msgspec

from bot.audit.period import within
from bot.store.trail.rows import Row
from bot.store.trail.search import row_before
from bot.store.trail.store import TrailStore
from bot.system.text import without_controls

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
CLOCK_STEP = timedelta(hours=1)
"""Reading starts this long before a period, since rows are out of order of time where the clock was set back."""


def select_rows(
    trail: TrailStore, identifier: str | None, since: datetime | None, until: datetime | None
) -> Iterable[Row]:
    """Returns the rows of the period, or only one RFO's if it is named. An unknown identifier fails at once."""
    if identifier is None:
        return trail.rows(row_before(trail, since and since - CLOCK_STEP), since=since, until=until)
    return [row for row in trail.about(identifier) if within(datetime.fromisoformat(row.time), since, until)]


def export_rows(rows: Iterable[Row], out: TextIO, as_csv: bool) -> None:
    """Writes CSV or JSON lines. Each payload is written as it was stored, so its hash can be checked from the file."""
    if as_csv:
        write_csv(chain([Row._fields], rows), out)
        return
    for row in rows:
        out.write(msgspec.json.encode(row._asdict() | {"payload": msgspec.Raw(row.payload)}).decode() + "\n")


def fields_of(value: msgspec.Struct) -> dict[str, Any]:
    """Returns a struct's fields under the names that users see, so `yield_` becomes `yield`."""
    return {name.rstrip("_"): field for name, field in msgspec.structs.asdict(value).items()}


def write_csv(rows: Iterable[Iterable[object]], out: TextIO) -> None:
    csv.writer(out).writerows([spreadsheet_safe(value) for value in row] for row in rows)


def spreadsheet_safe(value: object) -> object:
    """Puts an apostrophe before text that a spreadsheet would take for a formula, and blanks control characters."""
    if value is None or isinstance(value, Number):
        return value
    text = without_controls(str(value))
    return f"'{text}" if text.startswith(FORMULA_STARTS) or text.lstrip().startswith(FORMULA_STARTS) else text
