import os
from importlib.metadata import version

import pytest

from tests.support.peer import rfobot


@pytest.mark.parametrize("words", [["--help"], ["status"], ["halt", "--reason", "a test"]], ids=lambda words: words[0])
def test_the_commands_for_an_emergency_load_neither_quickfix_nor_numpy(desk, words):
    done = rfobot(*words, status=None, cwd=desk.folder, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert loaded & {"typer", "quickfix", "numpy"} == {"typer"}
    assert done.stdout


def test_the_version_needs_no_settings_and_loads_nothing_slow(tmp_path):
    done = rfobot("--version", cwd=tmp_path, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert (done.stdout, loaded & {"quickfix", "numpy", "pydantic"}) == (f"rfobot {version('rfobot')}\n", set())


def test_apprise_is_not_loaded_unless_the_settings_use_it(desk):
    done = desk.run("check", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert ("bot.monitoring.alerts.dispatch" in done.stderr, "apprise" in done.stderr) == (True, False)
