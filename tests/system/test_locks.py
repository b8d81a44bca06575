import fcntl

import pytest

from bot.model.errors import Failure
from bot.system.locks import RUNNING, is_running, lock


def test_a_lock_and_the_plain_flock_of_an_earlier_release_exclude_each_other(tmp_path):
    with (tmp_path / RUNNING).open("w") as earlier:
        with lock(tmp_path, RUNNING) as held, pytest.raises(BlockingIOError):
            fcntl.flock(earlier, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(earlier, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with lock(tmp_path, RUNNING, 0.02) as held_too:
            assert (held, held_too) == (True, False)
        assert is_running(tmp_path)
    assert not is_running(tmp_path)


def test_a_lock_file_is_private_and_is_never_deleted_or_truncated(tmp_path):
    path = tmp_path / "var" / RUNNING
    assert not is_running(path.parent)
    with lock(path.parent, RUNNING), lock(path.parent, RUNNING) as held_twice:
        path.write_text("kept")
        first = path.stat()
    with lock(path.parent, RUNNING) as held:
        assert (held_twice, held, is_running(path.parent)) == (False, True, True)
    assert (path.read_text(), path.stat().st_ino, first.st_mode & 0o777) == ("kept", first.st_ino, 0o600)


def test_a_data_dir_that_cannot_be_made_is_a_failure_that_names_it(tmp_path):
    (tmp_path / "var").touch()
    with pytest.raises(Failure, match="var cannot be written"), lock(tmp_path / "var", RUNNING):
        pass
