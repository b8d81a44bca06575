"""Every bond's best orders, in memory that the book's process writes and the engine reads.

Neither takes a lock, so the engine cannot be made to wait. A bond lives in one bucket of a hash table.
A bucket is written twice, each copy with a checksum, so one is whole even if the writer stops half way.
"""

import mmap
import os
import struct
import tempfile
from collections.abc import Mapping
from zlib import crc32

from msgspec import Raw, msgpack

from bot.model.view import NO_BOOK, Book

BUCKETS = 8192
COPY_BYTES = 4096
USED = BUCKETS * 2 * COPY_BYTES
"""From here, a byte for each bucket says if it was ever written. Reading one that was not would cost a page fault."""
HEAD = struct.Struct("=II")
"""The checksum and the length."""

_decode_bucket = msgpack.Decoder(dict[str, Raw]).decode
_decode_book = msgpack.Decoder(Book).decode


def new_memory() -> int:
    """A descriptor for a `SharedBook`. It has no name, so nothing is left behind by a crash."""
    if hasattr(os, "memfd_create"):
        memory = os.memfd_create("rfobot-book")
    else:
        with tempfile.TemporaryFile() as file:
            memory = os.dup(file.fileno())
    os.ftruncate(memory, USED + BUCKETS)
    return memory


class SharedBook:
    def __init__(self, memory: int) -> None:
        self._memory = mmap.mmap(memory, 0)
        self._written: dict[int, dict[str, Raw]] = {}

    def close(self) -> None:
        self._memory.close()

    def read(self, security: str) -> Book:
        number = _bucket_of(security)
        if not self._memory[USED + number]:
            return NO_BOOK
        for at in _copies(number) * 2:
            checksum, length = HEAD.unpack_from(self._memory, at)
            body = self._memory[at + HEAD.size : at + min(HEAD.size + length, COPY_BYTES)]
            if crc32(body) == checksum:
                found = _decode_bucket(body).get(security) if body else None
                return NO_BOOK if found is None else _decode_book(found)
        return NO_BOOK

    def write(self, books: Mapping[str, Book]) -> list[str]:
        """A full bucket gives up the bonds that have been still for longest, and this names them."""
        dropped = []
        for security, book in books.items():
            bucket = self._written.setdefault(number := _bucket_of(security), {})
            bucket.pop(security, None)
            if book != NO_BOOK:
                bucket[security] = Raw(msgpack.encode(book))
            while HEAD.size + len(body := msgpack.encode(bucket)) > COPY_BYTES:
                dropped.append(next(iter(bucket)))
                del bucket[dropped[-1]]
            self._put(number, body)
        return dropped

    def wipe(self) -> None:
        while self._written:
            self._put(self._written.popitem()[0], b"")

    def _put(self, number: int, body: bytes) -> None:
        copy = HEAD.pack(crc32(body), len(body)) + body
        for at in _copies(number):
            self._memory[at : at + len(copy)] = copy
        self._memory[USED + number] = 1


def _bucket_of(security: str) -> int:
    return crc32(security.encode()) % BUCKETS


def _copies(bucket: int) -> tuple[int, int]:
    return 2 * bucket * COPY_BYTES, (2 * bucket + 1) * COPY_BYTES
