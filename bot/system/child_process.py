"""The one way in which the bot starts a child process and talks to it.

The parent makes a `ChildProcess`, and the child's module calls `connect_to_parent`. The child finds its setup on
standard input, which is a file, so starting it never waits. After that each end has a `Channel`: a socket that carries
MessagePack messages, each preceded by its length. However one process ends, the other sees the socket close.
"""

import os
import signal
import socket
import struct
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Generic, TypeVar

from msgspec import DecodeError, msgpack

from bot.system.files import anonymous_file

Message = TypeVar("Message")
Setup = TypeVar("Setup")

LENGTH = struct.Struct("!I")
SEND_BUFFER_BYTES = 1 << 20
RECEIVE_BYTES = 1 << 16
STANDARD_ERROR = 2


class Channel(Generic[Message]):
    """One end of the message connection between the bot and one of its child processes.

    A broken connection sets `dead`, and never raises.
    """

    def __init__(self, connection: socket.socket, incoming_type: Any) -> None:
        self.socket = connection
        self.dead = False
        """Whether the other end has gone, has stopped reading, or has sent something that is not a message."""
        self._decode = msgpack.Decoder(incoming_type).decode
        self._partial_message = b""

    def fileno(self) -> int:
        return self.socket.fileno()

    def send(self, message: object) -> None:
        self.send_encoded(msgpack.encode(message))

    def send_encoded(self, body: bytes) -> None:
        try:
            self.socket.sendall(LENGTH.pack(len(body)) + body)
        except OSError:
            self.dead = True

    def receive(self) -> list[Message]:
        """Reads once, and returns the messages that are now whole. In the child it waits for bytes to arrive."""
        try:
            received = self.socket.recv(RECEIVE_BYTES)
        except (BlockingIOError, TimeoutError):
            return []
        except OSError:
            received = b""
        self.dead |= not received
        data, start, messages = self._partial_message + received, 0, []
        try:
            while len(data) >= (body := start + LENGTH.size):
                if len(data) < (end := body + LENGTH.unpack_from(data, start)[0]):
                    break
                messages.append(self._decode(data[body:end]))
                start = end
        except DecodeError:
            self.dead = True
        self._partial_message = data[start:]
        return messages

    def receive_within(self, seconds: float | None) -> list[Message]:
        """Does what `receive` does, but waits this long for bytes to arrive. None means no limit."""
        usual_timeout = self.socket.gettimeout()
        self.socket.settimeout(seconds)
        messages = self.receive()
        self.socket.settimeout(usual_timeout)
        return messages


class ChildProcess(Channel[Message]):
    """A Python module that runs in a process of its own, as its parent sees it. Sending and receiving never wait.

    The child has a process group of its own, so Ctrl-C reaches only the bot, which first withdraws its quotes.
    """

    def __init__(
        self,
        module: str,
        setup: object,
        incoming_type: Any,
        *,
        shared_fds: Sequence[int] = (),
        environment: Mapping[str, str] | None = None,
        output_fd: int = STANDARD_ERROR,
        same_session: bool = False,
    ) -> None:
        """With `same_session`, the system hangs up on a child that is stopped (SIGSTOP) when its parent ends."""
        ours, theirs = socket.socketpair()
        super().__init__(ours, incoming_type)
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        ours.setblocking(False)
        with theirs, anonymous_file("rfobot-setup") as setup_file:
            setup_file.write(msgpack.encode(setup))
            setup_file.seek(0)
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(theirs.fileno())],
                stdin=setup_file,
                stdout=output_fd,
                stderr=output_fd,
                env=environment,
                pass_fds=[theirs.fileno(), *shared_fds],
                start_new_session=not same_session,
                process_group=0 if same_session else None,
            )

    def kill(self) -> None:
        """Kills the child and every process that it has started, without waiting. Any thread may call it."""
        if self.process.returncode is None:  # Once the child is reaped, its number may belong to another process.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)

    def close(self, grace_seconds: float = 0.0) -> None:
        """Closes the channel, gives the child this long to end by itself, and kills it. The caller reaps `process`."""
        self.socket.close()
        if grace_seconds:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(grace_seconds)
        self.kill()


def connect_to_parent(setup_type: type[Setup], incoming_type: Any) -> tuple[Setup, Channel[Any]]:
    """Returns the child's setup and its end of the channel."""
    setup = msgpack.decode(sys.stdin.buffer.read(), type=setup_type)
    return setup, Channel(socket.socket(fileno=int(sys.argv[1])), incoming_type)
