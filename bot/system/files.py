"""Writing a file in one step."""

import os
from pathlib import Path


def write_atomically(path: Path, content: bytes, sync: bool = False) -> None:
    """Readers see the old file or the new one, and never a part."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
        give_to_folder_owner(draft)
        file.write(content)
        if sync:
            file.flush()
            os.fsync(file.fileno())
    draft.replace(path)


def give_to_folder_owner(path: Path) -> None:
    """What root makes goes to its folder's owner, or a bot that runs as that user could not read it."""
    if os.geteuid() == 0:
        folder = path.parent.stat()
        os.lchown(path, folder.st_uid, folder.st_gid)
