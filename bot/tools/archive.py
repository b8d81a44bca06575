"""`rfobot audit archive`: moves the older trail, and the reference data that has been replaced, into sealed archives.

It makes an archive for each calendar month, and each goes through these steps. The command may die between any two, or
within any one, since the next run carries on from what it finds.

1. Write. The files are written and synced in a folder that is then renamed. An unfinished one is discarded.
2. Verify. The files are read back, and must give the hash that the database has for their last row. Applying their rows
   gives the checkpoint. A whole folder that an earlier run left is taken up here.
3. Enter. One transaction lists the archive and stores the checkpoint. Only now do readers use the archive, and only now
   does the database allow its rows to be deleted.
4. Delete. The rows go in slices, and then the marks, prints and fitted yields. A later run first checks the archive's
   files again.
"""

from collections.abc import Callable, Iterator
from datetime import datetime, time, timedelta
from itertools import chain, islice, zip_longest
from pathlib import Path

from msgspec import Struct

from bot.bonds.calendar import NEW_YORK, day_of
from bot.config.settings import Settings
from bot.core.state.state import State
from bot.engine.checkpoint import decode_checkpoint, encode_checkpoint, is_faithful
from bot.engine.follower import apply_entry
from bot.model.errors import Failure, UsageError
from bot.model.inputs import Input
from bot.store.archive import layout
from bot.store.archive.estimates import decode_estimates
from bot.store.archive.marks import decode_marks
from bot.store.archive.reader import Archive
from bot.store.archive.removal import Remover, only_archiver
from bot.store.archive.sealed import SealedFolder
from bot.store.archive.writer import index_of, write_archive
from bot.store.database import Database
from bot.store.formats import BACKUP_FOLDER
from bot.store.opening import open_reference, read_trail
from bot.store.reference import retiring
from bot.store.reference.retiring_estimates import delete_archived_estimates, estimates_by_frame
from bot.store.trail.rows import FIRST_LINK, Row, checked
from bot.store.trail.search import first_row_from
from bot.store.trail.store import TrailStore
from bot.store.trail.trimming import ArchiveEntry
from bot.system.files import sync_path
from bot.tools.archive_logs import archive_fix_logs, delete_fix_logs

Progress = Callable[[int, int], None]

FRAME_ROWS = 4096
"""How many rows are compressed together, and so are read to find one. Four times as many compress no better."""


class Archived(Struct):
    """What one run of `audit archive` did. The fields are the JSON keys."""

    archives: list[str] = []
    """The folders of the new archives."""
    rows: int = 0
    rfos: int = 0
    bytes: int = 0
    marks: int = 0
    """How many marks have left the reference store."""
    fix_logs: int = 0
    notes: list[str] = []
    estimates: int = 0
    """How many prints and fitted yields have left the reference store."""
    deleted_fix_logs: int = 0

    def __str__(self) -> str:
        size = f"{self.bytes:,} bytes" + (f", or {self.bytes / self.rfos:,.0f} an RFO" if self.rfos else "")
        if self.archives:
            lines = [f"Archived {self.rows:,} rows with {self.rfos:,} RFOs in {size}:"]
            lines += [f"  {folder}" for folder in self.archives]
        else:
            lines = ["No row from before then is left to archive."]
        if self.marks:
            lines.append(f"{self.marks:,} marks that had been replaced are now in the archives alone.")
        if self.estimates:
            lines.append(f"{self.estimates:,} older prints and fitted yields are now in the archives alone.")
        if self.fix_logs:
            lines.append(f"{self.fix_logs:,} FIX logs are compressed and moved beside the archives.")
        if self.deleted_fix_logs:
            lines.append(f"{self.deleted_fix_logs:,} compressed FIX logs are deleted.")
        return "\n".join([*lines, *self.notes])


def archive(
    settings: Settings,
    before: datetime,
    now: datetime,
    progress: Progress = lambda done, total: None,
    frame_rows: int = FRAME_ROWS,
    delete_logs_before: datetime | None = None,
) -> Archived:
    """Archives the rows from before that moment."""
    if delete_logs_before and delete_logs_before > before:
        raise UsageError("--delete-logs-before is later than --before. Only the logs of archived days can be deleted.")
    with read_trail(settings) as trail, open_reference(settings) as reference, only_archiver(settings, trail):
        archiver = Archiver(settings, trail, reference, progress, frame_rows)
        try:
            archiver.run(before, now)
            archiver.result.fix_logs = archive_fix_logs(settings.data_dir, before)
            if delete_logs_before:
                archiver.result.deleted_fix_logs = delete_fix_logs(settings.data_dir, delete_logs_before)
        except OSError as error:
            problem = f"{error.filename or archiver.folder} cannot be written: {error.strerror}"
            raise Failure(f"{problem}. Nothing is lost. Check the disk, and run this again.") from None
    if archiver.result.archives and any((copies := settings.data_dir / BACKUP_FOLDER).glob("trail-*.db")):
        archiver.result.notes.append(f"{copies} has a copy of the trail from before an upgrade, which you may delete.")
    return archiver.result


