"""QuickFIX does not say which sockets it has, and its `poll` never waits. To wait for them, we find them."""

import socket
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

Address = tuple[str, int]


def tcp_sockets(end: Callable[[socket.socket], Address]) -> Iterator[tuple[int, Address]]:
    """This process's descriptors, each with the address of that end: `getsockname` or `getpeername`."""
    for entry in Path("/dev/fd").iterdir():
        with suppress(OSError):
            # Borrowed, not copied: closing a copy of a database's descriptor would drop its locks.
            borrowed = socket.socket(fileno=int(entry.name))
            try:
                tcp = (borrowed.family, borrowed.type) == (socket.AF_INET, socket.SOCK_STREAM)
                address = end(borrowed)
            finally:
                borrowed.detach()
            if tcp:
                yield int(entry.name), address
