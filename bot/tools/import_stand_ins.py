"""`rfobot import prints` and `rfobot import spreads`."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from functools import lru_cache
from statistics import median_high, quantiles

from msgspec.structs import replace

from bot.audit.own_trades import OwnTrades
from bot.bonds.calendar import day_of
from bot.bonds.calls import has_known_calls
from bot.bonds.terms import Product
from bot.importers import prints, spreads
from bot.model.estimates import Print, StandIn
from bot.model.grid import Grid, GridCurve, GridKey
from bot.model.reasons import Refusal
from bot.store.opening import read_trail
from bot.tools.import_job import ImportJob, ImportResult, examples, result_of
from bot.valuation.grid import assumed_band_bp
from bot.valuation.stand_ins import life_years
from bot.valuation.valuer import Valuer

MARKS_TO_JUDGE_A_GRID = 20
MARKS_TO_JUDGE_ROWS = 3
SAMPLE_MARKS = 5000
LEAST_GRID_BAND_BP = 3.0


def load_prints(job: ImportJob) -> ImportResult:
    table, ours, loaded = job.table(prints.LAYOUT), 0, 0
    with read_trail(job.settings) as trail:
        own_trades = OwnTrades(trail)

    def others() -> Iterator[Print]:
        nonlocal ours
        for trade, day_only in prints.read_prints(table, job.now, job.allow_dummies, lru_cache(1 << 16)(job.id_of)):
            if own_trades.includes(trade, day_only):
                ours += 1
            else:
                yield trade

    with job.writing() as batch:
        loaded = batch.stand_ins.add_prints(others())
        result = replace(result_of(table, loaded + ours), loaded=loaded, skipped=table.skipped + ours)
        if unknown := batch.unknown_bonds(batch.stand_ins.printed):
            result.warnings.append(f"Bonds that the store does not have: {examples(unknown)}.")
    if ours:
        result.notes.append(f"Left out as our own trades, which are no evidence for our next quote: {ours:,}.")
    return _with_advice(job, result, "prints")


def load_spreads(job: ImportJob) -> ImportResult:
    """The file replaces the rows of the products that it names. Rows for any product count as one more product."""
    table = job.table(spreads.LAYOUT)
    curves = spreads.read_spreads(table, job.now)
    result = result_of(table, sum(len(curve.years) for curve in curves))
    if result.skipped:
        result.warnings.append("The bonds of a skipped row now take their spread from other rows of the grid.")
    curves = _with_bands(job, curves, result)
    named = {curve.key.product for curve in curves}
    with job.writing() as batch:
        stored = job.store.stand_ins.grid(batch.number).curves
        batch.stand_ins.set_grid([*(curve for curve in stored if curve.key.product not in named), *curves])
    return _with_advice(job, result, "grid")


def _with_bands(job: ImportJob, curves: list[GridCurve], result: ImportResult) -> list[GridCurve]:
    """Sizes the bands by the fresh marks that the rows cover, apart for each product and for rows with an issuer."""

    def kind(key: GridKey) -> tuple[Product | None, bool]:
        return key.product, key.issuer is not None

    errors, own_errors = defaultdict(list), defaultdict(list)
    for rows, error_bp in _errors(job, Grid(curves)):
        errors[kind(rows.key)].append(error_bp)
        own_errors[rows.key].append(error_bp)
    bands = {
        key: round(max(quantiles(sizes, n=10)[-1], LEAST_GRID_BAND_BP), 1)
        for key, sizes in errors.items()
        if len(sizes) >= MARKS_TO_JUDGE_A_GRID
    }
    for (product, by_issuer), band in bands.items():
        result.notes.append(
            f"The {f'{product} ' if product else ''}rows {'with' if by_issuer else 'without'} an issuer are within "
            f"{band:g} bp of nine in ten of {len(errors[product, by_issuer]):,} fresh marks, which sets their band."
        )
    return [replace(rows, band_bp=_band_of(rows, bands.get(kind(rows.key)), own_errors[rows.key])) for rows in curves]


def _band_of(rows: GridCurve, shared_bp: float | None, own_errors: list[float]) -> float | None:
    """Widens the band that like rows share to reach half of these rows' own marks.

    Other rows' marks say little of rows that have too few, so those keep at least the assumed band.
    """
    assumed_bp = assumed_band_bp(rows, max(rows.spreads, key=abs))
    own_bp = median_high(own_errors) if len(own_errors) >= MARKS_TO_JUDGE_ROWS else assumed_bp
    if shared_bp is None:
        return round(own_bp, 1) if own_bp > assumed_bp else None
    return round(max(shared_bp, own_bp), 1)


def _errors(job: ImportJob, grid: Grid) -> Iterator[tuple[GridCurve, float]]:
    """Yields the rows that cover each of a sample of freshly marked bonds, and how far they miss its spread."""
    valuer = Valuer(job.store, job.latest, job.settings, day_of(job.now), {})
    for bond_id in job.store.marked_since(job.now - timedelta(days=7), SAMPLE_MARKS, at_random=True):
        with suppress(Refusal):
            listing = valuer.listing(bond_id)
            if has_known_calls(listing.bond) and (found := grid.find(listing.bond)):
                fair, rows = valuer.fair(listing, job.now), found[0]
                if fair.basis == "mark" and fair.spread is not None:
                    yield rows, abs(fair.spread - rows.spread_at(life_years(listing.bond, valuer.settle)))


def _with_advice(job: ImportJob, result: ImportResult, stand_in: StandIn) -> ImportResult:
    if not job.settings.fair_value.products_on(stand_in):
        result.notes.append(f'Nothing is quoted on them until a [fair_value.PRODUCT] has "{stand_in}" in `estimates`.')
    return result
