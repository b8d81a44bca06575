"""`rfobot import`: loads positions and trades into the trail, and other files into the reference store."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import get_args

from msgspec import structs

from bot.accounts.breaks import find_breaks, records_start_after
from bot.bonds.terms import Bond, Product
from bot.config.imports import Kind
from bot.config.settings import Settings
from bot.control.client import submit
from bot.importers import bonds, cpi, curves, holdings, marks, restricted, schedules
from bot.importers.options import BondTable, ImportOptions
from bot.importers.tabular.files import Progress, open_grids
from bot.importers.terms import fields_given
from bot.model.commands import AddTrades, SetPositions
from bot.model.errors import Failure
from bot.model.reference import Mark, Restriction, name_key
from bot.model.restricted import RestrictedList
from bot.store.opening import open_reference, read_trail
from bot.store.reference.store import ReferenceStore
from bot.store.reference.writer import BatchWriter
from bot.tools.estimate import refit_after_import
from bot.tools.import_job import ImportJob, ImportResult, examples, result_of
from bot.tools.import_stand_ins import load_prints, load_spreads
from bot.tools.import_table import load_table
from bot.tools.marks import curve_check, jump_check

_NO_FLAGS = ImportOptions()
_BEARS_ON_FITS = ("bonds", "calls", "sinks", "steps", "curve", "marks")


def import_file(
    settings: Settings,
    kind: Kind,
    path: Path,
    options: ImportOptions = _NO_FLAGS,
    progress: Progress | None = None,
    clock: Callable[[], datetime] = lambda: datetime.now(UTC),
) -> ImportResult:
    """Loads all of a file or none. For bonds, `options.as_of` asks for the file's prices too, in the same batch."""
    options = options.with_profile(settings.profiles)
    with open_grids(path, progress) as grids, open_reference(settings) as store:
        name = path.name.encode(errors="backslashreplace").decode()
        result = _LOADERS[kind](ImportJob(settings, store, name, grids, options, progress, clock))
        if kind in _BEARS_ON_FITS and not options.dry_run:
            notes, warnings = refit_after_import(store, settings, clock, of_curve=kind == "curve")
            result.notes += notes
            result.warnings += warnings
    return result


def import_into(store: ReferenceStore, settings: Settings, kind: Kind, path: Path, options: ImportOptions) -> None:
    """Loads reference data into a store other than the one that the settings name."""
    with open_grids(path) as grids:
        _LOADERS[kind](ImportJob(settings, store, "", grids, options, None, lambda: datetime.now(UTC)))


def _load_bonds(job: ImportJob) -> ImportResult:
    table = job.table(bonds.LAYOUT, other_fields=marks.LAYOUT.fields)
    with job.writing() as batch:
        loaded = batch.add_bonds(bonds.read_bonds(table, job.now, job.allow_dummies), fields_given(table))
        result = result_of(table, loaded)
        if batch.bonds.unchanged:
            result.notes.append(f"Unchanged since the last import: {batch.bonds.unchanged:,}.")
        if renamed := batch.bonds.renamed:
            result.warnings.append(
                f"Now known by an ISIN: {examples(renamed)}. If you hold any, import positions again."
            )
        # Prices in a file of terms, such as a fund's, would displace the desk's own, so they need --as-of.
        if job.options.as_of:
            result.marks = _add_marks(job, _marks_table(job), batch)
        elif _has_prices(job):
            result.notes.append("The file's prices were not loaded. To quote from them: rfobot import marks FILE")
    return result


def _load_schedules(name: schedules.ScheduleName, job: ImportJob) -> ImportResult:
    @lru_cache(1 << 12)
    def find(identifier: str) -> Bond | None:
        return listing.bond if (listing := job.store.find(identifier, job.latest)) else None

    table = job.table(schedules.LAYOUTS[name])
    found = schedules.read_schedules(name, table, job.now, job.allow_dummies, find)
    result = result_of(table, sum(map(len, found.values())))
    with job.writing() as batch:
        batch.set_schedules(name, found)
    result.notes.append(f"Bonds in those rows, each of which gets them as its whole schedule: {len(found):,}.")
    return result


