"""`rfobot import`: loads positions and trades into the trail, and other files into the reference store."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Literal, get_args

from msgspec import Struct

from bot.bonds.terms import Product
from bot.config.settings import Settings
from bot.control.client import submit
from bot.importers import bonds, curves, holdings, marks, restricted
from bot.importers.options import BondTable, ImportOptions
from bot.importers.tabular.files import Grid, Progress, open_grids
from bot.importers.tabular.layout import quoted_list
from bot.importers.tabular.table import SkippedRow
from bot.model.commands import AddTrades, SetPositions
from bot.model.errors import Failure
from bot.model.reference import Mark, Restriction, name_key
from bot.store.opening import open_reference
from bot.store.reference.restricted import RestrictedList
from bot.store.reference.store import ReferenceStore
from bot.store.reference.writer import BatchWriter
from bot.tools.marks import jump_check

Kind = Literal["bonds", "marks", "curve", "positions", "trades", "restricted"]

_MAX_EXAMPLES = 5
_NO_FLAGS = ImportOptions()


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


def import_file(
    settings: Settings,
    kind: Kind,
    path: Path,
    options: ImportOptions = _NO_FLAGS,
    progress: Progress | None = None,
    clock: Callable[[], datetime] = lambda: datetime.now(UTC),
) -> ImportResult:
    """Loads all of a file or none. For bonds, `options.as_of` asks for the file's prices too, in the same batch."""
    with open_grids(path, progress) as grids, open_reference(settings) as store:
        name = path.name.encode(errors="backslashreplace").decode()
        importer = _Importer(settings, store, name, grids, options, progress, clock)
        load: Callable[[], ImportResult] = getattr(importer, kind)
        return load()


