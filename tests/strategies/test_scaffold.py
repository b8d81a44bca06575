import runpy
import tomllib

import pytest

from bot.model.errors import Failure, UsageError
from bot.tools.new_strategy import write_strategy


@pytest.mark.parametrize("name", ["short_paper", "short-paper", "ShortPaper", "short paper", "short_paper.py"])
def test_each_spelling_of_a_name_gives_the_same_files_and_route(tmp_path, name):
    written = write_strategy(name, tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["short_paper.py", "test_short_paper.py"]
    assert tomllib.loads(written.route) == {"strategy": [{"name": "short_paper", "use": "short_paper.py:ShortPaper"}]}
    assert runpy.run_path(written.strategy)["ShortPaper"]().params.margin == 0.1


@pytest.mark.parametrize("name", ["", "2fast", "a/b", "class", "none", "random", "bot", "quote"])
def test_a_name_that_would_not_work_is_refused_and_nothing_is_written(tmp_path, name):
    with pytest.raises(UsageError, match="name"):
        write_strategy(name, tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("file", ["mine.py", "test_mine.py"])
def test_a_file_that_exists_is_left_alone(tmp_path, file):
    (tmp_path / file).write_text("precious")
    with pytest.raises(UsageError, match="exists already"):
        write_strategy("mine", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(Failure, match=r"nowhere/mine\.py cannot be written"):
        write_strategy("mine", tmp_path / "nowhere")
