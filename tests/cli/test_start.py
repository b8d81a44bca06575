import os

import pytest

from tests.peer import rfobot


@pytest.mark.parametrize("words", [["--help"], ["status"], ["halt", "--reason", "a test"]], ids=lambda words: words[0])
def test_the_commands_for_an_emergency_load_neither_quickfix_nor_numpy(desk, words):
    done = rfobot(*words, status=None, cwd=desk.folder, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert loaded & {"typer", "quickfix", "numpy"} == {"typer"}
    assert done.stdout
