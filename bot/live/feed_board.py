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
HEAD = struct.Struct("=II")
"""The checksum and the length."""

_decode_bucket = msgpack.Decoder(dict[str, Raw]).decode
_decode_book = msgpack.Decoder(Book).decode


def new_memory() -> int:
    """A descriptor for a `Board`. It has no name, so nothing is left behind by a crash."""
    if hasattr(os, "memfd_create"):
        memory = os.memfd_create("rfobot-book")
    else:
        with tempfile.TemporaryFile() as file:
            memory = os.dup(file.fileno())
    os.ftruncate(memory, BUCKETS * 2 * COPY_BYTES)
    return memory


class Board:
    def __init__(self, memory: int) -> None:
        self._memory = mmap.mmap(memory, 0)
        self._written: dict[int, dict[str, Raw]] = {}

    def close(self) -> None:
        self._memory.close()

    def read(self, security: str) -> Book:
        start = _start_of(security)
        for at in (start, start + COPY_BYTES) * 2:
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
            bucket = self._written.setdefault(start := _start_of(security), {})
            bucket.pop(security, None)
            if book != NO_BOOK:
                bucket[security] = Raw(msgpack.encode(book))
            while HEAD.size + len(body := msgpack.encode(bucket)) > COPY_BYTES:
                dropped.append(next(iter(bucket)))
                del bucket[dropped[-1]]
            self._put(start, body)
        return dropped

    def wipe(self) -> None:
        while self._written:
            self._put(self._written.popitem()[0], b"")

    def _put(self, start: int, body: bytes) -> None:
        copy = HEAD.pack(crc32(body), len(body)) + body
        for at in (start, start + COPY_BYTES):
            self._memory[at : at + len(copy)] = copy


def _start_of(security: str) -> int:
    return crc32(security.encode()) % BUCKETS * 2 * COPY_BYTES
