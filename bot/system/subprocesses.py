"""Runs each heavy piece of a job's work in a process of its own, so that it shares no GIL with the engine."""

import os
import pickle
import signal
from collections.abc import Callable
from threading import Lock
from typing import TypeVar, cast

from bot.model.errors import Failure, StoreBusy
from bot.system.child_process import ChildProcess, connect_to_parent
from bot.system.files import anonymous_file

T = TypeVar("T")

NICENESS = 10


class Interrupted(Exception):
    """The exception raised when a call in a child process is cut short because the bot is stopping.

    The work is left for its next start.
    """


class Subprocesses:
    """Makes calls in child processes at a low priority, and kills those that are under way when the bot stops."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._running: set[ChildProcess[bytes]] = set()
        self._stopped = False

    def run(self, call: Callable[[], T], urgent: bool = False) -> T:
        """Waits for the result of a call that can be pickled. Whatever goes wrong in the call is a Failure.

        An urgent call keeps the bot's own priority.
        """
        setup = pickle.dumps(call), 0 if urgent else NICENESS
        with anonymous_file("rfobot-output") as output:
            with self._lock:
                if self._stopped:
                    raise Interrupted
                child = ChildProcess[bytes](__name__, setup, bytes, output_fd=output.fileno())
                self._running.add(child)
            replies: list[bytes] = []
            with child.socket:
                while not (replies or child.dead):
                    replies = child.receive_within(None)
            status = child.process.wait()
            with self._lock:
                self._running.remove(child)
            output.seek(0)
            last_line = output.read().decode(errors="replace").strip().rpartition("\n")[2]
        if replies:
            if isinstance(result := pickle.loads(replies[0]), Failure):
                raise result
            return cast(T, result)
        if self._stopped or status == -signal.SIGTERM:
            raise Interrupted
        raise Failure(f"Its process ended with status {status}. {last_line}".strip())

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            for child in self._running:
                child.kill()


if __name__ == "__main__":
    (pickled_call, niceness), parent = connect_to_parent(tuple[bytes, int], bytes)
    os.nice(niceness)
    try:
        parent.send(pickle.dumps(pickle.loads(pickled_call)()))
    except Failure as failure:
        kind = StoreBusy if isinstance(failure, StoreBusy) else Failure  # Not every subclass can be unpickled.
        parent.send(pickle.dumps(kind(str(failure))))
