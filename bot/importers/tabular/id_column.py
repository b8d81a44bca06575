"""Choosing the column of identifiers, by its heading and by how many of its values verify."""

import re

from bot.importers.tabular.cells import text_of, word_of
from bot.importers.tabular.layout import Column, Layout

_ID_SHAPE = re.compile(r"(?=.*\d)[0-9A-Z]{9,12}")


def with_id_column(
    columns: dict[str, Column], table: list[list[str]], layout: Layout, mapped: dict[str, str]
) -> dict[str, Column]:
    """Returns the columns, with the best of them for identifiers. `table` is the header and the rows below it."""
    field, *single_sorts = layout.id_fields
    if not columns or layout.id_fields not in layout.required or mapped.keys() & {*layout.id_fields}:
        return columns
    headings = list(map(text_of, table[0]))
    if any(_verifies(heading, layout) for heading in headings):  # This is a row of data.
        return columns

    def values(column: Column) -> list[str]:
        return [text.upper() for row in table[1:] if column.place < len(row) and (text := text_of(row[column.place]))]

    def verified(column: Column) -> int:
        return sum(_verifies(text, layout) for text in values(column))

    def shaped(column: Column) -> int:
        return sum(bool(_ID_SHAPE.fullmatch(text)) for text in values(column))

    current = columns.get(field)
    if named := sum(verified(columns[sort]) for sort in single_sorts if sort in columns):
        # Beside a column of CUSIPs, one headed ID may be a firm's own numbers, of which one in ten verifies.
        is_own_number = current and verified(current) < min(named, shaped(current) / 2)
        return {name: column for name, column in columns.items() if name != field} if is_own_number else columns

    taken = {column.place for name, column in columns.items() if name not in (field, "description")}
    free = [Column(place, text or f"column {place + 1}", "") for place, text in enumerate(headings)]
    free = [one for one in free if one.place not in taken and not layout.foreign_heading.search(word_of(one.heading))]
    headed = [one for one in free if word_of(one.heading) in layout.field_words[field]]
    if current and (best := max([current, *headed], key=verified)) and verified(best):
        return columns | {field: best}
    if any(shaped(columns[name]) for name in layout.id_fields if name in columns):
        return columns  # The identifiers are where they should be, and are damaged.
    # With no heading to go by, most values must verify, and they must not all be plain numbers.
    likely = [one for one in free if 2 * verified(one) > len(values(one)) and not "".join(values(one)).isdecimal()]
    firsts = {next(layout.subject_of(text) for text in values(one) if _verifies(text, layout)) for one in likely}
    return columns | {field: max(likely, key=verified)} if len(firsts) == 1 else columns


def _verifies(text: str, layout: Layout) -> bool:
    return layout.subject_of(text) is not None
