"""The strategy worker: a child process that loads the strategies and then prices batches of jobs.

It sends `Ready` once it has loaded them, and then one `Priced` for each job. `NewParams` may come between two batches.
`worker_pool.py` is the bot's side of this.
"""

import signal
import sys
import time
from typing import Any

import msgspec

from bot.model.errors import Place, UsageError, WrongSetting
from bot.model.inputs import StrategyAnswered
from bot.model.view import Plugin, PricingJob, StrategyFault
from bot.plugins.pricer import InProcessPricer
from bot.system.child_process import Channel, connect_to_parent
from bot.system.text import PlainTextStream

ORPHAN_SECONDS = 60
"""If the bot is killed while a strategy spins, an alarm ends the worker after this long."""


class WorkerSetup(msgspec.Struct, frozen=True):
    """The strategies, parameters and limits with which a strategy's child process is started.

    Only an edit that changes `plugins` needs new workers.
    """

    plugins: tuple[Plugin, ...]
    params: tuple[dict[str, object], ...]
    call_timeout_seconds: float
    max_growth_mb: int
    """How much memory a worker may gain once its strategies are loaded."""


class NewParams(msgspec.Struct, frozen=True, tag=True):
    """The message that gives a strategy's child process the parameters and the time limit for all later jobs."""

    params: tuple[dict[str, object], ...]
    call_timeout_seconds: float
    trial: bool = False
    """Whether the worker only says with `Ready` if it could take them, and keeps the old ones."""


class Ready(msgspec.Struct, frozen=True, tag=True):
    """The message in which a strategy's child process says which strategies reprice, or why one cannot be loaded."""

    reprices: tuple[bool, ...] = ()
    error: str | None = None
    place: Place = ()


class Priced(msgspec.Struct, frozen=True, tag=True):
    """The message in which a strategy's child process returns one answer, and how long the strategy took."""

    answer: StrategyAnswered
    seconds: float


def timed_out(job: PricingJob, seconds: float) -> StrategyAnswered:
    return StrategyAnswered(job.rfo.id, job.ask, StrategyFault(f"it took over {seconds * 1000:g} ms", timed_out=True))


def serve(setup: WorkerSetup, bot: Channel[list[PricingJob] | NewParams]) -> None:
    signal.alarm(ORPHAN_SECONDS)
    try:
        pricer, timeout = InProcessPricer(setup.plugins, setup.params), setup.call_timeout_seconds
        bot.send(Ready(pricer.reprices))
        while not bot.dead:
            signal.alarm(0)
            for message in bot.receive():
                signal.alarm(ORPHAN_SECONDS)
                if isinstance(message, list):
                    _price(message, pricer, timeout, bot)
                elif message.trial:
                    bot.send(_try_params(message, pricer))
                else:
                    pricer.strategies, timeout = pricer.with_params(message.params), message.call_timeout_seconds
    except UsageError as error:  # The worker ends, so that it prices nothing with parameters that are out of date.
        bot.send(_refusal(error))


def _price(jobs: list[PricingJob], pricer: InProcessPricer, timeout: float, bot: Channel[Any]) -> None:
    for job in jobs:
        if bot.dead:
            return
        signal.alarm(ORPHAN_SECONDS)
        start = time.monotonic()
        answer = pricer.answer(job)
        seconds = time.monotonic() - start
        # Answers go one at a time, so that the bot knows which job a hang belongs to.
        bot.send(Priced(timed_out(job, timeout) if seconds > timeout else answer, seconds))


def _try_params(new: NewParams, pricer: InProcessPricer) -> Ready:
    try:
        pricer.with_params(new.params)
    except UsageError as error:
        return _refusal(error)
    return Ready(pricer.reprices)


def _refusal(error: UsageError) -> Ready:
    return Ready(error=str(error), place=error.place if isinstance(error, WrongSetting) else ())


if __name__ == "__main__":
    sys.stderr = sys.stderr and PlainTextStream(sys.stderr)  # A strategy may print text from the desk's files.
    serve(*connect_to_parent(WorkerSetup, list[PricingJob] | NewParams))
