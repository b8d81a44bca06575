"""Every bond's best orders, in memory that the book's process writes and the engine reads.

Neither takes a lock, so the engine cannot be made to wait. A bond lives in one bucket of a hash table.
A bucket is written twice, each copy with a checksum, so one is whole even if the writer stops half way.
"""

import mmap
import struct
from collections.abc import Mapping
from typing import IO
from zlib import crc32

from msgspec import Raw, msgpack

from bot.model.view import NO_BOOK, Book
from bot.system.files import anonymous_file

BUCKETS = 8192
COPY_BYTES = 4096
FLAGS_OFFSET = BUCKETS * 2 * COPY_BYTES
"""From this offset, one byte for each bucket says if it was ever written. Reading one that was not is a page fault."""
HEADER = struct.Struct("=II")
"""Each copy of a bucket starts with the checksum and the length of its body."""

_decode_bucket = msgpack.Decoder(dict[str, Raw]).decode
_decode_book = msgpack.Decoder(Book).decode


def new_memory() -> IO[bytes]:
    """Opens the memory for one empty `SharedBook`."""
    memory = anonymous_file("rfobot-book")
    memory.truncate(FLAGS_OFFSET + BUCKETS)
    return memory


class SharedBook:
    """One process's view of the shared memory that holds every bond's best orders. Only one process may write."""

    def __init__(self, memory_fd: int) -> None:
        self._memory = mmap.mmap(memory_fd, 0)
        self._written: dict[int, dict[str, Raw]] = {}

    def close(self) -> None:
        self._memory.close()

    def read(self, security: str) -> Book:
        number = _bucket_of(security)
        if not self._memory[FLAGS_OFFSET + number]:
            return NO_BOOK
        for offset in _offsets(number) * 2:  # The writer may be in one copy and then the other, so try both twice.
            checksum, length = HEADER.unpack_from(self._memory, offset)
            body = self._memory[offset + HEADER.size : offset + min(HEADER.size + length, COPY_BYTES)]
            if crc32(body) == checksum:
                found = _decode_bucket(body).get(security) if body else None
                return NO_BOOK if found is None else _decode_book(found)
        return NO_BOOK

    def write(self, books: Mapping[str, Book]) -> list[str]:
        """Stores the books. A full bucket drops the bonds that changed longest ago, and those are returned."""
        dropped = []
        for security, book in books.items():
            bucket = self._written.setdefault(number := _bucket_of(security), {})
            bucket.pop(security, None)
            if book != NO_BOOK:
                bucket[security] = Raw(msgpack.encode(book))
            while HEADER.size + len(body := msgpack.encode(bucket)) > COPY_BYTES:
                dropped.append(next(iter(bucket)))
                del bucket[dropped[-1]]
            self._write_bucket(number, body)
        return dropped

    def clear(self) -> None:
        while self._written:
            self._write_bucket(self._written.popitem()[0], b"")

    def _write_bucket(self, number: int, body: bytes) -> None:
        copy = HEADER.pack(crc32(body), len(body)) + body
        for offset in _offsets(number):
            self._memory[offset : offset + len(copy)] = copy
        self._memory[FLAGS_OFFSET + number] = 1


def _bucket_of(security: str) -> int:
    return crc32(security.encode()) % BUCKETS


def _offsets(bucket: int) -> tuple[int, int]:
    return 2 * bucket * COPY_BYTES, (2 * bucket + 1) * COPY_BYTES
