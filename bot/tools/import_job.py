"""What the import of any kind of file works with, and what it reports."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from msgspec import Struct, structs

from bot.accounts.breaks import Break
from bot.config.settings import Settings
from bot.importers.columns import FIELDS
from bot.importers.options import BondTable, ImportOptions
from bot.importers.tabular.files import Grid, Progress
from bot.importers.tabular.layout import Layout, quoted_list
from bot.importers.tabular.table import SkippedRow
from bot.model.errors import Failure
from bot.store.reference.store import ReferenceStore
from bot.store.reference.writer import BatchWriter

_MAX_EXAMPLES = 5


class ImportResult(Struct):
    """What an import loaded and skipped, and what the user should be told."""

    loaded: int = 0
    skipped: int = 0
    skips: list[SkippedRow] = []
    """The first thousand of the skipped rows."""
    warnings: list[str] = []
    notes: list[str] = []
    held: list[str] = []
    """Bonds whose marks jumped too far, and wait for `marks accept`."""
    columns: dict[str, str] = {}
    """The heading that each field was read from."""
    marks: "ImportResult | None" = None
    """The result for the prices, if they were loaded with a file of bonds."""
    first_rows: list[dict[str, Any]] = []
    """In a dry run, the first records as they were understood."""
    set_aside: int = 0
    """How many of the skipped rows were no fault of the file, such as cash among positions or a holiday in a curve."""
    breaks: list[Break] | None = None
    """After a dry run of a positions file, the bonds in which it differs from our own count at the time `as_of`."""
    as_of: datetime | None = None


@dataclass
class ImportJob:
    """One file that is being imported, with its flags and the store that it goes into."""

    settings: Settings
    store: ReferenceStore
    file: str
    grids: Sequence[Grid]
    options: ImportOptions
    progress: Progress | None
    clock: Callable[[], datetime]

    def __post_init__(self) -> None:
        self.now, self.latest = self.clock(), self.store.latest()
        self.allow_dummies = self.store.environment == "test"

    def table(self, layout: Layout, other_fields: Sequence[str] = ()) -> BondTable:
        """Finds the file's table. `other_fields` are those that `--map` may set for another reading of the file."""
        options = self.options
        if options.profile:  # One profile may serve several kinds of file, each with fields of its own.
            foreign = {*FIELDS} - {*layout.fields}
            own = (pair for pair in options.map if pair.partition("=")[0].strip().lower() not in foreign)
            options = structs.replace(options, map=tuple(own))
        return BondTable(self.grids, layout, options, self.progress, other_fields)

    def writing(self) -> AbstractContextManager[BatchWriter]:
        """Opens the batch, which a dry run or a failure discards."""
        return self.store.writing(self.file, self.clock, keep=not self.options.dry_run)

    def id_of(self, identifier: str) -> str:
        return self.store.id_of(identifier, self.latest)

    def is_known(self, bond_id: str) -> bool:
        return self.store.find(bond_id, self.latest) is not None


def result_of(table: BondTable, loaded: int, may_be_empty: bool = False) -> ImportResult:
    """Returns the result for a table that has been read, or fails if nothing came of it."""
    if not loaded and (table.skipped or not may_be_empty):
        causes = "".join(f"\n  line {skip.line}: {skip.cause}" for skip in table.skips[:10])
        why = f"Every row was skipped ({table.skipped:,}):{causes}" if causes else "It has no rows under its header."
        raise Failure(f"Nothing was loaded from the {table.layout.kind} file. {why}")
    columns = {field: column.heading for field, column in table.columns.items()}
    result = ImportResult(
        loaded, table.skipped, table.skips, table.warnings, columns=columns, set_aside=table.set_aside
    )
    if table.options.dry_run:
        result.first_rows = [_fields_of(record) for record in table.first_rows if record]
        if searched := table.searched_headings():
            result.notes.append(f"Columns read only for signs of what each row is: {quoted_list(searched)}.")
        if unread := [column.heading for column in table.unread_columns()]:
            result.notes.append(f"Columns not read: {quoted_list(unread)}.")
    return result


def _fields_of(record: Struct | dict[str, Any]) -> dict[str, Any]:
    """Returns the fields that a record has, each as a file would write it."""
    fields = record
    if isinstance(fields, Struct):
        unset = {field.name for field in structs.fields(fields) if field.default is False}
        fields = {name: value for name, value in structs.asdict(fields).items() if value or name not in unset}
    return {name.rstrip("_"): _written(value) for name, value in fields.items() if value is not None}


def _written(value: object) -> object:
    if isinstance(value, tuple):
        return ";".join(str(_written(entry)) for entry in value) or "none"
    return "{}@{:g}".format(*structs.astuple(value)) if isinstance(value, Struct) else value


def examples(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MAX_EXAMPLES:,} more" if len(names) > _MAX_EXAMPLES else ""
    return ", ".join(names[:_MAX_EXAMPLES]) + more
