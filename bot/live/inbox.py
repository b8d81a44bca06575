"""The inbox: a file left in `inbox/KIND/` is imported once it stops growing, and moved to `done` or `failed`."""

import logging
import os
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import cast

import msgspec

from bot.config.imports import KINDS, Kind
from bot.config.settings import Settings
from bot.live.inbox_files import FOLDER, OUTCOMES, TAKEN, InboxFile, files_in, stamp_of
from bot.model.errors import Failure, StoreBusy
from bot.system.files import write_private
from bot.system.locks import lock
from bot.system.subprocesses import Subprocesses
from bot.system.text import printable_json, without_controls

log = logging.getLogger(__name__)

NO_FLAGS = "The inbox takes flags only from a profile: put them under [import.NAME], and the file in inbox/KIND/NAME/."
SETTLE_SECONDS = 5.0
MAX_NAME_BYTES = 200
LOCK_SECONDS = 3600


class Inbox:
    """The job that scans the inbox folder and imports each file in a subprocess."""

    def __init__(
        self,
        settings: Callable[[], Settings],
        subprocesses: Subprocesses,
        alert: Callable[[str], None],
        steady: Callable[[], float],
    ) -> None:
        self._settings, self._subprocesses, self._alert, self._steady = settings, subprocesses, alert, steady
        self._folder = settings().data_dir / FOLDER
        self._first_seen: dict[InboxFile, float] = {}
        with suppress(OSError):  # The bot can trade without these folders.
            for name in ("", *KINDS, *OUTCOMES):
                _ensure_folder(self._folder / name)

    def scan(self) -> None:
        """Imports what was left unfinished, and then new files, by kind and oldest first.

        It looks again after each import, so that a file which has come meanwhile takes its place in that order.
        """
        while file := min(files_in(self._folder / TAKEN), key=_import_order, default=None) or self._take_next():
            if not self._import(file):
                return

    def _take_next(self) -> InboxFile | None:
        now = self._steady()
        self._first_seen = {file: self._first_seen.get(file, now) for file in files_in(self._folder)}
        settled = (file for file, since in self._first_seen.items() if now - since >= SETTLE_SECONDS)
        for file in sorted(settled, key=_import_order):
            if file.kind in KINDS:
                folder = _ensure_folder(self._folder.joinpath(TAKEN, *file.folders))
                return file._replace(path=file.path.replace(folder / file.path.name))
            self._fail(file, f"Its folder does not say what it is. Put it in one of: {', '.join(KINDS)}.")
        return None

    def _import(self, file: InboxFile) -> bool:
        """Returns whether the file has been dealt with. If not, it is tried again at the next scan."""
        try:
            outcome = self._subprocesses.run(partial(import_taken, self._settings(), file))
        except StoreBusy:
            self._alert(f"{file} waits in the inbox, since something else is writing to the reference store.")
            return False
        except Failure as failure:
            self._fail(file, f"{failure} {NO_FLAGS}" if " --" in str(failure) else str(failure))
            return True
        match outcome:
            case text, True:
                self._alert(text)
            case text, False:
                log.info(text, extra={"fields": {"kind": "imported"}})
        return True

    def _fail(self, file: InboxFile, reason: str) -> None:
        self._alert(f"{file} was not imported, and is in {FOLDER}/failed. {reason}")
        _archive(file, self._folder / "failed", ".reason.txt", without_controls(reason))


def import_taken(settings: Settings, file: InboxFile) -> tuple[str, bool] | None:
    """Imports one file in a subprocess. Returns a summary and whether it deserves an alert, or None if it is gone."""
    from bot.importers.options import ImportOptions
    from bot.tools.imports import import_file  # It is slow to import, and the bot's own process has no use for it.

    inbox = settings.data_dir / FOLDER
    with lock(inbox, ".lock", LOCK_SECONDS):  # The import of a bot that was killed may still be running.
        if not (stamp := stamp_of(file.path)):
            return None
        options = ImportOptions(profile=file.profile)
        if file.kind == "table":  # Its folder names the table, and also a profile if there is one of that name.
            if not (name := file.profile):
                raise Failure(f"Its folder does not name its table. Put it in {FOLDER}/table/NAME/.")
            options = ImportOptions(name=name, profile=name if name in settings.profiles else None)
        result = import_file(settings, cast(Kind, file.kind), file.path, options)
        if stamp_of(file.path) != stamp:
            raise Failure("It grew while it was being read, so only a part is loaded. Deliver it again.")
        _archive(file, inbox / "done", ".result.json", printable_json(msgspec.json.format(msgspec.json.encode(result))))
    text = f"Imported {file}: {result.loaded:,} loaded, {result.skipped:,} skipped."
    return " ".join([text, *result.warnings]), bool(result.skips or result.held)


def _archive(file: InboxFile, folder: Path, suffix: str, note: str) -> None:
    tail = os.fsdecode(os.fsencode(file.path.name)[-MAX_NAME_BYTES:])
    name = f"{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}-{(file.kind or FOLDER)[:10]}-{tail}"
    file.path.replace(_ensure_folder(folder) / name)
    with suppress(OSError):  # The log says the same.
        write_private(folder / f"{name}{suffix}", f"{note}\n".encode(errors="backslashreplace"), sync=False)


def _import_order(file: InboxFile) -> tuple[object, ...]:
    return KINDS.index(file.kind) if file.kind in KINDS else -1, file.stamp, file.path


def _ensure_folder(folder: Path) -> Path:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder
