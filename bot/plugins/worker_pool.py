"""Calls strategies in a child process, with a warm spare, so that a strategy cannot hurt the bot (promise 8).

A timer inside the bot's own process would not do: a loop in C, a bare `except` or `os._exit` defeats it.
"""

import os
import time
from collections import deque
from collections.abc import Callable

from bot.model.errors import UsageError, WrongSetting
from bot.model.inputs import StrategyAnswered
from bot.model.view import PricingJob, StrategyFault
from bot.plugins.worker import Priced, Ready, WorkerSetup, timed_out
from bot.system.child_process import ChildProcess

MAX_BATCH_JOBS = 256
BATCH_SECONDS = 0.02
"""A batch holds about this much work. Jobs cannot be taken back from the worker, so a slow strategy gets few."""
LOADING_SECONDS = 30.0
RESPAWN_SECONDS = 1.0
"""The least time between two starts, when workers die with no job to blame."""

JobAndDeadline = tuple[PricingJob, float]
"""A job, and the time on the monotonic clock by which its answer is needed."""


class Worker(ChildProcess[Ready | Priced]):
    """The bot's handle on one child process that runs the strategies."""

    def __init__(self, setup: WorkerSetup) -> None:
        self.ready: Ready | None = None
        self.call_seconds = 0.0
        """A moving average of the time that a call takes."""
        self.started_at = time.monotonic()
        environment = {name: value for name, value in os.environ.items() if name != "RFOBOT_DATABASE_URL"}
        super().__init__("bot.plugins.worker", setup, Ready | Priced, environment=environment)

    def receive_answers(self) -> list[StrategyAnswered]:
        answers = []
        for message in self.receive():
            if isinstance(message, Priced):
                answers.append(message.answer)
                self.call_seconds += (message.seconds - self.call_seconds) / 8
            else:
                self.ready, self.dead = message, self.dead or message.error is not None
        return answers


class WorkerPool:
    """Runs the strategies in a child process, with a spare process that takes over when that one hangs or dies.

    Creating the pool waits until the strategies are loaded. After that, only `close` waits.
    """

    def __init__(self, setup: WorkerSetup) -> None:
        self.setup = setup
        self._queued: deque[JobAndDeadline] = deque()
        self._in_flight: deque[JobAndDeadline] = deque()
        """The jobs that the worker has. It is pricing the first."""
        self._call_times_out_at = 0.0
        self._unreaped: list[Worker] = []
        self._worker = Worker(setup)
        self.reprices = self._await_ready().reprices
        self._spare = Worker(setup)

    def fileno(self) -> int:
        return self._worker.fileno()

    @property
    def waiting(self) -> int:
        return len(self._queued) + len(self._in_flight)

    @property
    def worker_alive(self) -> bool:
        """Whether `fileno` is worth waiting on. A dead worker's socket is always readable."""
        return not self._worker.dead

    def timeout_seconds(self) -> float | None:
        """Returns the seconds until `collect` has something to do even if the worker stays silent, or None."""
        if self._in_flight:
            return self._call_times_out_at - time.monotonic()
        return 0.0 if self._queued and self._worker.ready and not self._worker.dead else None

    def submit(self, job: PricingJob) -> None:
        self._queued.append((job, time.monotonic() + job.view.time_left))

    def collect(self, wanted: Callable[[str, int], bool]) -> list[StrategyAnswered]:
        """Returns the answers that have arrived, replaces a worker that has failed, and sends the next batch."""
        worker, now = self._worker, time.monotonic()
        # An idle worker has nothing to say, so a waiting job goes out without the cost of a read.
        idle = worker.ready and self._queued and not self._in_flight
        answers = [] if idle else worker.receive_answers()[: len(self._in_flight)]
        for _ in answers:
            self._in_flight.popleft()
            self._call_times_out_at = now + self.setup.call_timeout_seconds
        if self._in_flight and (worker.dead or now > self._call_times_out_at):
            job, _ = self._in_flight.popleft()
            died = StrategyAnswered(job.rfo.id, job.ask, StrategyFault("it ended its process", died=True))
            answers.append(died if worker.dead else timed_out(job, self.setup.call_timeout_seconds))
            self._queued.extendleft(reversed(self._in_flight))  # Strategies keep no state, so asking again is safe.
            self._in_flight.clear()
            self._replace_worker()
        elif worker.dead and now > worker.started_at + RESPAWN_SECONDS:
            self._replace_worker()
        elif worker.ready and not worker.dead and not self._in_flight:
            self._send_batch(wanted)
        return answers

    def close(self) -> None:
        for worker in (self._worker, self._spare):
            worker.close()
        for worker in (self._worker, self._spare, *self._unreaped):
            worker.process.wait()

    def _send_batch(self, wanted: Callable[[str, int], bool]) -> None:
        batch: list[JobAndDeadline] = []
        now, call_seconds = time.monotonic(), self._worker.call_seconds
        room = min(MAX_BATCH_JOBS, BATCH_SECONDS / (call_seconds or 1e-9))
        while self._queued and len(batch) < room:
            job, deadline = self._queued.popleft()
            # While others wait, a job that would be late is dropped. The core passes it when its window closes.
            in_time = not self._queued or now + 2 * call_seconds * (len(batch) + 1) < deadline
            if in_time and wanted(job.rfo.id, job.ask):
                batch.append((job, deadline))
        if batch:
            self._worker.send([job for job, _ in batch])
            if self._worker.dead:
                self._queued.extendleft(reversed(batch))
            else:
                self._in_flight.extend(batch)
                self._call_times_out_at = now + self.setup.call_timeout_seconds

    def _replace_worker(self) -> None:
        self._worker.close()
        self._unreaped = [worker for worker in (*self._unreaped, self._worker) if worker.process.poll() is None]
        self._worker, self._spare = self._spare, Worker(self.setup)

    def _await_ready(self) -> Ready:
        worker, deadline = self._worker, self._worker.started_at + LOADING_SECONDS
        while not (worker.ready or worker.dead) and (seconds_left := deadline - time.monotonic()) > 0:
            worker.ready = next((each for each in worker.receive_within(seconds_left) if isinstance(each, Ready)), None)
        if worker.ready and worker.ready.error is None and not worker.dead:
            return worker.ready
        worker.close()
        worker.process.wait()
        if worker.ready and worker.ready.error:
            raise WrongSetting(worker.ready.error, worker.ready.place)
        how = "ended its process" if worker.dead else f"took over {LOADING_SECONDS:g} s"
        raise UsageError(f"A strategy {how} while it was being loaded.")
