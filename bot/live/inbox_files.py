"""Where files lie in the inbox, and what their place means: `inbox/KIND/FILE` or `inbox/KIND/PROFILE/FILE`."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

FOLDER = "inbox"
OUTCOMES = ("done", "failed")
TAKEN = ".taken"
"""A file lies here during its import, so a newer one of the same name is not filed away in its place."""
IGNORED_NAME = re.compile(r"^(\.|~\$)|\.(part|partial|filepart|tmp|crdownload)\Z")
"""Matches hidden files, Excel's lock files and unfinished downloads."""

FileStamp = tuple[int, int, int]
"""A file's time of modification, size and inode. If none of them changes, the file is taken to be unchanged."""


class InboxFile(NamedTuple):
    """A file that waits in the inbox, or is being imported."""

    path: Path
    folders: tuple[str, ...]
    """The folders between the inbox and the file."""
    stamp: FileStamp

    @property
    def kind(self) -> str | None:
        return self.folders[0] if self.folders else None

    @property
    def profile(self) -> str | None:
        return self.folders[1] if len(self.folders) > 1 else None

    def __str__(self) -> str:
        return "/".join([*self.folders, self.path.name]).encode(errors="backslashreplace").decode()


def files_in(root: Path, *folders: str) -> Iterator[InboxFile]:
    """Yields the files in a folder of the inbox and below it, except hidden ones and unfinished downloads."""
    try:
        paths = [path for path in root.joinpath(*folders).iterdir() if not IGNORED_NAME.search(path.name)]
    except FileNotFoundError:
        return
    for path in paths:
        if path.is_dir():
            if len(folders) < 2 and (folders or path.name not in OUTCOMES):
                yield from files_in(root, *folders, path.name)
        elif (not folders or path.is_file()) and (stamp := stamp_of(path)):
            yield InboxFile(path, folders, stamp)


def stamp_of(path: Path) -> FileStamp | None:
    try:
        found = path.lstat()
    except FileNotFoundError:
        return None
    return found.st_mtime_ns, found.st_size, found.st_ino
