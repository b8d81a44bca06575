import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from functools import partial

import pytest
from distributed import Client

from bot.backtest.analysis import make_run_spec
from bot.backtest.parallel import in_processes, on_cluster, run_backtest
from bot.backtest.recording.packed import pack_recording
from bot.backtest.recording.recording import Recording
from bot.backtest.sweep import read_grid, sweep
from bot.model.errors import Failure, UsageError
from bot.practice.demo import free_ports
from tests.backtest.lab import auction, backtested, command, finish, spread, with_feeds
from tests.support.bench import strategy_source
from tests.support.peer import RFOBOT, eventually, toml
from tests.support.script import ACME

GRID = ["margin=0.1,0.2,0.3,0.4"]


def no_progress(done, total):
    pass


def in_this_process(packed, specs):
    return enumerate(run_backtest(packed, spec) for spec in specs)


def run_sweep(bench, run, progress=no_progress):
    bench.engine.commit()
    present = make_run_spec(bench.settings, bench.folder)
    with Recording(bench.settings) as recording:
        packed = pack_recording(recording, no_progress)
    return sweep(packed, present, read_grid(GRID, present), run, progress)


@pytest.fixture
def recorded(make_bench):
    """Bids trade down to 0.35 under fair value on two days, and only down to 0.15 on the third."""
    bench = with_feeds(make_bench(mode="shadow", limits={"max_position_face": "off"}))
    for rival in (99.65, 99.65, 99.85):
        bench.mark(ACME, 100)
        for _ in range(2):
            auction(bench, [(rival, 100_000)], [(rival, 100_000)])
            finish(bench)
        bench.wait(86_400)
    bench.engine.commit()
    (bench.folder / "config.toml").write_text(toml(bench.tables))
    return bench


@pytest.mark.slow
def test_sweep_chooses_on_the_earlier_days_though_the_later_would_choose_otherwise(recorded):
    found = json.loads(command(recorded.folder, "sweep", *GRID, "--workers", "1", "--json"))
    assert [point["params"]["margin"] for point in found["points"]] == [0.3, 0.2, 0.1, 0.4]
    assert [point["later"]["margin"] for point in found["points"]] == [0, 0, 200, 0]
    assert (found["chosen"]["earlier"]["margin"], found["later_days"]) == (1200, ["2027-01-14"] * 2)
    alone = backtested(recorded, strategy=spread(0.3))[0]["days"]["2027-01-14"]
    assert found["chosen"]["later"]["profit"] == alone["profit"]


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_midway_gives_what_local_processes_give(recorded, tmp_path):
    address = f"tcp://127.0.0.1:{free_ports(1)[0]}"
    (elsewhere := tmp_path / "elsewhere").mkdir()
    dask = [sys.executable, "-m", "dask"]
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as processes:

        def start(*arguments):
            process = processes.enter_context(subprocess.Popen([*dask, *arguments, *loopback], cwd=elsewhere))
            processes.callback(process.kill)
            return process

        start("scheduler", "--port", address.rpartition(":")[2])
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        local = run_sweep(recorded, partial(in_processes, workers=2))
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        clustered = run_sweep(
            recorded, partial(on_cluster, address=address), lambda done, _: done == 1 and workers[0].kill()
        )
        assert workers[0].wait(10) == -signal.SIGKILL
    assert clustered == local


@pytest.mark.slow
def test_ctrl_c_stops_a_sweep_and_its_workers_without_a_traceback(recorded):
    hang = strategy_source('open(f"pid-{os.getpid()}", "w"); time.sleep(600)')
    (recorded.folder / "own.py").write_text(f"{hang}    class Params(Strategy.Params):\n        margin: float = 0\n")
    (recorded.folder / "config.toml").write_text(
        toml(recorded.tables | {"strategy": [{"name": "a", "use": "own.py:Own"}]})
    )
    words = [RFOBOT, "sweep", *GRID, "--workers", "1"]
    with subprocess.Popen(words, cwd=recorded.folder, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        try:
            (started,) = eventually(lambda: list(recorded.folder.glob("pid-*")), "the worker")
        finally:
            os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=40)[1]
    assert process.returncode == 130
    with pytest.raises(ProcessLookupError):
        os.kill(int(started.name.removeprefix("pid-")), 0)


def test_a_param_is_set_for_one_strategy_or_for_all_that_have_it(make_bench):
    bench = make_bench(strategy=[{"name": name, "use": name} for name in ("spread", "compete", "inventory")])
    grid = read_grid(["margin=0.3", "inventory.floor=0.1,0.2"], make_run_spec(bench.settings, bench.folder))
    assert [spec.configured.params for _, spec in grid] == [
        [{"margin": 0.3}, {"margin": 0.3}, {"floor": floor}] for floor in (0.1, 0.2)
    ]


@pytest.mark.parametrize(
    ("axes", "refusal"),
    [
        (["margin"], "not a param with its values"),
        (["margn=1"], "No strategy has the param margn. They have these. default: margin"),
        (["margin=0.1,wide"], "refuses margin=wide"),
        (["margin=1", "margin=2"], "named twice"),
    ],
)
def test_a_mistake_in_the_grid_is_refused_before_any_backtest(bench, axes, refusal):
    with pytest.raises(UsageError, match=refusal):
        read_grid(axes, make_run_spec(bench.settings, bench.folder))


def test_a_recording_that_cannot_tell_fills_or_has_one_day_is_refused(bench, make_bench):
    shadow = make_bench(mode="shadow")
    shadow.request()
    with pytest.raises(Failure, match=r"nothing to choose by\. The recording has no book"):
        run_sweep(shadow, in_this_process)
    bench.request(size=900)
    with pytest.raises(Failure, match="needs RFOs on two or more"):
        run_sweep(bench, in_this_process)
