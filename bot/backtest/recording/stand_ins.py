"""Prints, the grid and fits as they were known at each moment of a recording."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

from bot.bonds.terms import Product
from bot.model.estimates import Fit, FittedYield, Print
from bot.model.grid import Grid
from bot.store.reference.stand_ins import LAST_PRINTS, StandInReader

CACHED_BONDS = 20_000


class StoredStandIns(NamedTuple):
    """The reader of prints, grids and fits, and the last batch that a recording reads."""

    reader: StandInReader
    batch: int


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
        self._reader, self._batch = stored
        self._known_from, self._has_come, self._backfills = known_from, has_come, backfills
        self._fits = cache(lambda product: self._reader.every_fit(product, self._batch))
        self._prints = lru_cache(CACHED_BONDS)(lambda bond: self._reader.every_print(bond, self._batch))

    def prints(self, bond: str, batch: int) -> Sequence[Print]:
        known = [
            each
            for number, each in self._prints(bond)
            if self._has_come(each.time.timestamp() if self._backfills else self._known_from(number))
        ]
        return known[:LAST_PRINTS]

    def grid(self, batch: int) -> Grid:
        count = self._count_known(self._grid_batches)
        return self._reader.grid_of(self._grid_batches[count - 1]) if count else Grid(())

    def fit(self, product: Product, batch: int) -> Fit | None:
        fits = self._fits(product)
        return fits[count - 1] if (count := self._count_known([fit.batch for fit in fits])) else None

    def fitted(self, bond: str, fit: Fit) -> FittedYield | None:
        return self._reader.fitted(bond, fit)

    @cached_property
    def _grid_batches(self) -> list[int]:
        return self._reader.every_grid_batch(self._batch)

    def _count_known(self, batches: list[int]) -> int:
        return bisect_right(batches, False, key=lambda batch: not self._has_come(self._known_from(batch)))
