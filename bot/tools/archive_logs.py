"""The part of `rfobot audit archive` that moves the old FIX logs beside the archives, and deletes older ones."""

import gzip
import os
import shutil
from datetime import UTC, datetime
from hashlib import file_digest
from pathlib import Path

from bot.fix.transport.file_log import CURRENT, close_off
from bot.model.errors import Failure
from bot.store.archive import layout
from bot.store.archive.sealed import new_file
from bot.system import locks
from bot.system.files import make_private_folder, sync_path

FOLDER = Path(layout.FOLDER, "fix-logs")


def archive_fix_logs(data_dir: Path, before: datetime) -> int:
    """Moves each log that was last written before that moment and is not in use, and returns how many there were."""

    def old_logs() -> list[Path]:
        logs = ((path, path.stat()) for path in sorted(data_dir.glob("fix/log/*.log")))
        return [path for path, found in logs if found.st_size and datetime.fromtimestamp(found.st_mtime, UTC) < before]

    with locks.lock(data_dir, locks.WRITING) as held:  # Whoever has a session open holds this lock.
        for path in old_logs() if held else ():
            if path.name.endswith(CURRENT):
                close_off(path)
    closed = [path for path in old_logs() if not path.name.endswith(CURRENT)]
    for path in closed:
        make_private_folder(data_dir / FOLDER.parent)
        make_private_folder(data_dir / FOLDER)
        _move(path, data_dir / FOLDER / f"{path.name}.gz")
    return len(closed)


def delete_fix_logs(data_dir: Path, before: datetime) -> int:
    """Deletes each compressed log that was last written before that moment, and returns how many there were."""
    old = [path for path in (data_dir / FOLDER).glob("*.log.gz") if path.stat().st_mtime < before.timestamp()]
    for path in old:
        path.unlink()
    return len(old)


def _move(log: Path, packed: Path) -> None:
    """It uses gzip, since `rfobot import fix-log` reads that."""
    draft = packed.with_name(".unfinished")
    try:
        if not packed.exists():
            with log.open("rb") as source, new_file(draft) as file, gzip.GzipFile(log.name, "wb", 6, file) as packing:
                shutil.copyfileobj(source, packing)
            os.utime(draft, (written := log.stat().st_mtime, written))
            draft.rename(packed)
    finally:
        draft.unlink(missing_ok=True)
    for folder in packed.parents[:3]:
        sync_path(folder)
    with log.open("rb") as source, gzip.open(packed) as copy:
        if file_digest(source, "sha256").digest() != file_digest(copy, "sha256").digest():
            raise Failure(f"{packed} differs from {log}, which is therefore kept. Move one of them away.")
    log.unlink()
