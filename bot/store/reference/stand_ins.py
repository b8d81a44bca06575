"""Reading and writing what estimates rest on: prints, the desk's grid of spreads, and fits of comparables."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from operator import itemgetter
from pathlib import Path
from typing import Any

import msgspec
import sqlalchemy as sa
from msgspec.structs import astuple

from bot.bonds.terms import Product
from bot.model.estimates import FAILED_FIT, FIT_KINDS, Fit, FittedYield, Print
from bot.model.grid import Grid, GridCurve
from bot.store.archive.estimates import PRINTS, ArchivedEstimates
from bot.store.database import Query, insert_rows
from bot.store.reference.bulk import chunks
from bot.store.reference.tables import (
    archived_estimates,
    bonds,
    chains,
    fits,
    fitted_yields,
    grids,
    json_text,
    marks,
    micros_of,
    moment_of,
    prints,
)

LAST_PRINTS = 6
KINDS = frozenset({"prints", "spreads", *FIT_KINDS})
"""The kinds of batch that are written here. None of them changes a listing."""

_ID: sa.BindParameter[str] = sa.bindparam("id")
_BATCH: sa.BindParameter[int] = sa.bindparam("batch")
NEWEST_FIRST = [prints.c[name].desc() for name in ("time", "face", "price", "side")]
"""A file with dates alone gives a day's prints one time. The largest then come first, as they are the best evidence."""
_PRINTS = sa.select(prints).where(prints.c.id == _ID, prints.c.batch <= _BATCH).order_by(*NEWEST_FIRST)
_GRIDS = sa.select(grids.c.batch).where(grids.c.batch <= _BATCH).order_by(grids.c.batch.desc())
_FITS = sa.select(fits).where(fits.c.product == _ID, fits.c.batch <= _BATCH).order_by(fits.c.batch.desc())
_FITTED = sa.select(fitted_yields.c.estimate).where(fitted_yields.c.batch == _BATCH, fitted_yields.c.id == _ID)
_ARCHIVES = sa.select(archived_estimates.c.archive, archived_estimates.c.seal).order_by(archived_estimates.c.last_batch)
_ARCHIVES_AFTER = _ARCHIVES.where(archived_estimates.c.last_batch > _BATCH)
_LAST_ARCHIVED = sa.select(sa.func.max(archived_estimates.c.last_batch)).correlate(None).scalar_subquery()
_ARCHIVE_OF_REPLACED_FIT = _ARCHIVES.where(
    _BATCH.between(archived_estimates.c.first_batch, archived_estimates.c.last_batch),
    sa.exists().where(fits.c.product == _ID, fits.c.batch > _BATCH, fits.c.batch <= _LAST_ARCHIVED),
)

_decode_grid = msgspec.json.Decoder(tuple[GridCurve, ...]).decode
decode_fitted = msgspec.msgpack.Decoder(FittedYield).decode


