"""What the commands say when the store or the output fails."""

import json

import pytest

from bot.cli.records import export
from bot.model.errors import Failure, UsageError
from tests.support.bench import SETTINGS
from tests.support.peer import rfobot, toml


@pytest.fixture
def folder(bench):
    bench.live()
    bench.engine.commit()
    (bench.folder / "config.toml").write_text(toml(SETTINGS))
    return bench.folder


@pytest.mark.slow
def test_an_export_to_a_full_disk_says_so(folder):
    assert "No space left" in rfobot("audit", "export", "--out", "/dev/full", cwd=folder, status=1).stderr


def test_an_export_empties_no_file_for_a_wrong_id_and_none_of_the_stores(folder):
    (kept := folder / "kept.csv").write_text("kept")
    with pytest.raises(Failure, match="no RFO"):
        export("unknown", out=kept, config=folder / "config.toml")
    assert kept.read_text() == "kept"
    with pytest.raises(UsageError, match="in data_dir"):
        export(out=folder / "var/trail.db", config=folder / "config.toml")


@pytest.mark.slow
def test_with_a_damaged_store_a_halt_says_that_it_waits_and_status_still_gives_its_document(tmp_path):
    (tmp_path / "config.toml").write_text(toml(SETTINGS))
    (tmp_path / "var").mkdir()
    (tmp_path / "var/trail.db").write_text("rubbish" * 100)
    assert "The halt waits in" in rfobot("halt", "--reason", "damage", cwd=tmp_path, status=1).stderr
    status = json.loads(rfobot("status", "--json", cwd=tmp_path, status=1).stdout)
    assert (status["quoting"], "not a database" in status["reasons"][1]) == (False, True)
