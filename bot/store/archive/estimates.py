"""The prints and the fitted yields in the archives, which the reference store reads for a batch that is archived.

An archive has the yields of its own batches' fits. For each bond that gained a print in those batches, it has all the
prints that the store then had, so a decision at any of the batches finds its prints in that one archive.
"""

from bisect import bisect_right
from functools import cache, lru_cache
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any

import msgspec

from bot.model.estimates import FittedYield
from bot.store.archive import layout
from bot.store.archive.layout import EstimatesFrame
from bot.store.archive.marks import CACHED_FRAMES
from bot.store.archive.sealed import SealedFolder

PRINTS = 0
"""What stands for the prints, where the batch of a fit stands for its yields."""


class PrintLine(msgspec.Struct, tag_field="table", tag="prints", gc=False):
    """A row of the table `prints`."""

    id: str
    time: int
    price: float
    face: int
    side: str
    batch: int


class FittedLine(msgspec.Struct, tag_field="table", tag="fitted_yields", gc=False):
    """A row of the table `fitted_yields`."""

    batch: int
    id: str
    estimate: FittedYield


EstimateLine = PrintLine | FittedLine
decode_estimates = msgspec.json.Decoder(EstimateLine).decode_lines


class ArchivedEstimates:
    """A reader of the archived prints and fitted yields."""

    def __init__(self, data_dir: Path) -> None:
        self._archive = cache(lambda name, seal: SealedFolder(data_dir / layout.FOLDER / name, seal))
        self._frame = lru_cache(CACHED_FRAMES)(_read_frame)

    def rows(self, name: str, seal: str, fit: int, bond: str) -> list[tuple[Any, ...]]:
        """Returns the bond's rows of one fit, or of `PRINTS`, from the archive of that name."""
        frames = (archive := self._archive(name, seal)).frames.estimates
        place = bisect_right(frames, (fit, bond), key=attrgetter("fit", "first_id")) - 1
        lines = self._frame(archive, frames[place]).get(bond, ()) if place >= 0 and frames[place].fit == fit else ()
        return [*map(msgspec.structs.astuple, lines)]


def _read_frame(archive: SealedFolder, frame: EstimatesFrame) -> dict[str, list[EstimateLine]]:
    lines = decode_estimates(archive.read_frame(layout.ESTIMATES, frame))
    return {bond: list(own) for bond, own in groupby(lines, attrgetter("id"))}
