"""Writes files that are private to the bot's user, and that no reader sees half written."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO

import msgspec

from bot.system.text import printable_json


def write_atomically(path: Path, content: bytes, sync: bool = False) -> None:
    """Replaces the file in one step, so that readers see the old content or the new, and never a part."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        write_private(draft, content, sync)
        give_to_folder_owner(draft)
        draft.replace(path)
    except OSError:
        with suppress(OSError):  # On a full disk, each attempt would otherwise leave a draft behind.
            draft.unlink()
        raise


def write_json(path: Path, document: object) -> None:
    """Replaces the file with indented JSON, which is on disk when this returns."""
    text = printable_json(msgspec.json.format(msgspec.json.encode(document)) + b"\n")
    write_atomically(path, text.encode(), sync=True)


def private_opener(path: str, flags: int) -> int:
    """The `opener` with which `open` creates a file that only its owner can read."""
    return os.open(path, flags, 0o600)


def write_private(path: Path, content: bytes, sync: bool) -> None:
    """Writes a file that only its owner can read. With `sync`, the content is on disk when this returns."""
    with open(path, "wb", opener=private_opener) as file:
        file.write(content)
        if sync:
            file.flush()
            os.fsync(file.fileno())


def give_to_folder_owner(path: Path) -> None:
    """Gives a file that root has made to its folder's owner, or a bot that runs as that user could not read it."""
    if os.geteuid() == 0:
        folder = path.parent.stat()
        os.lchown(path, folder.st_uid, folder.st_gid)


def anonymous_file(label: str) -> IO[bytes]:
    """Opens a file that has no path, so a crash leaves nothing behind. On Linux it is in memory and needs no disk."""
    return os.fdopen(os.memfd_create(label), "w+b") if hasattr(os, "memfd_create") else tempfile.TemporaryFile()


def make_private_folder(path: Path) -> None:
    """Creates a folder that only its owner can enter, unless it exists."""
    if not path.is_dir():
        path.mkdir(mode=0o700)
        give_to_folder_owner(path)


def sync_path(path: Path) -> None:
    """Puts a file, or a folder's list of names, on disk. A power cut can lose a synced file in an unsynced folder."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