class Archiver:
    """One run of the command. Its steps are described at the top of this file."""

    def __init__(
        self, settings: Settings, trail: TrailStore, reference: Database, progress: Progress, frame_rows: int
    ) -> None:
        self.folder, self.result = settings.data_dir / layout.FOLDER, Archived()
        self._trail, self._reference, self._progress = trail, reference, progress
        self._frame_rows, self._remover = frame_rows, Remover(settings, trail)
        self._numbers = range(0)
        """The rows that this run is to archive."""

    def run(self, before: datetime, now: datetime) -> None:
        previous = next(reversed(self._trail.archives().each), None)
        if previous and (self._remover.rows_left() or previous.files.path.exists()):
            previous.files.check()
            self._delete(previous)
        first, head = self._trail.archives().last_row + 1, self._trail.head()[0]
        self._numbers = range(first, self._first_kept(before, first, head))
        state = self._state_after(first - 1) if self._numbers else State()
        while first < self._numbers.stop:
            path = self._left_by_earlier_run(previous) or self._write(previous, first, head, now)
            previous = self._verified(path, previous, state)
            self._enter(previous, state)
            self._delete(previous)
            first = previous.manifest.last_row + 1
        if previous and not self._remover.give_space_back(self._reference) and self.result.archives:
            self.result.notes.append("New rows will use the freed space. To get it back, run this when no bot runs.")

    def _state_after(self, last_archived: int) -> State:
        """Returns the checkpoint's state. If the checkpoint is damaged, the archives give the same."""
        if checkpoint := self._trail.checkpointed_state():
            return decode_checkpoint(checkpoint[1])
        state = State()
        for _, entry in islice(self._trail.entries(), last_archived):
            apply_entry(state, entry)
        return state

    def _first_kept(self, moment: datetime, first: int, head: int) -> int:
        """Returns the first row from that moment on, or an earlier one so that no input is parted from its facts."""
        number = max(first_row_from(self._trail, moment, head, first), first)
        while first < number <= head and not isinstance(self._trail.row(number).entry().record, Input):
            number -= 1
        return number

    def _left_by_earlier_run(self, previous: Archive | None) -> Path | None:
        return next(self.folder.glob(f"{previous.manifest.number + 1 if previous else 1:05}-*/"), None)

    def _write(self, previous: Archive | None, first: int, head: int, now: datetime) -> Path:
        month = day_of(datetime.fromisoformat(self._trail.row(first).time)).replace(day=1)
        month_ends = datetime.combine((month + timedelta(days=31)).replace(day=1), time(), NEW_YORK)
        stop = self._first_kept(month_ends, first, head)
        stop = stop if first < stop < self._numbers.stop else self._numbers.stop
        rows = islice(self._trail.rows(first - 1), stop - first)
        rows_checked = checked(rows, first - 1, previous.manifest.head if previous else FIRST_LINK)
        return write_archive(self.folder, previous, self._pages(rows_checked), self._reference, now)

    def _pages(self, rows: Iterator[Row]) -> Iterator[list[Row]]:
        while page := list(islice(rows, self._frame_rows)):
            self._progress(page[0].number - self._numbers.start, len(self._numbers))
            yield page

    def _verified(self, path: Path, previous: Archive | None, state: State) -> Archive:
        """Reads the archive back from its files, and applies its rows to the state."""
        sync_path(self.folder)
        sync_path(self.folder.parent)
        try:
            files = SealedFolder(path, None)
            files.check()
            found = Archive(path, files.manifest, files.seal)
            if path.name != found.manifest.name or found.manifest.previous_seal != (previous and previous.seal):
                raise Failure("It does not follow the archive before it.")
            self._compare_rows(found, previous.manifest.head if previous else FIRST_LINK, state)
            self._compare_marks(found, previous.manifest.last_batch if previous else 0)
            self._compare_estimates(found)
        except Failure as failure:
            cure = f"Move it out of {self.folder} and keep it, and then run this again"
            raise Failure(f"{path} cannot be verified, so none of its rows was deleted. {failure} {cure}.") from None
        return found

    def _compare_rows(self, found: Archive, link: str, state: State) -> None:
        index, last_row = bytearray(), found.manifest.last_row
        if last_row > self._trail.head()[0]:
            raise Failure("It has rows that the trail lacks, as happens when an older backup has been restored.")
        for frame in found.files.frames.trail:
            if frame.link != link:
                raise Failure(f"Its row {frame.first_row} does not fit the hash chain.")
            rows = found.rows_in(frame)
            for row in rows:
                apply_entry(state, row.entry())
            link = rows[-1].hash
            index += index_of(rows)
        if link != self._trail.row(last_row).hash or index != found.files.read(layout.INDEX):
            raise Failure("Its rows differ from those of the trail.")

    def _compare_marks(self, found: Archive, batch_before: int) -> None:
        stored = retiring.marks_by_bond(self._reference, batch_before, found.manifest.last_batch)
        copied = (decode_marks(found.files.read_frame(layout.MARKS, frame)) for frame in found.files.frames.marks)
        if any(one != other for one, other in zip_longest(chain.from_iterable(stored), chain.from_iterable(copied))):
            raise Failure("Its marks differ from those of the reference store.")

    def _compare_estimates(self, found: Archive) -> None:
        stored = estimates_by_frame(self._reference, found.manifest.first_batch - 1, found.manifest.last_batch)
        frames = found.files.frames.estimates
        copied = ((frame.fit, decode_estimates(found.files.read_frame(layout.ESTIMATES, frame))) for frame in frames)
        if any(one != other for one, other in zip_longest(stored, copied)):
            raise Failure("Its prints or fitted yields differ from those of the reference store.")

    def _enter(self, new: Archive, state: State) -> None:
        if not is_faithful(checkpoint := encode_checkpoint(state), state):
            raise Failure(f"The checkpoint after {new.manifest.name} differs from the state, so no row was deleted.")
        self._remover.enter(ArchiveEntry(new.manifest, new.seal, checkpoint))
        self.result.archives.append(str(new.files.path))
        self.result.rows += new.manifest.last_row - new.manifest.first_row + 1
        self.result.rfos += new.manifest.rfos
        self.result.bytes += new.files.size()

    def _delete(self, entered: Archive) -> None:
        self._remover.trim()
        self.result.marks += retiring.delete_archived_marks(self._reference, entered.files)
        self.result.estimates += delete_archived_estimates(self._reference, entered.files)
