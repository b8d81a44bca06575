"""Finds and adjusts QuickFIX's sockets. It does not expose them, and its `poll` never waits for them."""

import socket
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

Address = tuple[str, int]


def tcp_sockets(end: Callable[[socket.socket], Address]) -> Iterator[tuple[int, Address]]:
    """Yields this process's TCP descriptors, each with its address by `end`: `getsockname` or `getpeername`."""
    for entry in Path("/dev/fd").iterdir():
        with suppress(OSError), _borrowed(int(entry.name)) as borrowed:
            if (borrowed.family, borrowed.type) == (socket.AF_INET, socket.SOCK_STREAM):
                yield int(entry.name), end(borrowed)


def bytes_received(descriptor: int) -> int:
    """Returns how many bytes have arrived on a TCP connection, from `tcpi_bytes_received` in Linux's `tcp_info`."""
    with suppress(OSError, AttributeError, struct.error), _borrowed(descriptor) as borrowed:
        return int(struct.unpack_from("Q", borrowed.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 136), 128)[0])
    return 0


def discard_unsent_on_close(port: int) -> None:
    """Makes closing a connection to the port reset it. Otherwise the system would go on delivering its buffer."""
    for descriptor, (_, peer_port) in tcp_sockets(socket.socket.getpeername):
        if peer_port == port:
            with suppress(OSError), _borrowed(descriptor) as borrowed:
                borrowed.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


@contextmanager
def _borrowed(descriptor: int) -> Iterator[socket.socket]:
    """The descriptor is not copied, because closing a copy of a database's descriptor would drop its locks."""
    borrowed = socket.socket(fileno=descriptor)
    try:
        yield borrowed
    finally:
        borrowed.detach()
