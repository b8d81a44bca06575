"""Proof that an address is served by the practice venue.

A loopback address proves nothing, because production is reached through stunnel on loopback too. So while the practice
venue listens on an address, it holds a lock in a temporary folder that is named after that address.
"""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bot.config.values import host_and_port
from bot.model.errors import Failure
from bot.system import locks

_FIX_FOLDER_LINK = "fix"


@contextmanager
def marked_as_practice_venue(addresses: Iterable[str], fix_folder: Path) -> Iterator[None]:
    """Marks addresses on which the caller is already listening. `fix_folder` holds the venue's sequence numbers."""
    with ExitStack() as held:
        for folder in map(_folder, addresses):
            with suppress(OSError, Failure):  # Without the marker the venue still works for everything but `certify`.
                folder.mkdir(mode=0o700, exist_ok=True)
                (folder / _FIX_FOLDER_LINK).unlink(missing_ok=True)
                (folder / _FIX_FOLDER_LINK).symlink_to(fix_folder.absolute())
                held.enter_context(locks.lock(folder, locks.RUNNING, timeout_seconds=1))
                held.callback(shutil.rmtree, folder, ignore_errors=True)
        yield


def practice_venue_at(addresses: Iterable[str]) -> Path | None:
    """Returns the FIX folder of the practice venue that serves all of the addresses, or None if there is none."""
    folders = [_folder(address) for address in addresses]
    with suppress(OSError, Failure):
        if all(folder.lstat().st_uid == os.getuid() and locks.is_running(folder) for folder in folders):
            return (folders[0] / _FIX_FOLDER_LINK).readlink()
    return None


def _folder(address: str) -> Path:
    host, port = host_and_port(address.replace("localhost:", "127.0.0.1:"))
    return Path(tempfile.gettempdir()) / f"rfobot-simulate-{os.getuid()}-{host}-{port}"
