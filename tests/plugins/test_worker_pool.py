"""The pool with real worker processes. The strategy answers with its process's ID and its parameter."""

import select
from contextlib import closing

import psutil
import pytest
from msgspec.structs import replace

from bot.api import make_rfo, make_view
from bot.model.errors import WrongSetting
from bot.model.view import Plugin, PricingJob, StrategyFault
from bot.plugins.worker import WorkerSetup
from bot.plugins.worker_pool import WorkerPool
from tests.support.peer import eventually

pytestmark = pytest.mark.slow

SOURCE = """
import os, time
from bot.api import *

KEPT = []

class Own(Strategy):
    class Params(Strategy.Params):
        word: str
        seconds_to_create: float = 0

    def __init__(self, **params):
        super().__init__(**params)
        time.sleep(self.params.seconds_to_create)

    def price(self, rfo, view):
        if rfo.face == 1:
            os._exit(0)
        if rfo.face in (2, 3):
            KEPT.append(b"x" * (40 << 20))
        if rfo.face == 3:
            KEPT.append(b"x" * (40 << 20))
            time.sleep(99)
        return Pass(f"{os.getpid()} {self.params.word}")
"""
EXIT, LEAK, HOG, PLAIN = 1, 2, 3, 1000
SETUP = WorkerSetup((Plugin("own", "own", "Own", "own.py", SOURCE),), ({"word": "old"},), 30.0, 64)


@pytest.fixture
def pool():
    with closing(WorkerPool(SETUP)) as pool:
        yield pool


def submit(pool, face=PLAIN):
    pool.submit(PricingJob(1, "own", make_rfo(face=face), make_view(time_left=600)))


def collect(pool):
    return [answer.result for answer in pool.collect(lambda *_: True)]


def ask(pool, face=PLAIN):
    submit(pool, face)
    (result,) = eventually(lambda: collect(pool))
    return result if isinstance(result, StrategyFault) else result.reason.split()


def children():
    return {child.pid for child in psutil.Process().children()}


def test_new_params_reach_the_same_worker_and_its_spare_and_only_later_jobs(pool):
    (worker, _), processes = ask(pool), children()
    with pytest.raises(WrongSetting, match="Did you mean word") as refusal:
        pool.can_use(replace(SETUP, params=({"wort": "bad"},)))
    assert refusal.value.place == ("strategy", 0, "params", "wort")
    new = replace(SETUP, params=({"word": "new"},))
    assert pool.can_use(new)
    assert pool.can_use(replace(SETUP, params=({"word": "never in force"},)))

    submit(pool)
    assert collect(pool) == []
    pool.use(new)
    assert select.select([pool], [], [], 30)[0]
    assert [result.reason for result in collect(pool)] == [f"{worker} old"]
    assert (ask(pool), children()) == ([worker, "new"], processes)

    assert ask(pool, EXIT).died
    spare, word = ask(pool)
    assert (int(spare) in processes - {int(worker)}, word) == (True, "new")

    slow = replace(SETUP, params=({"word": "slow", "seconds_to_create": 99},), call_timeout_seconds=0.1)
    assert not pool.can_use(slow)
    assert not pool.can_use(replace(new, plugins=(replace(SETUP.plugins[0], source=SOURCE + "#"),)))
    assert ask(pool) == [spare, "new"]


def test_a_worker_that_leaks_is_replaced_at_no_cost_and_a_call_that_fills_a_fresh_one_fails(pool):
    first = ask(pool, LEAK)[0]
    assert (ask(pool)[0], pool.alerts) == (first, [])
    assert ask(pool, LEAK)[1] == "old"
    eventually(lambda: collect(pool) or pool.alerts)
    assert "grew by over 64 MB" in pool.alerts[0]
    assert ask(pool, HOG) == StrategyFault("it took over 64 MB", died=True)
    assert ask(pool)[0] != first
    assert not psutil.pid_exists(int(first))
