"""Writing and reading the files of an archive, each of which is checked against its hash."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from hashlib import file_digest, sha256
from io import BufferedReader
from pathlib import Path
from typing import BinaryIO

import msgspec
import zstandard

from bot.model.errors import Failure
from bot.store.archive import layout
from bot.store.archive.layout import Frame, Frames, Manifest
from bot.system.files import give_to_folder_owner, private_opener

COMPRESSION = zstandard.ZstdCompressionParameters.from_level(9, min_match=6, write_checksum=True)
"""Level 15 saves a fiftieth of the size, and takes six times as long."""
RESTORE = "Put back a copy from a backup."


class SealedFolder:
    """The files of one archive. Nothing is returned that does not fit the seal."""

    def __init__(self, path: Path, seal: str | None) -> None:
        """Without a seal, the files are checked only against the folder's own list of hashes."""
        self.path, self._seal = path, seal

    @property
    def seal(self) -> str:
        """The hash of the list of hashes, as that is now on disk."""
        with self._open(layout.SUMS) as file:
            return file_digest(file, "sha256").hexdigest()

    @cached_property
    def manifest(self) -> Manifest:
        return manifest_of(self.read(layout.MANIFEST))

    @cached_property
    def frames(self) -> Frames:
        return msgspec.json.decode(self.read(layout.FRAMES), type=Frames)

    def read(self, name: str) -> bytes:
        with self._open(name) as file:
            return self._checked(name, file.read(), self._sums.get(name))

    def read_frame(self, name: str, frame: Frame) -> bytes:
        with self._open(name) as file:
            file.seek(frame.start)
            return zstandard.decompress(self._checked(name, file.read(frame.size), frame.sha256))

    def check(self) -> None:
        """Fails unless every file is as it was sealed."""
        for name, expected in self._sums.items():
            with self._open(name) as file:
                if file_digest(file, "sha256").hexdigest() != expected:
                    raise self._changed(name)

    def size(self) -> int:
        return sum((self.path / name).stat().st_size for name in (*self._sums, layout.SUMS))

    @cached_property
    def _sums(self) -> dict[str, str]:
        with self._open(layout.SUMS) as file:
            text = file.read()
        if self._seal:
            self._checked(layout.SUMS, text, self._seal)
        return {line[66:]: line[:64] for line in text.decode(errors="replace").splitlines()}

    def _checked(self, name: str, content: bytes, expected: str | None) -> bytes:
        if sha256(content).hexdigest() != expected:
            raise self._changed(name)
        return content

    def _changed(self, name: str) -> Failure:
        return Failure(f"The archive's file {self.path / name} was changed, or swapped with another. {RESTORE}")

    @contextmanager
    def _open(self, name: str) -> Iterator[BufferedReader]:
        try:
            with (self.path / name).open("rb") as file:
                yield file
        except FileNotFoundError:
            what = f"archive's file {self.path / name}" if self.path.exists() else f"archive {self.path}"
            raise Failure(f"The {what} is missing. {RESTORE}") from None
        except OSError as error:
            raise Failure(f"The archive's file {self.path / name} cannot be read: {error.strerror}.") from None


def manifest_of(text: bytes | str) -> Manifest:
    try:
        fields = msgspec.json.decode(text, type=dict)
        if fields.get("format", 0) > layout.FORMAT:
            raise Failure(f"The archive {fields.get('name')} is from a newer rfobot. Upgrade rfobot to read it.")
        return msgspec.convert(fields, Manifest)
    except msgspec.DecodeError as error:
        raise Failure(f"The manifest of an archive was changed, and cannot be read: {error}. {RESTORE}") from None


class FrameWriter:
    """Appends Zstandard frames to a file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._compressor = file, zstandard.ZstdCompressor(compression_params=COMPRESSION)

    def add(self, lines: bytes) -> tuple[int, int, str]:
        """Writes one frame, and returns the fields of its `Frame`."""
        start, packed = self._file.tell(), self._compressor.compress(lines)
        return start, self._file.write(packed), sha256(packed).hexdigest()


@contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """Creates a private file, which is on disk when the block ends."""
    with open(path, "wb", opener=private_opener) as file:
        give_to_folder_owner(path)
        yield file
        file.flush()
        os.fsync(file.fileno())


def write_sums(folder: Path) -> None:
    """Writes the list of hashes, in the format of `sha256sum`."""
    lines = []
    for path in sorted(folder.iterdir()):
        with path.open("rb") as file:
            lines.append(f"{file_digest(file, 'sha256').hexdigest()}  {path.name}\n")
    with new_file(folder / layout.SUMS) as sums:
        sums.write("".join(lines).encode())
