"""Rewrites a file that another program may take away at any moment, so that its content is delivered exactly once.

Renaming a new file over the old one would bring back content that had just been taken. So the old file is first
claimed, by renaming it aside, which fails if it has gone. After a crash, the files that are left say how far this got:

    The draft alone           Nothing was claimed, so the draft is dropped.
    The draft and the claim   The draft is whole, and is put in place.
    The claim alone           The draft was put in place, so the claim is dropped.
"""

import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bot.system.files import sync_path, write_private


def rewrite(path: Path, change: Callable[[bytes], bytes]) -> None:
    """Replaces the file's content and keeps its permissions. It does nothing if the file is taken away first."""
    file, draft, claim = _paths(path)
    with suppress(FileNotFoundError):
        write_private(draft, change(file.read_bytes()), sync=True)
        with suppress(PermissionError):
            os.chown(draft, -1, file.stat().st_gid)
        shutil.copystat(file, draft)
        sync_path(file.parent)
        file.rename(claim)
    finish_rewrite(path)


def finish_rewrite(path: Path) -> None:
    """Completes or drops a rewrite that was interrupted. Call it before anything else touches the file."""
    file, draft, claim = _paths(path)
    if claim.exists():
        if draft.exists():
            if file.exists() and file.stat().st_size:
                raise FileExistsError(f"{file} is in the way of earlier lines in {draft.name}, so take it away")
            draft.replace(file)
            sync_path(file.parent)
        claim.unlink()
    draft.unlink(missing_ok=True)


def _paths(path: Path) -> tuple[Path, Path, Path]:
    file = path.resolve()  # A symbolic link stays, and the file that it leads to is rewritten.
    return file, file.with_name(f".{file.name}.draft"), file.with_name(f".{file.name}.claimed")
