"""What a kind of table may hold, and the matching of a header's cells to its fields."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

from bot.importers.tabular.cells import plain, text_of, word_of
from bot.importers.tabular.dates import DATE_IN_TEXT
from bot.model.errors import UsageError

DATE_FIELD = "as_of"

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
_GLOSSED = re.compile(r"(.+?) ?\((.+)\)")
"""Matches a heading that says the same thing twice, such as `Qty (Quantity)`."""
_MONTHS = re.compile(r"[\d.,]+[ _-]*m", re.IGNORECASE)


class Column(NamedTuple):
    """A column of a table, with its index from 0."""

    place: int
    heading: str
    unit: str
    """The unit that the heading gives: `%`, `bp`, `k`, `mm`, `utc` or nothing."""


@dataclasses.dataclass(frozen=True)
class Layout:
    """The fields that one kind of file may have and must have. A subclass supplies the vocabulary of its subject."""

    kind: str
    fields: tuple[str, ...]
    required: tuple[tuple[str, ...], ...]
    """The file must have one field out of each group."""
    ignored_headings: tuple[str, ...] = ()
    """Headings that mean something else in this kind of file."""
    headings: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """The other headings, between commas, of each field that goes by its own in this kind of file."""
    other_tables: tuple[str, ...] = ()
    """Headings that only a table of something else has. Below this kind's table, such a one is left unread."""

    words: ClassVar[Mapping[str, Sequence[str]]]
    """The headings of each field as `word_of` gives them, the preferred one first."""
    id_fields: ClassVar[tuple[str, ...]]
    """The first is for identifiers of any sort, and each other one is for a single sort."""
    foreign_heading: ClassVar[re.Pattern[str]]
    """Is found in a heading, as `word_of` gives it, whose column is about something other than the row's subject."""
    name_field: ClassVar[str]
    """The field that may stand beside the identifiers in a list that has no figures."""
    amount_fields: ClassVar[tuple[str, ...]]
    """Fields that a column in percent cannot be."""
    row_noun: ClassVar[str]
    """What a row stands for, as messages call it."""
    date_label: ClassVar[re.Pattern[str]]
    """Matches the words before a date in a title, as `word_of` gives them, if that date is the table's own."""
    download_label: ClassVar[re.Pattern[str]]
    """Does the same for a line that may be below the table, whose date counts if the table has no other."""
    record_cell: ClassVar[re.Pattern[str]]
    """Is found in a cell which shows that its row stands for a record, even if it has no identifier."""
    harmless_cell: ClassVar[re.Pattern[str]]
    """Matches a cell which shows that nothing is lost by skipping its row."""
    implied_headers: ClassVar[Mapping[re.Pattern[str], str]]
    """The header of each well-known file that has none, by a pattern for its first row. Both have commas."""
    series: ClassVar[str] = ""
    """Stands in `required` for any of a run of columns that are each a field of their own, such as one a month."""

    @cached_property
    def field_words(self) -> Mapping[str, Sequence[str]]:
        """The headings of each field in this kind of file."""
        return {**self.words, **words_of(self.headings)}

    def is_id(self, text: str) -> bool:
        """Returns whether the text is a valid identifier."""
        raise NotImplementedError

    def subject_of(self, text: str) -> str | None:
        """Returns what the text identifies, if it is a valid identifier or has one among its words."""
        raise NotImplementedError

    def in_series(self, heading: str) -> bool:
        return False

    def heads_another_table(self, row: list[str]) -> bool:
        return any(cell.strip().lower() in self.other_tables for cell in row)

    def missing(self, columns: dict[str, Column]) -> list[tuple[str, ...]]:
        """Returns the required groups of which the columns have no field."""
        found = {field if field in self.fields else self.series for field in columns}
        return [group for group in self.required if found.isdisjoint(group)]


def words_of(headings: Mapping[str, str]) -> dict[str, list[str]]:
    """Returns each field's own name and then its other headings, as `word_of` gives them."""
    names = {field: (field, *filter(None, others.split(","))) for field, others in headings.items()}
    return {field: [word_of(name) for name in each] for field, each in names.items()}


