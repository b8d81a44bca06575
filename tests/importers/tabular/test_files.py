import pytest

from bot.importers.tabular import files
from bot.model.errors import Failure, UsageError


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(files.MAX_BYTES + 1)
    with pytest.raises(Failure, match="limit of 1,000 MB"), files.open_grids(tmp_path / "huge.csv"):
        pass


def test_a_missing_file_is_a_usage_error(tmp_path):
    with pytest.raises(UsageError, match="No such file"), files.open_grids(tmp_path / "absent.csv"):
        pass


@pytest.mark.slow
def test_a_long_file_reports_its_progress(tmp_path):
    (tmp_path / "long.csv").write_text("x\n" * 120_000)
    with files.open_grids(tmp_path / "long.csv") as grids:
        assert len(list(grids[0].rows((told := []).append))) == 120_000
    assert told == [50_000, 100_000]


def test_an_accent_on_the_last_line_of_a_long_windows_file_is_read(tmp_path):
    (tmp_path / "long.csv").write_text(f"{'x' * 99}\n" * 3000 + "Nestlé\n", "cp1252")
    with files.open_grids(tmp_path / "long.csv") as grids:
        assert list(grids[0].rows())[-1] == (3001, ["Nestlé"])