@dataclass
class _Importer:
    """The import of one file. It has a method named after each `Kind`."""

    _settings: Settings
    _store: ReferenceStore
    _file: str
    _grids: Sequence[Grid]
    _options: ImportOptions
    _progress: Progress | None
    _clock: Callable[[], datetime]

    def __post_init__(self) -> None:
        self._table = partial(BondTable, self._grids, options=self._options, progress=self._progress)
        self._marks_table = partial(self._table, marks.LAYOUT, other_fields=bonds.LAYOUT.fields)
        self._writing = partial(self._store.writing, self._file, self._clock, keep=not self._options.dry_run)
        self._now, self._latest = self._clock(), self._store.latest()
        self._allow_dummies = self._store.environment == "test"

    def bonds(self) -> ImportResult:
        table = self._table(bonds.LAYOUT, other_fields=marks.LAYOUT.fields)
        with self._writing() as batch:
            loaded = batch.add_bonds(bonds.read_bonds(table, self._now, self._allow_dummies), bonds.fields_given(table))
            result = _result(table, loaded)
            if batch.bonds.unchanged:
                result.notes.append(f"Unchanged since the last import: {batch.bonds.unchanged:,}.")
            if renamed := batch.bonds.renamed:
                result.warnings.append(
                    f"Now known by an ISIN: {_examples(renamed)}. If you hold any, import positions again."
                )
            # Prices in a file of terms, such as a fund's, would displace the desk's own, so they need --as-of.
            if self._options.as_of:
                result.marks = self._add_marks(self._marks_table(), batch)
            elif self._has_prices():
                result.notes.append("The file's prices were not loaded. To quote from them: rfobot import marks FILE")
        return result

    def marks(self) -> ImportResult:
        table = self._marks_table()
        with self._writing() as batch:
            return self._add_marks(table, batch)

    def curve(self) -> ImportResult:
        table = self._table(curves.LAYOUT)
        with self._writing() as batch:
            result = _result(table, batch.add_curves(curves.read_curves(table, self._now)))
        followed = {name_key(getattr(self._settings.fair_value, product).curve) for product in get_args(Product)}
        if name_key(self._options.name) not in followed:
            result.notes.append(
                f'No product follows the curve "{self._options.name}", so it serves only spread marks that name it.'
            )
        return result

    def restricted(self) -> ImportResult:
        table = self._table(restricted.LAYOUT)
        entries = restricted.read_restricted(table, self._allow_dummies, self._id_of)
        result = _result(table, len(entries), may_be_empty=True)
        if unknown := self._issuers_without_bonds(entries):
            result.warnings.append(
                f"Issuers that match no bond in the store: {_examples(unknown)}. Check the spelling."
            )
        if not entries:
            result.warnings.append("The list is empty, so nothing is restricted.")
        with self._writing() as batch:
            batch.restrict(entries)
        return result

    def positions(self) -> ImportResult:
        table = self._table(holdings.POSITIONS)
        positions, as_of = holdings.read_positions(table, self._now, self._allow_dummies, self._id_of, self._is_known)
        result = _result(table, len(positions), may_be_empty=True)
        self._warn_of_unknown([holding.id for holding in positions], result)
        if not positions and not self._options.partial:
            result.warnings.append("The file lists no bond, so every position goes to zero.")
        if not self._options.dry_run:
            timeless = as_of == self._now and not self._options.as_of
            command = SetPositions(tuple(positions), as_of, self._options.partial, self._file, timeless)
            self._submit(command, result)
        return result

    def trades(self) -> ImportResult:
        table = self._table(holdings.TRADES)
        trades = holdings.read_trades(table, self._now, self._allow_dummies, self._id_of)
        result = _result(table, len(trades), may_be_empty=True)
        self._warn_of_unknown([trade.id for trade in trades], result)
        if trades and self._options.dry_run:
            result.notes.append("The count includes any trades that are already loaded, which would be skipped.")
        elif trades:
            self._submit(AddTrades(tuple(trades), self._file), result)
        return result

    def _add_marks(self, table: BondTable, batch: BatchWriter) -> ImportResult:
        curve_names, benchmarks = set[str](), set[str]()

        def read() -> Iterator[Mark]:
            for mark in marks.read_marks(table, self._now, self._allow_dummies):
                if mark.benchmark:
                    benchmarks.add(mark.benchmark)
                elif mark.curve:
                    curve_names.add(mark.curve)
                yield mark

        result = _result(table, batch.add_marks(read(), jump_check(self._store, self._latest, self._settings)))
        written = batch.marks
        result.held = list(dict.fromkeys(bond_id for bond_id, _ in written.held))
        if result.held:
            unless = ", unless a preferred source has a fresh mark," if self._settings.fair_value.sources else ""
            result.warnings.append(
                f"Marks held back for moving more than max_mark_jump: {_examples(result.held)}. "
                f"Their bonds are passed{unless} until: rfobot marks accept ID"
            )
        if missing := sorted(name for name in curve_names if not self._store.curves(name, self._latest)):
            result.warnings.append(
                f"Some spreads are over curves that are not loaded: {_examples(missing)}. "
                f"The store has {_examples(self._store.curve_names()) or 'no curve'}. "
                "Those marks give no price until you correct the name or run: rfobot import curve FILE --name NAME"
            )
        if missing := batch.unknown_bonds(benchmarks):
            result.warnings.append(
                f"Some spreads are over benchmarks that the store does not have: {_examples(missing)}. "
                "Those marks give no price until you load each benchmark's terms and a mark for it."
            )
        if 0 < written.compared == written.repeated:
            result.warnings.append("Every price repeats the last one loaded for its bond. Is this an old file?")
        if written.without_terms:
            result.warnings.append(
                f"Marks for bonds that the store does not have: {written.without_terms:,}. "
                "They count once you load the terms with: rfobot import bonds FILE"
            )
        if written.older:
            result.notes.append(f"Kept as history only, since the store has newer marks: {written.older:,}.")
        return result

    def _submit(self, command: SetPositions | AddTrades, result: ImportResult) -> None:
        receipt = submit(self._settings, command)
        result.skipped += result.loaded - receipt.applied
        result.loaded = receipt.applied
        result.notes += receipt.notes

    def _has_prices(self) -> bool:
        """Returns whether a file of bonds has prices too. A spread alone does not count, since it is a floater's."""
        try:
            return bool(self._marks_table().columns.keys() & {"price", "bid", "yield"})
        except Failure:
            return False

    def _id_of(self, identifier: str) -> str:
        return self._store.id_of(identifier, self._latest)

    def _is_known(self, bond_id: str) -> bool:
        return self._store.find(bond_id, self._latest) is not None

    def _warn_of_unknown(self, ids: list[str], result: ImportResult) -> None:
        if unknown := [bond_id for bond_id in dict.fromkeys(ids) if not self._is_known(bond_id)]:
            result.warnings.append(
                f"Bonds that the store does not have, so that their risk is unknown: {_examples(unknown)}."
            )

    def _issuers_without_bonds(self, entries: list[Restriction]) -> list[str]:
        unmatched = dict.fromkeys(entry.issuer for entry in entries if entry.issuer)
        matcher = RestrictedList(entries)
        for name in self._store.issuers() if unmatched else ():
            for issuer in matcher.issuers_in(name):
                unmatched.pop(issuer, None)
        return list(unmatched)


def _result(table: BondTable, loaded: int, may_be_empty: bool = False) -> ImportResult:
    if not loaded and (table.skipped or not may_be_empty):
        causes = "".join(f"\n  line {skip.line}: {skip.cause}" for skip in table.skips[:10])
        why = f"Every row was skipped ({table.skipped:,}):{causes}" if causes else "It has no rows under its header."
        raise Failure(f"Nothing was loaded from the {table.layout.kind} file. {why}")
    columns = {field: column.heading for field, column in table.columns.items()}
    unread = table.unread_headings() if table.options.dry_run else []
    notes = [f"Columns not read: {quoted_list(unread)}."] if unread else []
    return ImportResult(loaded, table.skipped, table.skips, table.warnings, notes, columns=columns)


def _examples(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MAX_EXAMPLES:,} more" if len(names) > _MAX_EXAMPLES else ""
    return ", ".join(names[:_MAX_EXAMPLES]) + more