def split_unit(heading: str) -> tuple[str, str]:
    """Returns the heading's name and its unit. `Total (M)` is in thousands, but `3 M` is three months."""
    if len(heading) > 100 or _MONTHS.fullmatch(plain(heading)) or not (match := _WITH_UNIT.fullmatch(plain(heading))):
        return heading, ""
    return match[1], next(unit for unit, said in zip(_UNITS, match.groups()[1:], strict=True) if said)


def read_map(pairs: Sequence[str], fields: Sequence[str]) -> dict[str, str]:
    """Returns the column that the `--map` flags choose for each field."""
    mapped = {}
    for pair in pairs:
        field, equals, column = (part.strip() for part in pair.partition("="))
        field = DATE_FIELD if field.lower() == "date" and "date" not in fields else field.lower()
        if not equals or field not in fields:
            raise UsageError(f"--map {pair}: write FIELD=COLUMN, where FIELD is one of {', '.join(fields)}.")
        mapped[field] = column
    return mapped


def match_columns(row: list[str], layout: Layout, mapped: dict[str, str]) -> dict[str, Column]:
    """Returns the column of each field if the row is the header. A field that is mapped to nothing is left out."""
    columns, by_word = [], dict[str, Column]()
    for place, cell in enumerate(row):
        name, unit = split_unit(heading := text_of(cell))
        columns.append(Column(place, heading, unit))
        if not _labels_a_date(row, place, layout) and word_of(name) not in map(word_of, layout.ignored_headings):
            for word in _words_in(name, heading, layout):
                by_word.setdefault(word, columns[-1])
    found = {field: column for field, name in mapped.items() if (column := _find_column(name, columns))}
    taken = set(found.values())
    for field in layout.fields:
        fitting = (by_word[word] for word in layout.field_words[field] if word in by_word)
        usable = (
            one for one in fitting if one not in taken and not (one.unit == "%" and field in layout.amount_fields)
        )
        if field not in mapped and (column := next(usable, None)):
            found[field] = column
    found = {field: column for field, column in found.items() if field in layout.fields}
    for column in columns:
        if layout.series and layout.in_series(name := split_unit(column.heading)[0]):
            found.setdefault(name, column)
    return found


def check_header(row: list[str], columns: dict[str, Column], layout: Layout, mapped: dict[str, str]) -> None:
    """Refuses a `--map` that names no column, and a field that two columns could give."""
    headings = [text_of(cell) for cell in row]
    for field, name in mapped.items():
        if name and not _find_column(name, [Column(place, text, "") for place, text in enumerate(headings)]):
            raise UsageError(f"--map {field}={name}: there is no such column among {quoted_list(headings)}.")
    for field, column in columns.items():
        places = [place + 1 for place, text in enumerate(headings) if text.lower() == column.heading.lower()]
        if len(places) > 1 and not mapped.get(field, "").isdecimal():
            advice = f"Choose one with --map {field}={places[0]}" if field in layout.fields else "Remove one"
            raise UsageError(f'Columns {places[0]} and {places[1]} are both headed "{column.heading}". {advice}.')


def quoted_list(headings: Sequence[str]) -> str:
    return ", ".join([f'"{heading[:40]}"' for heading in headings if heading][:40])


def _words_in(name: str, heading: str, layout: Layout) -> list[str]:
    """Returns the words that a heading may be known by. `name` is the heading less its unit."""
    if name != heading:  # The unit may be all that there is to it, as in Percent.
        return [word_of(name) or word_of(heading.replace("%", "percent")), word_of(heading.replace("%", "percent"))]
    if len(name) < 100 and (gloss := _GLOSSED.fullmatch(name)):
        both = {word_of(gloss[1]), word_of(gloss[2])}
        if any(both <= {*words} for words in layout.field_words.values()):
            return [word_of(name), *both]
    return [word_of(name)]


def _find_column(name: str, columns: list[Column]) -> Column | None:
    """Finds a column by its heading, or by its number counted from 1."""
    for same in (str, word_of):
        for column in columns:
            if same(name) and same(column.heading) == same(name):
                return column
    return next((column for column in columns if str(column.place + 1) == name), None)


def _labels_a_date(row: list[str], place: int, layout: Layout) -> bool:
    """Some sheets put `Date, 03/24/26` in the header's row, beside the table."""
    beside = row[max(place - 1, 0) : place + 2]
    is_label = word_of(row[place]) in layout.words[DATE_FIELD]
    return is_label and any(DATE_IN_TEXT.fullmatch(text_of(cell)) for cell in beside)
