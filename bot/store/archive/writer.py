"""Making the files of one archive. They are written under another name, so that a folder with a number is whole."""

import shutil
import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import cast

import msgspec

from bot.bonds.calendar import day_of
from bot.model.inputs import BatchesAdopted
from bot.store.archive import layout
from bot.store.archive.layout import EstimatesFrame, Frames, Line, Manifest, MarksFrame, TrailFrame
from bot.store.archive.marks import MarkLine
from bot.store.archive.reader import Archive
from bot.store.archive.sealed import FrameWriter, new_file, write_sums
from bot.store.database import Database
from bot.store.reference import retiring
from bot.store.reference.retiring_estimates import estimates_by_frame
from bot.store.trail.rows import FIRST_LINK, Row
from bot.system.files import make_private_folder, sync_path
from bot.system.users import user_name

UNFINISHED = ".unfinished"
MARKS_A_FRAME = 1000

_encode_lines = msgspec.json.Encoder().encode_lines


def write_archive(
    folder: Path, previous: Archive | None, pages: Iterable[list[Row]], reference: Database, now: datetime
) -> Path:
    """Writes and syncs the rows after the previous archive, a frame for each page, and the data that they adopted."""
    make_private_folder(folder)
    shutil.rmtree(work := folder / UNFINISHED, ignore_errors=True)
    try:
        make_private_folder(work)
        name = _write_files(work, previous, pages, reference, now)
        sync_path(work)
        work.rename(folder / name)
    finally:
        shutil.rmtree(work, ignore_errors=True)
    return folder / name


def index_of(rows: Iterable[Row]) -> bytes:
    """Returns the part of the index for one frame."""
    keys = sorted(map(layout.index_key, {name for row in rows for name in row.names()}))
    return struct.pack(f"<{len(keys) + 1}I", *keys, layout.END_OF_FRAME)


def _write_files(
    work: Path, previous: Archive | None, pages: Iterable[list[Row]], reference: Database, now: datetime
) -> str:
    before = previous and previous.manifest
    number, link, batch_before = (before.number + 1, before.head, before.last_batch) if before else (1, FIRST_LINK, 0)
    frames, last_rows = _write_trail(work, pages, link)
    adopted = last_rows.get("adopted")
    batch = cast(BatchesAdopted, adopted.entry().record).batches[-1].number if adopted else batch_before
    marks_frames, last_mark = _write_marks(work, retiring.marks_by_bond(reference, batch_before, batch))
    with new_file(work / layout.REFERENCE) as file:
        writer = FrameWriter(file)
        for page in retiring.other_rows(reference, batch_before, batch):
            writer.add(_encode_lines(page))
        writer.add(b"")  # Standard tools refuse a file that has no frame.
    with new_file(work / layout.ESTIMATES) as file:
        writer = FrameWriter(file)
        estimates = [
            EstimatesFrame(*writer.add(_encode_lines(lines)), fit, lines[0].id)
            for fit, lines in estimates_by_frame(reference, batch_before, batch)
        ]
        writer.add(b"")
    first_day, last_day = (day_of(datetime.fromisoformat(time)) for time in (frames[0].earliest, frames[-1].ends))
    manifest = Manifest(
        format=layout.FORMAT,
        number=number,
        name=f"{number:05}-{first_day}-to-{last_day}",
        first_row=frames[0].first_row,
        last_row=frames[-1].last_row,
        link=link,
        head=max(last_rows.values()).hash,
        earliest=min(frame.earliest for frame in frames),
        latest=max(frame.latest for frame in frames),
        ends=frames[-1].ends,
        rfos=sum(frame.kinds.get(kind, 0) for frame in frames for kind in ("request", "bad_request")),
        last_of_kind={kind: row.number for kind, row in sorted(last_rows.items())},
        first_batch=batch_before + 1,
        last_batch=batch,
        last_batch_learned=retiring.learned(reference, batch),
        last_mark=last_mark,
        previous_seal=previous.seal if previous else None,
        made=now,
        made_by=user_name(),
    )
    with new_file(work / layout.MANIFEST) as file:
        file.write(msgspec.json.format(msgspec.json.encode(manifest)) + b"\n")
    with new_file(work / layout.FRAMES) as file:
        file.write(msgspec.json.encode(Frames(frames, marks_frames, estimates)) + b"\n")
    write_sums(work)
    return manifest.name


def _write_trail(work: Path, pages: Iterable[list[Row]], link: str) -> tuple[list[TrailFrame], dict[str, Row]]:
    """Writes the rows and their index. Returns the frames, and the last row of each kind."""
    frames, last_rows = [], dict[str, Row]()
    with new_file(work / layout.TRAIL) as file, new_file(work / layout.INDEX) as index:
        writer = FrameWriter(file)
        for page in pages:
            place = writer.add(_encode_lines([_line(row, row is page[-1]) for row in page]))
            times, kinds = [row.time for row in page], Counter(row.kind for row in page)
            numbers = page[0].number, page[-1].number
            frames.append(TrailFrame(*place, *numbers, link, min(times), max(times), times[-1], dict(kinds)))
            index.write(index_of(page))
            last_rows |= {row.kind: row for row in page}
            link = page[-1].hash
    return frames, last_rows


def _line(row: Row, is_last: bool) -> Line:
    return Line(
        number=row.number,
        time=row.time,
        steady=row.steady,
        kind=row.kind,
        version=row.version,
        rfo=row.rfo,
        ref=row.ref,
        hash=row.hash if is_last or row.kind not in layout.COMMON_KINDS else None,
        payload=msgspec.Raw(row.payload),
    )


def _write_marks(work: Path, by_bond: Iterator[list[MarkLine]]) -> tuple[list[MarksFrame], int]:
    """Writes the marks. Returns the frames, and the highest number of a mark."""
    frames, last_mark = [], 0
    with new_file(work / layout.MARKS) as file:
        writer = FrameWriter(file)
        for lines in by_bond:
            while len(lines) < MARKS_A_FRAME and (more := next(by_bond, None)):
                lines += more
            frames.append(MarksFrame(*writer.add(_encode_lines(lines)), lines[0].id))
            last_mark = max(last_mark, *(line.number for line in lines))
        writer.add(b"")
    return frames, last_mark
