import os
import signal
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from bot.model.errors import Failure
from bot.system.subprocesses import Interrupted, Subprocesses


@pytest.mark.slow
def test_a_call_runs_in_another_process_and_its_death_is_a_failure():
    assert Subprocesses().run(os.getppid) == os.getpid()
    with pytest.raises(Failure, match="ended with status -9"):
        Subprocesses().run(partial(signal.raise_signal, signal.SIGKILL))
    with pytest.raises(Failure, match="ValueError: invalid literal"):
        Subprocesses().run(partial(int, "x"))


def test_stopping_ends_a_call_that_is_under_way(tmp_path):
    subprocesses = Subprocesses()
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as threads:
        call = threads.submit(subprocesses.run, pipe.read_bytes)
        with pipe.open("wb"):
            subprocesses.stop()
            assert isinstance(call.exception(), Interrupted)


def test_a_failure_comes_back_with_its_text_and_sigterm_is_an_interruption():
    with pytest.raises(Failure, match=r"^No such bond\.$"):
        Subprocesses().run(partial(exec, "import bot.model.errors as e; raise e.WrongSetting('No such bond.', ())"))
    with pytest.raises(Interrupted):
        Subprocesses().run(partial(signal.raise_signal, signal.SIGTERM))


def test_a_result_larger_than_the_sockets_buffer_arrives_whole():
    assert Subprocesses().run(partial(bytes, 3_000_000)) == bytes(3_000_000)