def _load_cpi(job: ImportJob) -> ImportResult:
    table = job.table(cpi.LAYOUT)
    levels = cpi.read_cpi(table, job.now)
    result = result_of(table, len(levels))
    stored = job.store.cpi(job.latest)
    if revised := [f"{month:%Y-%m}" for month, level in levels.items() if stored.get(month, level) != level]:
        result.warnings.append(
            f"Months whose CPI differs from the stored one, and replaces it: {examples(revised)}. "
            "The unadjusted CPI-U is not revised, so check that this is not the seasonally adjusted series."
        )
    with job.writing() as batch:
        batch.add_cpi(levels)
    return result


def _load_marks(job: ImportJob) -> ImportResult:
    table = _marks_table(job)
    with job.writing() as batch:
        return _add_marks(job, table, batch)


def _load_curve(job: ImportJob) -> ImportResult:
    table, name = job.table(curves.LAYOUT), curves.name_of(job.options)
    with job.writing() as batch:
        result = result_of(table, batch.add_curves(curves.read_curves(table, job.now)))
    followed = {name_key(getattr(job.settings.fair_value, product).curve) for product in (*get_args(Product), "tips")}
    if name_key(name) not in followed:
        result.notes.append(f'No product follows the curve "{name}", so it serves only spread marks that name it.')
    return result


def _load_restricted(job: ImportJob) -> ImportResult:
    table = job.table(restricted.LAYOUT)
    entries = restricted.read_restricted(table, job.allow_dummies, job.id_of)
    result = result_of(table, len(entries), may_be_empty=True)
    if unknown := _issuers_without_bonds(job, entries):
        result.warnings.append(f"Issuers that match no bond in the store: {examples(unknown)}. Check the spelling.")
    if not entries:
        result.warnings.append("The list is empty, so nothing is restricted.")
    result.notes += _changes_of_restrictions(job.store.restrictions_in_force(job.latest), entries)
    with job.writing() as batch:
        batch.restrict(entries)
    return result


def _load_positions(job: ImportJob) -> ImportResult:
    table = job.table(holdings.POSITIONS)
    positions, as_of = holdings.read_positions(table, job.now, job.allow_dummies, job.id_of, job.is_known)
    result = result_of(table, len(positions), may_be_empty=True)
    _warn_of_unknown(job, [holding.id for holding in positions], result)
    if not positions and not job.options.partial:
        result.warnings.append("The file lists no bond, so every position goes to zero.")
    if job.options.dry_run:
        result.as_of = as_of or job.now
        with read_trail(job.settings) as trail:
            result.breaks = find_breaks(trail, job.store, positions, result.as_of, job.options.partial)
            if result.breaks and records_start_after(trail, result.as_of):
                result.warnings.append("Our records of positions start later than the file's time, if there are any.")
    else:
        timeless = as_of == job.now and not job.options.as_of
        command = SetPositions(tuple(positions), as_of, job.options.partial, job.file, timeless)
        _submit(job, command, result)
    return result


def _load_trades(job: ImportJob) -> ImportResult:
    job.options = structs.replace(job.options, as_of=None)  # A profile's date is no reason to redate a trade.
    table = job.table(holdings.TRADES)
    trades = holdings.read_trades(table, job.now, job.allow_dummies, job.id_of, job.is_known)
    result = result_of(table, len(trades), may_be_empty=True)
    _warn_of_unknown(job, [trade.id for trade in trades], result)
    if trades and job.options.dry_run:
        result.notes.append("The count includes any trades that are already loaded, which would be skipped.")
    elif trades:
        _submit(job, AddTrades(tuple(trades), job.file), result)
    return result


def _marks_table(job: ImportJob) -> BondTable:
    return job.table(marks.LAYOUT, other_fields=bonds.LAYOUT.fields)


