"""The log of a FIX session on disk, with the file names and line format of QuickFIX's own file log."""

import time
from contextlib import suppress
from functools import lru_cache
from pathlib import Path


class FileLog:
    """A file of one FIX session's messages or events, a timestamped line for each.

    Lines wait in memory until `flush`, so that no quote waits for them. A line that cannot be written is lost, and so
    are the last ones at a `kill -9`. The trail is the record that counts.
    """

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(mode=0o700, exist_ok=True)
        self._file = path.open("ab", buffering=0)
        self._waiting: list[tuple[int, str]] = []

    def write(self, text: str) -> None:
        self._waiting.append((time.time_ns(), text))

    def flush(self) -> None:
        if waiting := self._waiting:
            self._waiting = []
            lines = [f"{utc_timestamp(at // 10**9)}.{at % 10**9:09} : {text}\n" for at, text in waiting]
            with suppress(OSError):
                self._file.write("".join(lines).encode(errors="surrogateescape"))

    def close(self) -> None:
        self.flush()
        self._file.close()


@lru_cache(maxsize=1)
def utc_timestamp(second: int) -> str:
    """Returns a second since the epoch in the form that FIX gives to times."""
    return time.strftime("%Y%m%d-%H:%M:%S", time.gmtime(second))
