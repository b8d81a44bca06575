"""Runs `rfobot` in a real process of its own, without the second that Python's imports would take each time.

Each process is forked from one that has imported `preloaded.py`, and has done nothing else. A test that needs the
installed program itself, or an environment that Python reads as it starts, uses `subprocess`.
"""

import io
import multiprocessing.forkserver
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(["tests.support.forked", "tests.support.preloaded"])
_ROOT = Path(__file__).parents[2]


def _command(arguments, out, errors, cwd, umask, environment, typed):
    from tests.support.preloaded import main

    for number, path in ((1, out), (2, errors)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600), number)
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(cwd)
    os.umask(umask)
    sys.argv, sys.stdin = ["rfobot", *arguments], io.StringIO(typed)
    main()


class Forked:
    """A running command, with the methods of `subprocess.Popen` that the tests use. Its output is added to files."""

    def __init__(self, arguments, out, errors, cwd=".", umask=0o022, input=""):
        details = [*map(str, arguments)], out, errors, cwd, umask, dict(os.environ), input
        with chdir(_ROOT):  # The server finds the modules to preload from its working directory.
            multiprocessing.forkserver.ensure_running()
        self._process = _PROCESSES.Process(target=_command, args=details)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        assert self.poll() is not None, "the command did not end"
        return self.poll()

    def send_signal(self, number):
        with suppress(ProcessLookupError):
            if self.poll() is None:
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def run_forked(arguments, timeout, **options):
    """Runs a command to its end, and returns what `subprocess.run` would."""
    with tempfile.TemporaryDirectory() as folder:
        out, errors = Path(folder, "out"), Path(folder, "errors")
        process = Forked(arguments, out, errors, **options)
        try:
            return subprocess.CompletedProcess(arguments, process.wait(timeout), out.read_text(), errors.read_text())
        finally:
            process.kill()
