import mmap
from itertools import count, islice
from zlib import crc32

import pytest

from bot.marketdata.shared_book import BUCKETS, COPY_BYTES, HEADER, SharedBook, new_memory
from bot.model.view import NO_BOOK, Book, Level
from tests.support.script import ACME, NOTE

DEEP = Book(*[(Level(99.125, 5_000_000, True, True, 4.25, 80.5, NOTE),) * 5] * 2)


@pytest.fixture
def memory():
    with new_memory() as file:
        yield file.fileno()


def test_a_reader_sees_what_is_written_removed_and_cleared(memory):
    writer, reader = SharedBook(memory), SharedBook(memory)
    writer.write({ACME: DEEP, NOTE: DEEP})
    writer.write({NOTE: NO_BOOK})
    assert [reader.read(bond) for bond in (ACME, NOTE, "unheard of")] == [DEEP, NO_BOOK, NO_BOOK]
    writer.clear()
    assert reader.read(ACME) == NO_BOOK


def test_a_half_written_copy_is_never_believed(memory):
    SharedBook(memory).write({ACME: DEEP})
    raw, reader = mmap.mmap(memory, 0), SharedBook(memory)
    first = crc32(ACME.encode()) % BUCKETS * 2 * COPY_BYTES + HEADER.size + 30
    raw[first] ^= 1
    assert reader.read(ACME) == DEEP
    raw[first + COPY_BYTES] ^= 1
    assert reader.read(ACME) == NO_BOOK


def test_a_full_bucket_returns_the_bonds_that_it_drops(memory):
    bonds = list(islice((name for name in map(str, count()) if crc32(name.encode()) % BUCKETS == 0), 6))
    shared_book = SharedBook(memory)
    assert shared_book.write(dict.fromkeys(bonds, DEEP)) == bonds[:3]
    assert [shared_book.read(bond) for bond in bonds] == [NO_BOOK] * 3 + [DEEP] * 3
