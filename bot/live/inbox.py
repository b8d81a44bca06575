"""The inbox: a file left in `inbox/KIND/` is imported once it stops growing, and moved to `done` or `failed`."""

import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import cast

import msgspec

from bot.config.imports import KINDS, Kind
from bot.config.settings import Settings
from bot.model.errors import Failure
from bot.system.locks import lock
from bot.system.subprocesses import Subprocesses

log = logging.getLogger(__name__)

FOLDER = "inbox"
OUTCOMES = ("done", "failed")
TAKEN = ".taken"
"""A file lies here during its import, so a newer one of the same name is not filed away in its place."""
NO_FLAGS = "The inbox takes no flags, so put that in the file, or use `rfobot import`."
SETTLE_SECONDS = 5.0
IGNORED_NAME = re.compile(r"^(\.|~\$)|\.(part|partial|filepart|tmp|crdownload)\Z")
"""Matches hidden files, Excel's lock files and unfinished downloads."""
MAX_NAME_BYTES = 200
LOCK_SECONDS = 3600

FileStamp = tuple[int, int, int]
"""A file's time of modification, size and inode. If none of them changes, the file is taken to be unchanged."""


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
        self._seen: dict[Path, tuple[FileStamp, float]] = {}
        with suppress(OSError):  # The bot can trade without these folders.
            for name in ("", *KINDS, *OUTCOMES):
                _ensure_folder(self._folder / name)

    def scan(self) -> None:
        """Imports what an earlier run left unfinished, and then new files, oldest first within each kind."""
        for path in sorted(_files(self._folder / TAKEN), key=_import_order):
            self._import(path)
        now, before = self._steady(), self._seen
        stamps = {path: stamp for path in _files(self._folder) if (stamp := _stamp(path))}
        self._seen = {
            path: before[path] if path in before and before[path][0] == stamp else (stamp, now)
            for path, stamp in stamps.items()
        }
        for path in sorted(stamps, key=lambda path: (_import_order(path), stamps[path], path)):
            if now - self._seen[path][1] < SETTLE_SECONDS or _stamp(path) != stamps[path]:
                continue
            if path.parent.name in KINDS:
                self._import(path.replace(_ensure_folder(self._folder / TAKEN / path.parent.name) / path.name))
            else:
                self._fail(path, f"Its folder does not say what it is. Put it in one of: {', '.join(KINDS)}.")

    def _import(self, path: Path) -> None:
        try:
            outcome = self._subprocesses.run(partial(import_taken, self._settings(), path))
        except Failure as failure:
            self._fail(path, f"{failure} {NO_FLAGS}" if " --" in str(failure) else str(failure))
            return
        match outcome:
            case text, True:
                self._alert(text)
            case text, False:
                log.info(text, extra={"fields": {"kind": "imported"}})

    def _fail(self, path: Path, reason: str) -> None:
        self._alert(f"{_display_name(path)} was not imported, and is in {FOLDER}/failed. {reason}")
        _archive(path, self._folder / "failed", ".reason.txt", f"{reason}\n".encode(errors="backslashreplace"))


def import_taken(settings: Settings, path: Path) -> tuple[str, bool] | None:
    """Imports one file in a subprocess. Returns a summary and whether it deserves an alert, or None if it is gone."""
    from bot.tools.imports import import_file  # The bot's own process never loads the importers.

    inbox = settings.data_dir / FOLDER
    with lock(inbox, ".lock", LOCK_SECONDS):  # The import of a bot that was killed may still be running.
        if not (stamp := _stamp(path)):
            return None
        result = import_file(settings, cast(Kind, path.parent.name), path)
        if _stamp(path) != stamp:
            raise Failure("It grew while it was being read, so only a part is loaded. Deliver it again.")
        _archive(path, inbox / "done", ".result.json", msgspec.json.format(msgspec.json.encode(result)) + b"\n")
    text = f"Imported {_display_name(path)}: {result.loaded:,} loaded, {result.skipped:,} skipped."
    return " ".join([text, *result.warnings]), bool(result.skips or result.held)


def _archive(path: Path, folder: Path, suffix: str, note: bytes) -> None:
    tail = os.fsdecode(os.fsencode(path.name)[-MAX_NAME_BYTES:])
    name = f"{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}-{path.parent.name[:10]}-{tail}"
    path.replace(_ensure_folder(folder) / name)
    with suppress(OSError):  # The log says the same.
        (folder / f"{name}{suffix}").write_bytes(note)


def _files(folder: Path) -> Iterator[Path]:
    """Yields the files in the folder and one level down, except hidden ones and unfinished downloads."""
    for path in _visible_entries(folder):
        if not path.is_dir():
            yield path
        elif path.name not in OUTCOMES:
            yield from (each for each in _visible_entries(path) if each.is_file())


def _visible_entries(folder: Path) -> list[Path]:
    try:
        return [path for path in folder.iterdir() if not IGNORED_NAME.search(path.name)]
    except FileNotFoundError:
        return []


def _stamp(path: Path) -> FileStamp | None:
    try:
        found = path.lstat()
    except FileNotFoundError:
        return None
    return found.st_mtime_ns, found.st_size, found.st_ino


def _import_order(path: Path) -> int:
    return KINDS.index(path.parent.name) if path.parent.name in KINDS else -1


def _ensure_folder(folder: Path) -> Path:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def _display_name(path: Path) -> str:
    return f"{path.parent.name}/{path.name}".encode(errors="backslashreplace").decode()