class StandInReader:
    """Answers as of any batch. The methods named `every_` serve backtests, which choose among versions by time.

    An archive is listed before any of its rows is deleted, so each method reads the rows first and the list after.
    """

    def __init__(self, prepare: Callable[[Query], Callable[..., list[Any]]], data_dir: Path, floor: int = 0) -> None:
        """`every_print` does without the archives that end before the batch `floor`."""
        self._archived, self._floor = ArchivedEstimates(data_dir), floor
        self._archives_after, self._archive_of_fit = prepare(_ARCHIVES_AFTER), prepare(_ARCHIVE_OF_REPLACED_FIT)
        self._last_prints, self._prints = prepare(_PRINTS.suffix_with(f"LIMIT {LAST_PRINTS}")), prepare(_PRINTS)
        self._last_grid, self._grids = prepare(_GRIDS.suffix_with("LIMIT 1")), prepare(_GRIDS)
        self._last_fit, self._fits = prepare(_FITS.suffix_with("LIMIT 1")), prepare(_FITS)
        self._fitted = prepare(_FITTED)
        grid_text = prepare(sa.select(grids.c.curves).where(grids.c.batch == _BATCH))
        self.grid_of = lru_cache(2)(lambda batch: Grid(_decode_grid(grid_text(batch=batch)[0][0])))
        """Returns the grid that a batch brought."""

    def prints(self, bond: str, batch: int) -> Sequence[Print]:
        rows = self._last_prints(id=bond, batch=batch)
        for name, seal in self._archives_after(batch=batch):
            if archived := self._archived.rows(name, seal, PRINTS, bond):
                rows = [row for row in archived if row[-1] <= batch][:LAST_PRINTS]
                break
        return [*map(_print_of, rows)]

    def grid(self, batch: int) -> Grid:
        return self.grid_of(rows[0][0]) if (rows := self._last_grid(batch=batch)) else Grid(())

    def fit(self, product: Product, batch: int) -> Fit | None:
        return _fit_of(rows[0]) if (rows := self._last_fit(id=product, batch=batch)) else None

    def fitted(self, bond: str, fit: Fit) -> FittedYield | None:
        if rows := self._fitted(id=bond, batch=fit.batch):
            return decode_fitted(rows[0][0])
        archives = self._archive_of_fit(id=fit.product, batch=fit.batch)
        return next(
            (row[-1] for name, seal in archives for row in self._archived.rows(name, seal, fit.batch, bond)), None
        )

    def every_print(self, bond: str, batch: int) -> list[tuple[int, Print]]:
        """Returns the bond's prints, newest first, each with the batch that brought it."""
        rows = self._prints(id=bond, batch=batch)
        for name, seal in self._archives_after(batch=self._floor - 1):
            rows += (row for row in self._archived.rows(name, seal, PRINTS, bond) if row[-1] <= batch)
        # A print that was imported again after it had been archived counts from its first batch.
        first = {_print_of(row): row[-1] for row in sorted(rows, key=itemgetter(1, 3, 2, 4, 5), reverse=True)}
        return [(number, each) for each, number in first.items()]

    def every_grid_batch(self, batch: int) -> list[int]:
        return [number for (number,) in reversed(self._grids(batch=batch))]

    def every_fit(self, product: Product, batch: int) -> list[Fit]:
        return [_fit_of(row) for row in reversed(self._fits(id=product, batch=batch))]


class StandInWriter:
    """Writes prints, a grid or a fit into one batch, and counts them in `rows`."""

    def __init__(self, connection: sa.Connection, batch: int, rows: Counter[str]) -> None:
        self._connection, self._batch, self._rows = connection, batch, rows
        self.printed: set[str] = set()
        """The ids of the bonds that the batch has prints for."""

    def add_prints(self, new: Iterable[Print]) -> int:
        """Adds prints, which must bear their bonds' own ids. One that is stored already adds no row."""
        for chunk in chunks(new):
            rows = [(p.id, micros_of(p.time), p.price, p.face, p.side or "", self._batch) for p in chunk]
            insert_rows(self._connection, prints, rows, "IGNORE")
            self.printed.update(each.id for each in chunk)
            self._rows["prints"] += len(chunk)
        return self._rows["prints"]

    def set_grid(self, curves: Sequence[GridCurve]) -> None:
        self._connection.execute(grids.insert().values(batch=self._batch, curves=json_text(curves)))
        self._rows["spreads"] += sum(len(curve.years) for curve in curves)

    def add_fit(self, fit: Fit, yields: Iterable[tuple[str, FittedYield]]) -> None:
        product, _, as_of, closing, has_curve, *accuracy = astuple(fit)
        row = product, self._batch, micros_of(as_of), int(closing), int(has_curve), *accuracy
        insert_rows(self._connection, fits, [row])
        self._rows["fit"] += 0  # A fit that has no bond to estimate is a fit all the same.
        for chunk in chunks(yields):
            rows = [(self._batch, bond, msgspec.msgpack.encode(fitted)) for bond, fitted in chunk]
            insert_rows(self._connection, fitted_yields, rows)
            self._rows["fit"] += len(chunk)

    def note_failed_fit(self) -> None:
        self._rows[FAILED_FIT] += 0


def changed_since(product: Product, batch: int) -> Query:
    """Selects a row if a later batch has brought terms or a mark for a bond of the product."""
    new_marks = sa.select(chains.c.id).where(chains.c.last == marks.c.number, marks.c.batch > batch)
    changed = (bonds.c.batch > batch) | bonds.c.id.in_(new_marks)
    return sa.select(bonds.c.id).where(bonds.c.product == product, changed).limit(1)


def _print_of(row: Sequence[Any]) -> Print:
    return Print(row[0], moment_of(row[1]), row[2], row[3], row[4] or None)


def _fit_of(row: Sequence[Any]) -> Fit:
    return Fit(row[0], row[1], moment_of(row[2]), bool(row[3]), bool(row[4]), *row[5:])
