"""The log of a FIX session on disk, with the file names and line format of QuickFIX's own file log."""

import time
from contextlib import suppress
from functools import lru_cache
from pathlib import Path


class FileLog:
    """A file of one FIX session's messages or events, a timestamped line for each.

    A line that cannot be written is lost, because the trail is the record that counts.
    """

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(mode=0o700, exist_ok=True)
        self._file = path.open("ab", buffering=0)

    def write(self, text: str) -> None:
        second, nanoseconds = divmod(time.time_ns(), 10**9)
        with suppress(OSError):
            self._file.write(f"{utc_timestamp(second)}.{nanoseconds:09} : {text}\n".encode(errors="surrogateescape"))

    def close(self) -> None:
        self._file.close()


@lru_cache(maxsize=1)
def utc_timestamp(second: int) -> str:
    """Returns a second since the epoch in the form that FIX gives to times."""
    return time.strftime("%Y%m%d-%H:%M:%S", time.gmtime(second))
