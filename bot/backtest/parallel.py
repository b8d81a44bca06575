"""Running many backtests of one recording, in local processes or on a Dask cluster."""

import gc
import logging
import multiprocessing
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
from typing import TYPE_CHECKING, NamedTuple, cast

from bot.backtest.recording.packed import PackedRecording
from bot.backtest.results.scoring import score
from bot.backtest.run import Backtest, RunSpec, play_in_turns
from bot.model.errors import Failure, UsageError
from bot.system.interpreter import usable_cores

if TYPE_CHECKING:
    from distributed import Client

CONNECT_TIMEOUT_SECONDS = 10


class DailyFigures(NamedTuple):
    """What a worker sends back from one backtest: each day's figures, and the notes on them."""

    figures: dict[date, dict[str, float | None]]
    notes: list[str]


Finished = Iterator[tuple[int, DailyFigures]]
"""The index and the figures of each backtest, in the order that they finish."""


def run_backtest(recording: PackedRecording, spec: RunSpec) -> DailyFigures:
    journals = play_in_turns([Backtest(spec, recording.archive)], recording.turns())
    results = score([spec.settings], recording.archive, journals, None).results
    return DailyFigures({day: figures.values for day, figures in results.days.items()}, results.notes)


def in_processes(recording: PackedRecording, specs: Sequence[RunSpec], workers: int | None) -> Finished:
    """Runs the backtests in local processes, by default one for each core."""
    others, workers = multiprocessing.active_children(), min(workers or usable_cores(), len(specs))
    with TemporaryDirectory() as scratch:
        # The recording goes by way of a file, since a large argument would make the workers start one after another.
        (path := Path(scratch, "recording")).write_bytes(pickle.dumps(recording))
        context = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(workers, context, gc.set_threshold, gc.get_threshold())
        try:
            # The workers inherit the mask, so Ctrl-C reaches this process alone, even while they are starting.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            try:
                indexes = {pool.submit(_run_from_file, path, spec): index for index, spec in enumerate(specs)}
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            for future in as_completed(indexes):
                yield indexes[future], future.result()
        except BrokenProcessPool:
            raise Failure(
                "A worker died. If memory ran out, try fewer --workers; if not, check the strategy."
            ) from None
        finally:
            for worker in set(multiprocessing.active_children()) - set(others):
                worker.kill()
            pool.shutdown()


def on_cluster(recording: PackedRecording, specs: Sequence[RunSpec], address: str) -> Finished:
    """Runs the backtests on a Dask cluster.

    The scheduler keeps the recording as a task, so the loss of a worker only repeats that worker's backtests.
    """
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
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError) as error:
        raise Failure(f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`.") from None
    with client:
        try:
            _check_workers(client)
            shared = client.submit(pickle.loads, pickle.dumps(recording), pure=False)
            indexes = {client.submit(run_backtest, shared, spec, pure=False): index for index, spec in enumerate(specs)}
            for future in distributed.as_completed(indexes, loop=client.loop):  # type: ignore[no-untyped-call]
                yield indexes[future], future.result()
        except distributed.KilledWorker:
            raise Failure("One backtest killed several workers. Check their memory and the strategy.") from None
        except (OSError, distributed.CancelledError) as error:
            raise Failure(
                f"The scheduler at {address} was lost ({error}). Start it, and run the sweep again."
            ) from None


def _check_workers(client: "Client") -> None:
    advice = f"Start each with `dask worker --nthreads 1`, where rfobot {version('rfobot')} is installed."
    try:
        client.wait_for_workers(1, timeout=CONNECT_TIMEOUT_SECONDS)
    except TimeoutError:
        raise Failure(f"The scheduler has no workers. {advice}") from None
    if any(found != version("rfobot") for found in client.run(version, "rfobot", on_error="return").values()):
        raise Failure(f"A worker has no rfobot, or another release of it. {advice}")


def _run_from_file(path: Path, spec: RunSpec) -> DailyFigures:
    return run_backtest(_load_recording(path), spec)


@cache
def _load_recording(path: Path) -> PackedRecording:
    return cast(PackedRecording, pickle.loads(path.read_bytes()))
