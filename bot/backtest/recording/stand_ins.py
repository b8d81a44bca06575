"""Prints, the grid and fits as they were known at each moment of a recording."""

from bisect import bisect_right
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache, partial
from itertools import islice
from typing import NamedTuple, get_args

from bot.bonds.terms import Bond, Product
from bot.model.estimates import Fit, FittedYield, Print
from bot.model.grid import Grid
from bot.store.reference.stand_ins import LAST_PRINTS, StandInReader

CACHED_BONDS = 20_000


class StoredStandIns(NamedTuple):
    """Every fit and grid, oldest first, and the readers of what they hold and of each bond's prints."""

    fits: dict[Product, list[Fit]]
    fitted: Callable[[str, Fit], FittedYield | None]
    grid_batches: list[int]
    grid: Callable[[int], Grid | None]
    prints: Callable[[str], list[tuple[int, Print]] | None]
    """Returns a bond's prints, newest first, each with the batch that brought it."""

    @classmethod
    def read(cls, reader: StandInReader, batch: int) -> "StoredStandIns":
        fits = {product: reader.every_fit(product, batch) for product in get_args(Product)}
        prints = lru_cache(CACHED_BONDS)(partial(reader.every_print, batch=batch))
        return cls(fits, reader.fitted, reader.every_grid_batch(batch), reader.grid_of, prints)

    def packed(self, bonds: Collection[Bond]) -> "StoredStandIns":
        """Returns a copy that holds the estimates and the prints of these bonds itself, and so can be pickled."""
        wanted = {(bond.id, fit) for bond in bonds for fit in self.fits[bond.product]}
        fitted = {(bond, fit.batch): found for bond, fit in wanted if (found := self.fitted(bond, fit))}
        grids = {batch: self.grid(batch) for batch in self.grid_batches}
        prints = {bond.id: printed for bond in bonds if (printed := self.prints(bond.id))}
        return self._replace(fitted=partial(_packed_yield, fitted), grid=grids.get, prints=prints.get)


class StandInTimeline:
    """A backtest's reader of what estimates rest on. It ignores the batch number that it is asked for.

    A fit or a grid counts from when it became known and never before, since it may rest on later marks. So does a
    print, unless `backfills` is set, when it counts from its own time.
    """

    def __init__(
        self,
        stored: StoredStandIns,
        known_from: Callable[[int], float],
        has_come: Callable[[float], bool],
        backfills: bool,
    ) -> None:
        """`has_come` says whether a moment is past, and notes one that is not as a time when answers will change."""
        self._stored, self._known_from, self._has_come, self._backfills = stored, known_from, has_come, backfills

    def prints(self, bond: str, batch: int) -> Sequence[Print]:
        known = (
            each
            for number, each in self._stored.prints(bond) or ()
            if self._has_come(each.time.timestamp() if self._backfills else self._known_from(number))
        )
        return [*islice(known, LAST_PRINTS)]

    def grid(self, batch: int) -> Grid:
        known = self._stored.grid_batches[: self._count_known(self._stored.grid_batches)]
        return (self._stored.grid(known[-1]) if known else None) or Grid(())

    def fit(self, product: Product, batch: int) -> Fit | None:
        fits = self._stored.fits[product]
        return fits[count - 1] if (count := self._count_known([fit.batch for fit in fits])) else None

    def fitted(self, bond: str, fit: Fit) -> FittedYield | None:
        return self._stored.fitted(bond, fit)

    def _count_known(self, batches: list[int]) -> int:
        return bisect_right(batches, False, key=lambda batch: not self._has_come(self._known_from(batch)))


def _packed_yield(fitted: dict[tuple[str, int], FittedYield], bond: str, fit: Fit) -> FittedYield | None:
    return fitted.get((bond, fit.batch))
