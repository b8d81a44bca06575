"""Files of the desk's own columns, with a row for each bond or issuer.

Nothing is known of what the columns mean. One in which every filled cell is a plain number is read as numbers, and any
other is kept as text, so that a strategy finds the same type in every row.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from bot.importers.columns import IDENTIFIERS, BondLayout
from bot.importers.holdings import Resolve
from bot.importers.identifiers import IdReader
from bot.importers.options import BondTable
from bot.importers.tabular.cells import DecimalMark, Unreadable, decimal_mark_of, decimal_of, free_text, split_number
from bot.importers.tabular.repeats import Repeats
from bot.importers.tabular.table import Values
from bot.model.desk_tables import Cells, issuer_key
from bot.model.errors import Failure, UsageError
from bot.model.names import name_key

LAYOUT = BondLayout("table", (*IDENTIFIERS, "issuer"), ((*IDENTIFIERS, "issuer"),))
MOST_COLUMNS, LONGEST_CELL = 100, 1000
"""A bond's rows go to the strategy with each of its RFOs, so they must be small."""
_LARGEST_EXACT = 2**53


def table_name(name: str | None) -> str:
    """Returns the name in lower case. It must also serve as the name of a folder in the inbox."""
    if not re.fullmatch(r"\w[\w-]{0,39}", name or ""):
        raise UsageError("Give the table a name of up to 40 letters, digits, _ and -, such as axes, before its file.")
    return str(name).lower()


def read_table(table: BondTable, allow_dummies: bool, resolve: Resolve) -> dict[str, Cells]:
    """Returns the rows by their bond's ID or their `issuer_key`. A row with both is for that one bond."""
    id_reader, repeats, headings = IdReader(table, allow_dummies), Repeats(), _other_headings(table)

    def build(values: Values) -> tuple[str, Cells]:
        cells: Cells = {heading: values.get(heading) for heading in headings}
        if not values.keys().isdisjoint(IDENTIFIERS):
            key = name = resolve(id_reader.pop_ids(values)[0])
        elif not (name := values.get("issuer", "")) or name == table.columns["issuer"].heading:
            raise Unreadable("it has no identifier and no issuer")
        elif headings and not any(cells.values()):
            raise Unreadable(f"it has no values for {name}")
        else:
            key = issuer_key(name)
        repeats.check(name, key, tuple(cells.values()))
        return key, cells

    rows = dict(table.read(dict.fromkeys(("issuer", *headings), _short_text), build))
    _read_numbers(table, headings, list(rows.values()))
    table.first_rows = [{"for": key, **cells} for key, cells in table.first_rows]
    return rows


def _other_headings(table: BondTable) -> list[str]:
    """Makes a field of each other column that has a heading, and returns those headings."""
    columns = table.unread_columns()
    headings = [column.heading for column in columns]
    if len(headings) > MOST_COLUMNS:
        raise Failure(f"The table has {len(headings):,} columns, and the limit is {MOST_COLUMNS}. Remove some.")
    counts = Counter([*map(name_key, headings), *table.columns])
    if unusable := [each for each in headings if counts[name_key(each)] > 1 or each in LAYOUT.fields]:
        raise Failure(f'The heading "{unusable[0]:.60}" is used twice, or names what the row is for. Rename it.')
    table.columns |= zip(headings, columns, strict=True)
    return headings


def _short_text(text: str) -> str:
    if len(text) > LONGEST_CELL:
        raise Unreadable(f"is longer than {LONGEST_CELL:,} characters")
    return free_text(text)


def _read_numbers(table: BondTable, headings: list[str], rows: list[Cells]) -> None:
    """Turns each column that holds only numbers into numbers, and warns of one that nearly does."""
    texts = {heading: Counter(str(row[heading]) for row in rows if row[heading]) for heading in headings}
    shown = {decimal_mark_of(split_number(text)[1]) for column in texts.values() for text in column} - {None}

    def mark_for(digits: str) -> DecimalMark:
        if table.options.decimal or len(shown) == 1:
            return table.options.decimal or next(iter(shown)) or "point"
        if shown or ("," in digits and "." not in digits and table.separator not in (",", "")):
            cure = "Name the file's decimal mark with --decimal point or --decimal comma."
            raise UsageError(f"The table has {digits}, which could have decimals or thousands. {cure}")
        return "point"

    for heading, column in texts.items():
        numbers = dict(_numbers_among(column, lambda _: "point"))
        if len(numbers) == len(column):
            numbers = dict(_numbers_among(column, mark_for))
            whole = all(number.is_integer() for number in numbers.values())
            for row in rows:
                if (text := row[heading]) is not None:
                    row[heading] = int(numbers[str(text)]) if whole else numbers[str(text)]
        elif 2 * sum(column[text] for text in numbers) >= column.total():
            odd = next(text for text in column if text not in numbers)
            table.warnings.append(f'The column "{heading}" is kept as text, since "{odd:.60}" is not a plain number.')


def _numbers_among(texts: Iterable[str], mark_for: Callable[[str], DecimalMark]) -> Iterator[tuple[str, float]]:
    """Leaves out codes that only look like numbers: those with leading zeros, or too long to be held exactly."""
    for text in texts:
        sign, digits, unit = split_number(text)
        with suppress(Unreadable):
            is_plain = not unit and "/" not in digits and not re.match(r"0\d", digits)
            if is_plain and (number := float(decimal_of(digits, mark_for))) < _LARGEST_EXACT:
                yield text, sign * number
