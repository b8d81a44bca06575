"""Puts a restricted list in force as soon as it lands in the inbox, ahead of its import.

The import may have to wait a minute for the reference store, which takes one writer at a time. So the list is also read
here, with no store, and reaches the core as an input. That only adds restrictions, which is safe even if the file is
half written. The import then replaces the stored list, and lifts what the new one leaves out.
"""

from codecs import BOM_UTF8
from collections.abc import Callable
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from bot.live.inbox_files import FOLDER, TAKEN, FileStamp, files_in, stamp_of
from bot.model.errors import Failure
from bot.model.reference import Restriction
from bot.system.subprocesses import Subprocesses

if TYPE_CHECKING:  # The subprocess imports this module, and must start quickly.
    from bot.config.imports import ImportProfile
    from bot.config.settings import Settings

MAX_BYTES = 5_000_000
"""A larger file waits for its import, since its entries would hold up the engine and swell the trail."""
MAX_SHORT_BYTES = 100_000
"""Plain text up to this size is read in the bot's own process, since a busy host takes seconds to start another."""

Entries = tuple[Restriction, ...]


class WaitingRestrictedLists:
    """The job that tells the core what the restricted lists in the inbox name, whenever that changes."""

    def __init__(
        self,
        settings: "Callable[[], Settings]",
        subprocesses: Subprocesses,
        in_force: Entries,
        restrict: Callable[[Entries], None],
    ) -> None:
        self._settings, self._subprocesses, self._restrict = settings, subprocesses, restrict
        self._in_force = in_force
        self._lists: dict[FileStamp, Entries] | None = None

    def scan(self) -> None:
        settings, lists = self._settings(), {}
        inbox, allow_dummies = settings.data_dir / FOLDER, settings.venue.environment == "test"
        # Files move to `TAKEN`, so in this order none is missed while it moves.
        for file in chain(files_in(inbox, "restricted"), files_in(inbox / TAKEN, "restricted")):
            if self._lists and file.stamp in self._lists:
                lists[file.stamp] = self._lists[file.stamp]
                continue
            try:
                read = partial(read_list, file.path, file.profile, settings.profiles, allow_dummies)
                lists[file.stamp] = read() if _is_short_text(file.path) else self._subprocesses.run(read, urgent=True)
            except (Failure, OSError):
                if stamp_of(file.path) != file.stamp:
                    return  # It has moved or grown, so nothing is lifted until the next scan has read it.
                lists[file.stamp] = ()  # Its import will fail too, and say why.
        if lists != self._lists:
            self._lists, entries = lists, tuple(dict.fromkeys(chain.from_iterable(lists.values())))
            if entries != self._in_force:
                self._in_force = entries
                self._restrict(entries)


def _is_short_text(path: Path) -> bool:
    """A workbook or an archive is not, as it may unpack to any size."""
    with path.open("rb") as file:
        content = file.read(MAX_SHORT_BYTES + 1)
    return len(content) <= MAX_SHORT_BYTES and content.removeprefix(BOM_UTF8).isascii() and b"\0" not in content


def read_list(path: Path, profile: str | None, profiles: "dict[str, ImportProfile]", allow_dummies: bool) -> Entries:
    """Reads a list without the store. Identifiers stay as they are, since a bond is matched by any of its own."""
    from msgspec.structs import replace

    from bot.importers.options import BondTable, ImportOptions
    from bot.importers.restricted import LAYOUT, read_restricted
    from bot.importers.tabular.files import open_grids

    if path.stat().st_size > MAX_BYTES:
        return ()
    options = ImportOptions(profile=profile).with_profile(profiles)
    own_fields = tuple(pair for pair in options.map if pair.partition("=")[0].strip().lower() in LAYOUT.fields)
    with open_grids(path, None) as grids:
        return tuple(read_restricted(BondTable(grids, LAYOUT, replace(options, map=own_fields)), allow_dummies, str))
