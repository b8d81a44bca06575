"""The strategy worker: a child process that loads the strategies and then prices batches of jobs.

It sends `Ready` once, and then one `Priced` for each job. `worker_pool.py` is the bot's side of this.
"""

import signal
import time

import msgspec

from bot.model.errors import Place, UsageError, WrongSetting
from bot.model.inputs import StrategyAnswered
from bot.model.view import Plugin, PricingJob, StrategyFault
from bot.plugins.pricer import InProcessPricer
from bot.system.child_process import Channel, connect_to_parent

ORPHAN_SECONDS = 60
"""If the bot is killed while a strategy spins, an alarm ends the worker after this long."""


class WorkerSetup(msgspec.Struct, frozen=True):
    """The strategies, parameters and time limit with which a strategy's child process is started.

    An edit that changes any of it needs new workers.
    """

    plugins: tuple[Plugin, ...]
    params: tuple[dict[str, object], ...]
    call_timeout_seconds: float


class Ready(msgspec.Struct, frozen=True, tag=True):
    """The first message from a strategy's child process: which strategies reprice, or else why one cannot be loaded."""

    reprices: tuple[bool, ...] = ()
    error: str | None = None
    place: Place = ()


class Priced(msgspec.Struct, frozen=True, tag=True):
    """The message in which a strategy's child process returns one answer, and how long the strategy took."""

    answer: StrategyAnswered
    seconds: float


def timed_out(job: PricingJob, seconds: float) -> StrategyAnswered:
    return StrategyAnswered(job.rfo.id, job.ask, StrategyFault(f"it took over {seconds * 1000:g} ms", timed_out=True))


def serve(setup: WorkerSetup, bot: Channel[list[PricingJob]]) -> None:
    signal.alarm(ORPHAN_SECONDS)
    try:
        pricer, timeout = InProcessPricer(setup.plugins, setup.params), setup.call_timeout_seconds
    except UsageError as error:
        bot.send(Ready(error=str(error), place=error.place if isinstance(error, WrongSetting) else ()))
        return
    bot.send(Ready(pricer.reprices))
    while not bot.dead:
        signal.alarm(0)
        for job in (job for batch in bot.receive() for job in batch if not bot.dead):
            signal.alarm(ORPHAN_SECONDS)
            start = time.monotonic()
            answer = pricer.answer(job)
            seconds = time.monotonic() - start
            # Answers go one at a time, so that the bot knows which job a hang belongs to.
            bot.send(Priced(timed_out(job, timeout) if seconds > timeout else answer, seconds))


if __name__ == "__main__":
    serve(*connect_to_parent(WorkerSetup, list[PricingJob]))
