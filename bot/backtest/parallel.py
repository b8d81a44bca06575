"""Running many backtests of one tape: in local processes, or on a Dask cluster."""

import gc
import logging
import multiprocessing
import os
import pickle
import signal
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from datetime import date
from functools import cache
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, NamedTuple

from bot.backtest.recording.packed import PackedRecording
from bot.backtest.results.figures import summarise
from bot.backtest.run import Backtest, Trial
from bot.model.errors import Failure, UsageError

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 10


class Days(NamedTuple):
    figures: dict[date, dict[str, float | None]]
    notes: list[str]


def run_trial(tape: PackedRecording, trial: Trial) -> Days:
    backtest = Backtest(trial, tape.archive)
    for _ in backtest.run(tape.events()):
        pass
    results = summarise(backtest.tally)
    return Days({day: figures.values for day, figures in results.days.items()}, results.notes)


def in_processes(tape: PackedRecording, trials: Sequence[Trial], workers: int | None) -> Iterator[tuple[int, Days]]:
    """Each trial's place and result, as it ends."""
    others, workers = multiprocessing.active_children(), min(workers or _cores(), len(trials))
    with TemporaryDirectory() as scratch:
        # By way of a file, since a large argument would make the workers start one after another.
        (path := Path(scratch, "tape")).write_bytes(pickle.dumps(tape))
        context = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(workers, context, gc.set_threshold, gc.get_threshold())
        try:
            # The workers inherit the mask, so Ctrl-C reaches this process alone, even while they are starting.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            try:
                places = {pool.submit(_run_from_file, path, trial): place for place, trial in enumerate(trials)}
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            for future in as_completed(places):
                yield places[future], future.result()
        except BrokenProcessPool:
            raise Failure(
                "A worker died. If memory ran out, try fewer --workers; if not, check the strategy."
            ) from None
        finally:
            for worker in set(multiprocessing.active_children()) - set(others):
                worker.kill()
            pool.shutdown()


def on_cluster(tape: PackedRecording, trials: Sequence[Trial], address: str) -> Iterator[tuple[int, Days]]:
    """The scheduler keeps the tape as a task, so the loss of a worker only repeats that worker's trials."""
    if not address.rpartition(":")[2].isdecimal():
        raise UsageError(f"--scheduler {address} has no port. Write it as tcp://HOST:8786.")
    try:
        import distributed
    except ImportError:
        raise UsageError(
            "--scheduler needs Dask. In rfobot's environment, run: pip install 'distributed>=2025.1'"
        ) from None
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError) as error:
        raise Failure(f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`.") from None
    with client:
        try:
            _check_workers(client)
            shared = client.submit(pickle.loads, pickle.dumps(tape), pure=False)
            places = {client.submit(run_trial, shared, trial, pure=False): place for place, trial in enumerate(trials)}
            for future in distributed.as_completed(places, loop=client.loop):  # type: ignore[no-untyped-call]
                yield places[future], future.result()
        except distributed.KilledWorker:
            raise Failure("One trial killed worker after worker. Check their memory, and the strategy.") from None
        except (OSError, distributed.CancelledError) as error:
            raise Failure(
                f"The scheduler at {address} was lost ({error}). Start it, and run the sweep again."
            ) from None


def _cores() -> int:
    """Those that we may use, which in a container can be few of the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _check_workers(client: "Client") -> None:
    cure = f"Start each with `dask worker --nthreads 1`, where rfobot {version('rfobot')} is installed."
    try:
        client.wait_for_workers(1, timeout=CONNECT_SECONDS)
    except TimeoutError:
        raise Failure(f"The scheduler has no workers. {cure}") from None
    if any(found != version("rfobot") for found in client.run(version, "rfobot", on_error="return").values()):
        raise Failure(f"A worker has no rfobot, or another release of it. {cure}")


def _run_from_file(path: Path, trial: Trial) -> Days:
    return run_trial(_tape_in(path), trial)


@cache
def _tape_in(path: Path) -> PackedRecording:
    tape: PackedRecording = pickle.loads(path.read_bytes())
    return tape
