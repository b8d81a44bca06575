"""What the commands load at start-up. Those needed in an emergency must start at once."""

import os
from importlib.metadata import version

import pytest

from tests.support.bench import SETTINGS
from tests.support.peer import rfobot, toml

pytestmark = pytest.mark.slow


def run_and_list_imports(folder, *words):
    done = rfobot(*words, status=None, cwd=folder, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    return done, {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_status_and_halt_load_neither_quickfix_nor_numpy_beside_a_running_bot(desk):
    for words in (["--help"], ["status"], ["halt", "--reason", "a test"]):
        done, loaded = run_and_list_imports(desk.folder, *words)
        assert loaded & {"typer", "quickfix", "numpy"} == {"typer"}, words
        assert done.stdout, words


def test_the_version_needs_no_settings_and_loads_nothing_slow(tmp_path):
    done, loaded = run_and_list_imports(tmp_path, "--version")
    assert (done.returncode, done.stdout) == (0, f"rfobot {version('rfobot')}\n")
    assert not loaded & {"quickfix", "numpy", "pydantic"}


def test_apprise_is_not_loaded_unless_the_settings_use_it(tmp_path):
    (tmp_path / "config.toml").write_text(toml(SETTINGS))
    done, loaded = run_and_list_imports(tmp_path, "check")
    assert "The store has no bonds" in done.stdout
    assert ("bot.monitoring.alerts.dispatch" in loaded, "apprise" in done.stderr) == (True, False)
