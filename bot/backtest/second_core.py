"""Reading the recording and counting the results in a child process, so that a long backtest uses a second core.

The strategies and the engine stay in the command's own process. The child sends it the recording's events, a turn at a
time, and gets each turn's journals back. It reads only a few turns ahead of its counting, so memory stays bounded.
"""

import gc
import os
import pickle
import socket
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from itertools import chain, islice, takewhile
from typing import Any, NamedTuple, Self, TextIO, cast

from msgspec import msgpack

from bot.backtest.recording.events import Recorded
from bot.backtest.recording.recording import Recording
from bot.backtest.results.journal import Journal
from bot.backtest.results.scoring import Analysis, score
from bot.config.settings import Settings
from bot.model.errors import Failure
from bot.system.child_process import SEND_BUFFER_BYTES, Channel, ChildProcess, connect_to_parent

HEAD_START = 16
"""The turns that the command reads for itself, which take about as long to play as the child takes to start."""
TURNS_AHEAD = 3
"""The turns that the child may have sent and not yet counted, once it has made up for the head start."""


class _Setup(NamedTuple):
    open_recording: Callable[[], Recording]
    settings: Sequence[Settings]
    rows_fd: int | None
    head_start: int
    gc_threshold: tuple[int, ...]


class SecondCore:
    """The child process, as the command sees it.

    The child sends lists of events, then an empty list, and then the pickled analysis. It may send a pickled error at
    any point. The command sends lists of journals, and then an empty list.
    """

    def __init__(
        self, recording: Recording, settings: Sequence[Settings], out: TextIO | None, head_start: int = HEAD_START
    ) -> None:
        fd, self._head_start = out.fileno() if out else None, head_start
        setup = pickle.dumps(_Setup(recording.opener(), settings, fd, head_start, gc.get_threshold()))
        self.child = ChildProcess[Any](__name__, setup, list[Recorded] | bytes, shared_fds=[fd] if fd else [])
        self.child.socket.setblocking(True)
        self._messages = _messages(self.child)
        self._sender = ThreadPoolExecutor(1)  # If both processes waited to send, neither would ever receive.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.child.kill()
        self._sender.shutdown()
        self.child.socket.close()
        self.child.process.wait()

    def take_over(self, own: Iterator[list[Recorded]]) -> Iterator[list[Recorded]]:
        """Yields the first turns of `own`, which is the command's reading of the recording, and then the child's."""
        turn: list[Recorded] = []
        for turn in islice(own, self._head_start):
            yield turn
        if [event.at for event in self._receive()] != [event.at for event in turn]:
            raise Failure("A FIX log was imported while the backtest was starting. Run the backtest again.")
        yield from iter(self._receive, [])

    def score(self, turns: Iterable[Sequence[Journal]]) -> Analysis:
        """Does what `scoring.score` does, in the child."""
        for journals in chain(turns, [[]]):
            self._sender.submit(self.child.send_encoded, msgpack.encode(journals))
        return cast(Analysis, self._receive())

    def _receive(self) -> Any:
        if (message := next(self._messages, None)) is None:
            raise Failure(
                "The backtest's second process died. If memory ran out, give a shorter period with --from and --to."
            )
        if isinstance(message, bytes) and isinstance(message := pickle.loads(message), Exception):
            raise message
        return message


def _messages(channel: Channel[Any]) -> Iterator[Any]:
    while not channel.dead:
        yield from channel.receive()


def _exchange(
    turns: Iterator[list[Recorded]], head_start: int, parent: Channel[list[Journal]]
) -> Iterator[list[Journal]]:
    """Sends the turns of events, and yields the journals that come back."""
    journals = _messages(parent)
    # The command reads the first turns itself. It is sent the last of them, to check that we have read the same.
    uncounted, last_read = deque(enumerate(islice(turns, head_start)), maxlen=1)[0]
    for turn in chain([last_read], turns, [[]]):
        parent.send(turn)
        uncounted += 1
        # Counting two turns for each one sent makes up for the head start, and does not keep the command waiting.
        for each in islice(journals, min(max(uncounted - TURNS_AHEAD, 0), 2)):
            uncounted -= 1
            yield each
        if parent.dead:
            break
    yield from takewhile(bool, journals)
    if parent.dead:
        sys.exit()


def _serve(setup: _Setup, parent: Channel[list[Journal]]) -> Analysis | Exception:
    gc.set_threshold(*setup.gc_threshold)
    parent.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
    try:
        with setup.open_recording() as recording, _text_file(setup.rows_fd) as out:
            return score(setup.settings, recording.archive, _exchange(recording.turns(), setup.head_start, parent), out)
    except Failure as failure:
        return Failure(str(failure))  # Not every subclass can be unpickled.
    except OSError as error:
        return error


def _text_file(fd: int | None) -> AbstractContextManager[TextIO | None]:
    return nullcontext() if fd is None else os.fdopen(fd, "w", encoding="utf-8", errors="backslashreplace", newline="")


if __name__ == "__main__":
    pickled_setup, channel = connect_to_parent(bytes, list[Journal])
    channel.send(pickle.dumps(_serve(pickle.loads(pickled_setup), channel)))
    deque(_messages(channel), maxlen=0)  # If the child ended now, the command might never read an error.
