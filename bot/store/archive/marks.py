"""The marks in the archives, which the reference store reads when a chain leads to a mark that it no longer has.

An archive has each chain that grew in its batches, from the mark that ended the chain at the archive before.
"""

from bisect import bisect_right
from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any

import msgspec

from bot.bonds.identifiers import key_of
from bot.bonds.terms import Bond
from bot.model.errors import Failure
from bot.store.archive import layout
from bot.store.archive.sealed import RESTORE, SealedFolder

CACHED_FRAMES = 256


class MarkLine(msgspec.Struct, omit_defaults=True, gc=False):
    """A row of the table `marks`, after the bond and the source of its chain."""

    id: str
    source: str
    number: int
    batch: int
    previous: int | None = None
    standing: int | None = None
    held: int | None = None
    as_of: int = 0
    closing: int = 0
    price: str | None = None
    yield_: str | None = msgspec.field(default=None, name="yield")
    spread: str | None = None
    curve: str | None = None
    benchmark: str | None = None
    accepted: int = 0

    @property
    def values(self) -> tuple[Any, ...]:
        """The values that `mark_of` takes."""
        return msgspec.structs.astuple(self)[7:]

    @property
    def in_force(self) -> int:
        return self.number if self.standing is None else self.standing


decode_marks = msgspec.json.Decoder(MarkLine).decode_lines


class ArchivedMarks:
    """A reader of the archived marks. `bond` is always the bond whose chain is being followed."""

    def __init__(self, data_dir: Path) -> None:
        self._folder = data_dir / layout.FOLDER
        self._archives: list[SealedFolder] = []
        self._frame = lru_cache(CACHED_FRAMES)(_read_frame)

    def mark(self, bond: Bond, number: int) -> MarkLine:
        if (found := self._find(bond, number)) is None:  # The archive may be newer than our list.
            self._archives = [SealedFolder(path, None) for path in sorted(self._folder.glob("[0-9]*/"))]
            if (found := self._find(bond, number)) is None:
                problem = f"Older marks of {bond.id} are in an archive that is missing from {self._folder}"
                raise Failure(f"{problem}, and that `rfobot audit verify` names. {RESTORE}")
        return found

    def back_from(self, bond: Bond, number: int | None) -> Iterator[MarkLine]:
        """Yields that mark, and then each earlier one of its chain."""
        while number is not None:
            yield (line := self.mark(bond, number))
            number = line.previous

    def at_batch(self, bond: Bond, source: str, batch: int, number: int | None) -> MarkLine | None:
        """Returns the mark that ended a chain at the batch, given the number of a later one."""
        for archive in self._archives:  # Going straight to the batch's own archive saves opening all the later ones.
            if archive.manifest.first_batch <= batch <= archive.manifest.last_batch:
                for line in reversed(self._lines(archive, bond.id).values()):
                    if line.batch <= batch and line.source == source:
                        return line
        return next((line for line in self.back_from(bond, number) if line.batch <= batch), None)

    def _find(self, bond: Bond, number: int) -> MarkLine | None:
        """Looks under the bond's id, and under the identifiers that may have been its id when an archive was made."""
        for archive in self._archives:
            if number <= archive.manifest.last_mark:
                for bond_id in filter(None, (bond.id, bond.figi, bond.cusip and key_of(bond.cusip))):
                    if line := self._lines(archive, bond_id).get(number):
                        return line
        return None

    def _lines(self, archive: SealedFolder, bond_id: str) -> dict[int, MarkLine]:
        place = bisect_right(archive.frames.marks, bond_id, key=attrgetter("first_id")) - 1
        return self._frame(archive, place).get(bond_id, {}) if place >= 0 else {}


def _read_frame(archive: SealedFolder, place: int) -> dict[str, dict[int, MarkLine]]:
    """Returns a frame's marks by bond and number."""
    lines = decode_marks(archive.read_frame(layout.MARKS, archive.frames.marks[place]))
    return {bond_id: {line.number: line for line in own} for bond_id, own in groupby(lines, attrgetter("id"))}
