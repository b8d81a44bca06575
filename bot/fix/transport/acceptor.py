"""Runs a QuickFIX acceptor on loopback, and on a thread of ours.

Left to itself it listens on every interface. And its own thread frees the server while `stop` is still
using it, which can crash the process, and closes each descriptor three times, by then perhaps another's.
"""

import os
import select
import socket
import time
from collections.abc import Callable, Collection
from threading import Event, Thread

from bot.fix.transport.sockets import Address, tcp_sockets

_IDLE_MILLISECONDS = 10
_IDLE_STEPS = 32
"""A poll writes only one message of a backlog, and QuickFIX does not report a backlog, so we poll when idle too."""
_RESCAN_SECONDS = 0.1


class PolledAcceptor:
    """A thread that waits on the sockets of a QuickFIX acceptor, and polls the acceptor when they are ready."""

    def __init__(self, step: Callable[[], object], addresses: Collection[Address]) -> None:
        """`step` is the acceptor's `poll`, which never waits. The first call opens its sockets."""
        step()
        self._step = step
        self._addresses = addresses
        opened = {address: descriptor for descriptor, address in tcp_sockets(socket.socket.getsockname)}
        self._listeners = {_rebind(opened["0.0.0.0", port], (host, port)) for host, port in addresses}
        self._stopping = Event()
        self._thread = Thread(target=self._run, name="acceptor", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._stopping.is_set():
            watched = select.poll()
            for descriptor, address in tcp_sockets(socket.socket.getsockname):
                if address in self._addresses:
                    watched.register(descriptor, select.POLLIN)
            rescan = time.monotonic() + _RESCAN_SECONDS
            while time.monotonic() < rescan and not self._stopping.is_set():
                ready = watched.poll(_IDLE_MILLISECONDS)
                for _ in range(1 if ready else _IDLE_STEPS):
                    self._step()
                if any(each in self._listeners or event != select.POLLIN for each, event in ready):
                    break  # A connection has come or gone.


def _rebind(descriptor: int, address: Address) -> int:
    """Replaces QuickFIX's listening socket with one of ours that is bound to the address."""
    with socket.socket() as ours:
        os.dup2(ours.fileno(), descriptor, inheritable=False)
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        ours.setblocking(False)
        ours.bind(address)
        ours.listen()
    return descriptor
