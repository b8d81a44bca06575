"""Reading the trail's rows from its archives. An archive is opened only if it may hold a row that is wanted."""

import re
from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from operator import attrgetter
from pathlib import Path

import msgspec

from bot.model.errors import Failure
from bot.store.archive import layout
from bot.store.archive.layout import Line, Manifest, TrailFrame
from bot.store.archive.sealed import SealedFolder
from bot.store.trail.rows import Row, digest

_LINES = msgspec.json.Decoder(Line)


class Archive:
    """The rows of one archive."""

    def __init__(self, path: Path, manifest: Manifest, seal: str) -> None:
        self.manifest, self.seal, self.files = manifest, seal, SealedFolder(path, seal)

    def rows_in(self, frame: TrailFrame, kinds: Collection[str] = ()) -> list[Row]:
        """Returns the frame's rows of those kinds, or all its rows if no kind is named."""
        if kinds and layout.COMMON_KINDS.isdisjoint(kinds):
            lines = _lines_of_kinds(self.files.read_frame(layout.TRAIL, frame), kinds)
            return [Row._make((*_columns(line), line.hash)) for line in lines]
        return [row for row in _chained_rows(self.files, frame) if not kinds or row.kind in kinds]

    def frames_naming(self, identifiers: Collection[str]) -> list[TrailFrame]:
        """Returns the frames that have any of the identifiers among their rows' names, and rarely one that has none."""
        wanted = set(map(layout.index_key, identifiers))
        places = [place for place, keys in enumerate(self._keys_by_frame()) if _has_any(keys, wanted)]
        return [self.files.frames.trail[place] for place in places]

    def _keys_by_frame(self) -> Iterator[memoryview]:
        index, start = self.files.read(layout.INDEX), 0
        keys = memoryview(index).cast("I")
        while start < len(keys):
            end = (index.index(bytes(4), 4 * start) + 3) // 4  # The last key of a frame may itself end in zeros.
            yield keys[start:end]
            start = end + 1


class Archives:
    """All the archives of a trail, oldest first. `numbers` is always a range of row numbers."""

    def __init__(self, each: Sequence[Archive] = ()) -> None:
        self.each = each
        self.last_row = each[-1].manifest.last_row if each else 0

    def rows(
        self, numbers: range, kinds: Collection[str] = (), since: str = "", until: str | None = None
    ) -> Iterator[Row]:
        """Yields the rows in order. `since` and `until` are times in the rows' own form."""
        for archive, frame in self._frames(numbers, kinds, since, until):
            for row in archive.rows_in(frame, kinds):
                if row.number in numbers and since <= row.time and (until is None or row.time < until):
                    yield row

    def newest_first(self, numbers: range, kind: str) -> Iterator[Row]:
        for archive, frame in self._frames(numbers, [kind], order=-1):
            yield from (row for row in reversed(archive.rows_in(frame, [kind])) if row.number in numbers)

    def count(self, numbers: range, kinds: Collection[str]) -> int:
        return sum(
            sum(frame.kinds.get(kind, 0) for kind in kinds)
            if frame.first_row in numbers and frame.last_row in numbers
            else sum(row.number in numbers for row in archive.rows_in(frame, kinds))
            for archive, frame in self._frames(numbers, kinds)
        )

    def having(self, column: str, identifiers: Collection[str], numbers: range) -> Iterator[Row]:
        """Yields the rows whose `rfo` or `ref`, as `column` says, is one of the identifiers."""
        wanted, value_of = set(identifiers), attrgetter(column)
        for archive in self.each:
            if wanted and _overlaps(archive.manifest, numbers):
                for frame in archive.frames_naming(wanted):
                    yield from (
                        row for row in archive.rows_in(frame) if value_of(row) in wanted and row.number in numbers
                    )

    def first_row_from(self, time: str) -> int | None:
        """Returns the number of the first row at or after a time, or None if the archives end before that."""
        if (place := bisect_left(self.each, time, key=attrgetter("manifest.ends"))) == len(self.each):
            return None
        archive = self.each[place]
        if time <= archive.manifest.earliest:
            return archive.manifest.first_row
        frames = archive.files.frames.trail
        rows = archive.rows_in(frames[bisect_left(frames, time, key=attrgetter("ends"))])
        return rows[bisect_left(rows, time, key=attrgetter("time"))].number

    def check(self) -> None:
        """Fails on the first archive that is missing, changed or out of order."""
        names = {archive.seal: archive.manifest.name for archive in self.each}
        for archive in self.each:
            if (found := names.get(archive.files.seal, archive.manifest.name)) != archive.manifest.name:
                raise Failure(f"The archives are out of order: {archive.files.path} holds the files of {found}.")
            archive.files.check()
            if archive.files.manifest != archive.manifest:
                raise Failure(f"The database's entry for the archive {archive.files.path} was changed.")

    def _frames(
        self, numbers: range, kinds: Collection[str], since: str = "", until: str | None = None, order: int = 1
    ) -> Iterator[tuple[Archive, TrailFrame]]:
        def may_hold(part: Manifest | TrailFrame) -> bool:
            return _overlaps(part, numbers) and since <= part.latest and (until is None or part.earliest < until)

        for archive in self.each[::order]:
            last_of_kind = archive.manifest.last_of_kind
            has_kind = not kinds or any(last_of_kind.get(kind, 0) >= max(numbers.start, 1) for kind in kinds)
            if has_kind and may_hold(archive.manifest):
                for frame in archive.files.frames.trail[::order]:
                    if may_hold(frame) and not (kinds and frame.kinds.keys().isdisjoint(kinds)):
                        yield archive, frame


@lru_cache(maxsize=2)  # `explain` comes back to one frame several times.
def _chained_rows(files: SealedFolder, frame: TrailFrame) -> list[Row]:
    """Returns all the rows of a frame, each with the hash that the rows before it give."""
    rows, link = [], frame.link
    for line in _LINES.decode_lines(files.read_frame(layout.TRAIL, frame)):
        link = digest(link, columns := _columns(line))
        if line.hash not in (None, link):
            raise Failure(f"Row {line.number} in {files.path / layout.TRAIL} does not fit the hash chain.")
        rows.append(Row._make((*columns, link)))
    return rows


def _has_any(keys: Sequence[int], wanted: set[int]) -> bool:
    """The keys are sorted, so it is quicker to search for a few than to read them all."""
    if 20 * len(wanted) > len(keys):
        return not wanted.isdisjoint(keys)
    return any(keys[bisect_left(keys, key, hi=len(keys) - 1)] == key for key in wanted)


def _overlaps(part: Manifest | TrailFrame, numbers: range) -> bool:
    return max(part.first_row, numbers.start) < min(part.last_row + 1, numbers.stop)


def _columns(line: Line) -> tuple[object, ...]:
    """Returns the columns of a row, without its hash."""
    return line.number, line.time, line.steady, line.kind, line.version, line.rfo, line.ref, str(line.payload, "utf-8")


def _lines_of_kinds(text: bytes, kinds: Collection[str]) -> Iterator[Line]:
    """Finds lines by their text, which is ten times as quick as decoding all of them."""
    for found in re.finditer(rf',"kind":"(?:{"|".join(map(re.escape, kinds))})","version":.*'.encode(), text):
        line = _LINES.decode(text[text.rfind(b"\n", 0, found.start()) + 1 : found.end()])
        if line.kind in kinds:  # A payload may hold the same text.
            yield line
