"""Calls strategies in a child process, with a warm spare, so that a strategy cannot hurt the bot (promise 8).

A timer inside the bot's own process would not do: a loop in C, a bare `except` or `os._exit` defeats it.
"""

import os
import time
from collections import deque
from collections.abc import Callable
from threading import Lock

import psutil

from bot.model.errors import UsageError, WrongSetting
from bot.model.inputs import StrategyAnswered
from bot.model.view import PricingJob, StrategyFault
from bot.plugins.worker import NewParams, Priced, Ready, WorkerSetup, timed_out
from bot.system.child_process import ChildProcess

MAX_BATCH_JOBS = 256
BATCH_SECONDS = 0.02
"""A batch holds about this much work. Jobs cannot be taken back from the worker, so a slow strategy gets few."""
LOADING_SECONDS = 30.0
RESPAWN_SECONDS = 1.0
"""The least time between two starts, when workers die with no job to blame."""
MEMORY_CHECK_SECONDS = 0.05

JobAndDeadline = tuple[PricingJob, float]
"""A job, and the time on the monotonic clock by which its answer is needed."""


class Worker(ChildProcess[Ready | Priced]):
    """The bot's handle on one child process that runs the strategies."""

    def __init__(self, setup: WorkerSetup) -> None:
        self.setup = setup
        self.ready: Ready | None = None
        self.has_answered = False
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
                self.has_answered = True
                self.call_seconds += (message.seconds - self.call_seconds) / 8
            else:
                self.ready, self.dead = message, self.dead or message.error is not None
        return answers

    def use(self, setup: WorkerSetup) -> None:
        """Has the jobs that are sent from now on priced with these parameters."""
        if setup is not self.setup:
            self.setup = setup
            self.send(NewParams(setup.params, setup.call_timeout_seconds))

    def await_ready(self, deadline: float) -> Ready | None:
        """Waits for the next `Ready`, until that time on the monotonic clock. Only an idle worker may be asked."""
        while not self.dead and (seconds_left := deadline - time.monotonic()) > 0:
            for message in self.receive_within(seconds_left):
                if isinstance(message, Ready):
                    return message
        return None

    def resident_mb(self) -> float:
        try:
            return float(psutil.Process(self.process.pid).memory_info().rss / 2**20)
        except psutil.Error:  # It has ended.
            return 0.0


class WorkerPool:
    """Runs the strategies in a child process, with a spare process that takes over when that one hangs, leaks or dies.

    Creating the pool waits until the strategies are loaded. After that, only `can_use` and `close` wait.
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
        self._loaded_mb, self._memory_check_at = self._worker.resident_mb(), 0.0
        self._spare: Worker | None = Worker(setup)
        """It is None while `can_use` has borrowed it."""
        self._spare_lock = Lock()
        self.alerts: list[str] = []
        """What the operator should be told. The pool's owner takes these away."""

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

    def can_use(self, setup: WorkerSetup) -> bool:
        """Returns whether these workers can take the setup, and raises WrongSetting if a strategy refuses its params.

        Call it off the engine's thread. The parameters are tried in the spare, so pricing goes on meanwhile. A strategy
        that is slow to create needs a new pool, since jobs would have to wait for it.
        """
        if setup.plugins != self.setup.plugins:
            return False
        spare, verdict = self._swap_spare(None) or Worker(self.setup), None
        spare.ready = spare.ready or spare.await_ready(time.monotonic() + LOADING_SECONDS)
        if spare.ready and spare.ready.error is None:
            spare.send(NewParams(setup.params, setup.call_timeout_seconds, trial=True))
            verdict = spare.await_ready(time.monotonic() + setup.call_timeout_seconds / 2)
        if verdict is None:
            _end(spare)
            spare = Worker(self.setup)
        _end(self._swap_spare(spare))  # There is another if the worker was replaced meanwhile.
        if verdict and verdict.error:
            raise WrongSetting(verdict.error, verdict.place)
        return verdict is not None

    def use(self, setup: WorkerSetup) -> None:
        """Puts a setup in force that `can_use` has accepted. The spare is given it when it takes over.

        The caller puts the new settings in force next, which voids every job that was submitted under the old ones.
        """
        self.setup = setup
        self._worker.use(setup)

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
        # A check that is only just due waits for a call in which it holds up neither a job nor an answer.
        check_at = self._memory_check_at + (2 * MEMORY_CHECK_SECONDS if idle or answers else 0)
        if now >= check_at and self._has_outgrown(worker, now):
            answers += self._replace_outgrown_worker()
        elif self._in_flight and (worker.dead or now > self._call_times_out_at):
            job, _ = self._in_flight.popleft()
            died = StrategyAnswered(job.rfo.id, job.ask, StrategyFault("it ended its process", died=True))
            answers.append(died if worker.dead else timed_out(job, self.setup.call_timeout_seconds))
            self._replace_worker()
        elif worker.dead and now > worker.started_at + RESPAWN_SECONDS:
            self._replace_worker()
        elif worker.ready and not worker.dead and not self._in_flight:
            self._send_batch(wanted)
        return answers

    def close(self) -> None:
        for worker in (self._worker, self._spare, *self._unreaped):
            _end(worker)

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

    def _has_outgrown(self, worker: Worker, now: float) -> bool:
        """Measures the worker from outside, since nothing inside it runs while a strategy is in a loop in C."""
        self._memory_check_at = now + MEMORY_CHECK_SECONDS
        return worker.ready is not None and worker.resident_mb() > self._loaded_mb + self.setup.max_growth_mb

    def _replace_outgrown_worker(self) -> list[StrategyAnswered]:
        """Hands the jobs to a new worker. A first call that outgrew the limit alone fails, as it would do so again."""
        fault = StrategyFault(f"it took over {self.setup.max_growth_mb:,} MB", died=True)
        blamed = [self._in_flight.popleft()[0]] if self._in_flight and not self._worker.has_answered else []
        self.alerts.append(
            f"The strategies' process grew by over {self.setup.max_growth_mb:,} MB, and was replaced. "
            "Look for a leak in a strategy, or raise timing.strategy_memory_mb."
        )
        self._replace_worker()
        return [StrategyAnswered(job.rfo.id, job.ask, fault) for job in blamed]

    def _replace_worker(self) -> None:
        self._queued.extendleft(reversed(self._in_flight))  # Strategies keep no state, so asking again is safe.
        self._in_flight.clear()
        self._worker.close()
        self._unreaped = [worker for worker in (*self._unreaped, self._worker) if worker.process.poll() is None]
        self._worker = self._swap_spare(Worker(self.setup)) or Worker(self.setup)
        self._worker.use(self.setup)

    def _swap_spare(self, new: Worker | None) -> Worker | None:
        with self._spare_lock:
            old, self._spare = self._spare, new
        return old

    def _await_ready(self) -> Ready:
        worker = self._worker
        worker.ready = worker.await_ready(worker.started_at + LOADING_SECONDS)
        if worker.ready and worker.ready.error is None and not worker.dead:
            return worker.ready
        _end(worker)
        if worker.ready and worker.ready.error:
            raise WrongSetting(worker.ready.error, worker.ready.place)
        how = "ended its process" if worker.dead else f"took over {LOADING_SECONDS:g} s"
        raise UsageError(f"A strategy {how} while it was being loaded.")


def _end(worker: Worker | None) -> None:
    if worker is not None:
        worker.close()
        worker.process.wait()
