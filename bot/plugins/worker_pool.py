"""Strategies in a process of their own, with a warm spare (promise 8).

A timer inside the process would not do: a loop in C, a bare `except` or `os._exit` defeats it.
"""

import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import msgspec

from bot.model.errors import UsageError, WrongSetting
from bot.model.inputs import StrategyAnswered
from bot.model.view import PricingJob, StrategyFault
from bot.plugins.worker import LENGTH, Priced, Ready, WorkerSetup, frame, too_slow

MOST_JOBS = 256
BATCH_SECONDS = 0.02
"""What is with the worker cannot be taken back, so a slow strategy is handed few jobs at a time."""
LOADING_SECONDS = 30.0
RESPAWN_SECONDS = 1.0
"""Between tries, when a worker dies without a job to blame."""

_decode = msgspec.msgpack.Decoder(Ready | Priced).decode


class Worker:
    def __init__(self, setup: WorkerSetup) -> None:
        self.ready: Ready | None = None
        self.dead = False
        self.pace = 0.0
        """Seconds that a call has lately taken."""
        self.born = time.monotonic()
        self._received = b""
        self.socket, theirs = socket.socketpair()
        environment = {name: value for name, value in os.environ.items() if name != "RFOBOT_DATABASE_URL"}
        with theirs, tempfile.TemporaryFile() as file:
            file.write(msgspec.msgpack.encode(setup))
            file.seek(0)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "bot.plugins.worker", str(theirs.fileno())],
                stdin=file,
                stdout=2,
                env=environment,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # Ctrl-C is for the bot, which stops us when it has withdrawn.
            )
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 20)
        self.socket.setblocking(False)

    def send(self, jobs: list[PricingJob]) -> None:
        try:
            self.socket.sendall(frame(jobs))
        except OSError:
            self.dead = True

    def read(self) -> list[StrategyAnswered]:
        try:
            more = self.socket.recv(1 << 16)
        except BlockingIOError:
            return []
        except OSError:
            more = b""
        self.dead |= not more
        data, start, answers = self._received + more, 0, []
        while len(data) >= (body := start + LENGTH.size):
            if len(data) < (end := body + LENGTH.unpack_from(data, start)[0]):
                break
            try:
                message = _decode(data[body:end])
            except msgspec.DecodeError:
                self.dead = True
                break
            if isinstance(message, Priced):
                answers.append(message.answer)
                self.pace += (message.seconds - self.pace) / 8
            else:
                self.ready, self.dead = message, self.dead or message.error is not None
            start = end
        self._received = data[start:]
        return answers

    def kill(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self.socket.close()

    def reaped(self, wait: bool = False) -> bool:
        return (self._process.wait() if wait else self._process.poll()) is not None


class WorkerPool:
    """The engine's pricer when live. Making one waits until the strategies are loaded; nothing else waits."""

    def __init__(self, setup: WorkerSetup) -> None:
        self.setup = setup
        self._queue: deque[tuple[PricingJob, float]] = deque()
        """Each with the time by which its answer is needed."""
        self._out: deque[tuple[PricingJob, float]] = deque()
        """With the worker. The first is being priced."""
        self._progress = 0.0
        self._killed: list[Worker] = []
        self._worker = Worker(setup)
        self.reprices = self._await_ready().reprices
        self._spare = Worker(setup)

    def fileno(self) -> int:
        return self._worker.socket.fileno()

    @property
    def waiting(self) -> int:
        return len(self._queue) + len(self._out)

    @property
    def listening(self) -> bool:
        return not self._worker.dead

    def patience(self) -> float | None:
        """Seconds until `collect` has something to do even if the worker stays silent."""
        if self._out:
            return self._progress + self.setup.seconds - time.monotonic()
        return 0.0 if self._queue and self._worker.ready and not self._worker.dead else None

    def submit(self, job: PricingJob) -> None:
        self._queue.append((job, time.monotonic() + job.view.time_left))

    def collect(self, wanted: Callable[[str, int], bool]) -> list[StrategyAnswered]:
        worker, now = self._worker, time.monotonic()
        idle = worker.ready and self._queue and not self._out  # It has nothing to say, and a quote is waiting.
        answers = [] if idle else worker.read()[: len(self._out)]
        for _ in answers:
            self._out.popleft()
            self._progress = now
        if self._out and (worker.dead or now > self._progress + self.setup.seconds):
            job, _ = self._out.popleft()
            died = StrategyAnswered(job.rfo.id, job.ask, StrategyFault("it ended its process", died=True))
            answers.append(died if worker.dead else too_slow(job, self.setup.seconds))
            self._queue.extendleft(reversed(self._out))  # A strategy keeps no state, so asking again is harmless.
            self._out.clear()
            self._replace()
        elif worker.dead and now > worker.born + RESPAWN_SECONDS:
            self._replace()
        elif worker.ready and not worker.dead and not self._out:
            self._hand_over(wanted)
        return answers

    def close(self) -> None:
        for worker in (self._worker, self._spare):
            worker.kill()
        for worker in (self._worker, self._spare, *self._killed):
            worker.reaped(wait=True)

    def _hand_over(self, wanted: Callable[[str, int], bool]) -> None:
        batch: list[tuple[PricingJob, float]] = []
        now, room = time.monotonic(), min(MOST_JOBS, BATCH_SECONDS / (self._worker.pace or 1e-9))
        while self._queue and len(batch) < room:
            job, needed_by = self._queue.popleft()
            # With others waiting, one that would be late is left for the core to pass when its window closes.
            in_time = not self._queue or now + 2 * self._worker.pace * (len(batch) + 1) < needed_by
            if in_time and wanted(job.rfo.id, job.ask):
                batch.append((job, needed_by))
        if batch:
            self._worker.send([job for job, _ in batch])
            if self._worker.dead:
                self._queue.extendleft(reversed(batch))
            else:
                self._out.extend(batch)
                self._progress = now

    def _replace(self) -> None:
        self._worker.kill()
        self._killed = [worker for worker in (*self._killed, self._worker) if not worker.reaped()]
        self._worker, self._spare = self._spare, Worker(self.setup)

    def _await_ready(self) -> Ready:
        worker = self._worker
        while not (worker.ready or worker.dead) and (left := worker.born + LOADING_SECONDS - time.monotonic()) > 0:
            select.select([worker.socket], [], [], left)
            worker.read()
        if worker.ready and not worker.dead:
            return worker.ready
        worker.kill()
        worker.reaped(wait=True)
        if worker.ready and worker.ready.error:
            raise WrongSetting(worker.ready.error, worker.ready.place)
        how = "ended its process" if worker.dead else f"took over {LOADING_SECONDS:g} s"
        raise UsageError(f"A strategy {how} while it was being loaded.")
