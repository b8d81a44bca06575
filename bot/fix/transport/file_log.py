"""The log of a FIX session on disk, with the file names and line format of QuickFIX's own file log."""

import time
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path

CURRENT = ".current.log"
FILE_BYTES = 20_000_000


class FileLog:
    """A file of one FIX session's messages or events, a timestamped line for each.

    Lines wait in memory until `flush`, so that no quote waits for them. A line that cannot be written is lost, and so
    are the last ones at a `kill -9`. The trail is the record that counts.

    A file that has reached `file_bytes` is closed off under another name, and `audit archive` takes it away.
    """

    def __init__(self, path: Path, file_bytes: int = FILE_BYTES) -> None:
        path.parent.mkdir(mode=0o700, exist_ok=True)
        self._path, self._file_bytes = path, file_bytes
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
                if self._file.tell() >= self._file_bytes:
                    self._start_new_file()

    def _start_new_file(self) -> None:
        with suppress(FileNotFoundError):
            close_off(self._path)
        full, self._file = self._file, self._path.open("ab", buffering=0)
        full.close()

    def close(self) -> None:
        self.flush()
        self._file.close()


def close_off(path: Path) -> None:
    """Renames a current log after the present time in UTC, so that the names sort in order and none is used twice."""
    path.rename(path.with_name(f"{path.name.removesuffix(CURRENT)}.{datetime.now(UTC):%Y%m%d-%H%M%S-%f}.log"))


@lru_cache(maxsize=1)
def utc_timestamp(second: int) -> str:
    """Returns a second since the epoch in the form that FIX gives to times."""
    return time.strftime("%Y%m%d-%H:%M:%S", time.gmtime(second))
