"""Heavy work of the jobs, each piece in a process of its own, so that it shares no GIL with the engine."""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from threading import Lock
from typing import TypeVar, cast

from bot.model.errors import Failure

T = TypeVar("T")

NICENESS = 10


class Interrupted(Exception):
    """The bot is stopping. The work is left for its next start."""


class Subprocesses:
    def __init__(self) -> None:
        self._lock = Lock()
        self._running: set[subprocess.Popen[bytes]] = set()
        self._stopped = False

    def run(self, call: Callable[[], T]) -> T:
        """Waits for the result of a call that can be pickled. Whatever goes wrong in it is a Failure."""
        with self._lock:
            if self._stopped:
                raise Interrupted
            pipe = subprocess.PIPE
            command = [sys.executable, "-P", "-m", __name__]
            process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True)
            self._running.add(process)
        output, errors = process.communicate(pickle.dumps(call))
        with self._lock:
            self._running.remove(process)
        if process.returncode == 0:
            return cast(T, pickle.loads(output))
        if self._stopped or process.returncode == -signal.SIGTERM:
            raise Interrupted
        if process.returncode == Failure.exit_status and output:
            raise Failure(pickle.loads(output))
        last_words = errors.decode(errors="replace").strip().rpartition("\n")[2]
        raise Failure(f"Its process ended with status {process.returncode}. {last_words}".strip())

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            for process in self._running:
                process.kill()


if __name__ == "__main__":
    os.nice(NICENESS)
    try:
        pickle.dump(pickle.load(sys.stdin.buffer)(), sys.stdout.buffer)
    except Failure as failure:
        pickle.dump(str(failure), sys.stdout.buffer)
        sys.exit(Failure.exit_status)