def _add_marks(job: ImportJob, table: BondTable, batch: BatchWriter) -> ImportResult:
    curve_names, benchmarks = set[str](), set[str]()

    def read() -> Iterator[Mark]:
        for mark in marks.read_marks(table, job.now, job.allow_dummies):
            if mark.benchmark:
                benchmarks.add(mark.benchmark)
            elif mark.curve:
                curve_names.add(mark.curve)
            yield mark

    jumped = jump_check(job.store, job.latest, job.settings)
    result = result_of(table, batch.add_marks(read(), jumped, curve_check(job.store, job.latest, job.settings)))
    written = batch.marks
    result.held = list(dict.fromkeys(bond_id for bond_id, _ in written.held))
    if result.held:
        unless = ", unless a preferred source has a fresh mark," if job.settings.fair_value.sources else ""
        result.warnings.append(
            "Marks held back for moving more than max_mark_jump, or for a Treasury's lying far from the curve: "
            f"{examples(result.held)}. "
            f"Their bonds are passed{unless} until: rfobot marks accept ID"
        )
    if missing := sorted(name for name in curve_names if not job.store.curves(name, job.latest)):
        result.warnings.append(
            f"Some spreads are over curves that are not loaded: {examples(missing)}. "
            f"The store has {examples(job.store.curve_names()) or 'no curve'}. "
            "Those marks give no price until you correct the name or run: rfobot import curve FILE --name NAME"
        )
    if missing := batch.unknown_bonds(benchmarks):
        result.warnings.append(
            f"Some spreads are over benchmarks that the store does not have: {examples(missing)}. "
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


def _submit(job: ImportJob, command: SetPositions | AddTrades, result: ImportResult) -> None:
    receipt = submit(job.settings, command)
    result.skipped += result.loaded - receipt.applied
    result.loaded = receipt.applied
    result.notes += receipt.notes


def _has_prices(job: ImportJob) -> bool:
    """Returns whether a file of bonds has prices too. A spread alone does not count, since it is a floater's."""
    try:
        return bool(_marks_table(job).columns.keys() & {"price", "bid", "yield", "bid_yield"})
    except Failure:
        return False


def _warn_of_unknown(job: ImportJob, ids: list[str], result: ImportResult) -> None:
    if unknown := [bond_id for bond_id in dict.fromkeys(ids) if not job.is_known(bond_id)]:
        result.warnings.append(
            f"Bonds that the store does not have, so that their risk is unknown: {examples(unknown)}."
        )


def _changes_of_restrictions(old: list[Restriction], new: list[Restriction]) -> Iterator[str]:
    """Yields what the new list adds, and every entry that it drops, since a release by mistake is the costly one."""
    before, after = (
        {name_key(each.id or each.issuer): str(each.id or each.issuer) for each in one} for one in (old, new)
    )
    if blocked := [name for key, name in after.items() if key not in before]:
        yield f"Newly blocked: {examples(blocked)}."
    if released := [name for key, name in before.items() if key not in after]:
        yield f"Released, unless another entry covers them: {', '.join(released)}."
    elif old:
        yield "Nothing is released."


def _issuers_without_bonds(job: ImportJob, entries: list[Restriction]) -> list[str]:
    unmatched = dict.fromkeys(entry.issuer for entry in entries if entry.issuer)
    matcher = RestrictedList(entries)
    for name in job.store.issuers() if unmatched else ():
        for issuer in matcher.issuers_in(name):
            unmatched.pop(issuer, None)
    return list(unmatched)


_LOADERS: dict[Kind, Callable[[ImportJob], ImportResult]] = {
    "bonds": _load_bonds,
    **{name: partial(_load_schedules, name) for name in schedules.LAYOUTS},
    "cpi": _load_cpi,
    "restricted": _load_restricted,
    "curve": _load_curve,
    "marks": _load_marks,
    "spreads": load_spreads,
    "prints": load_prints,
    "table": load_table,
    "positions": _load_positions,
    "trades": _load_trades,
}
