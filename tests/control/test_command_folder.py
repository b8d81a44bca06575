import os

import pytest

from bot.control.command_folder import CommandFolder
from bot.model.commands import Halt


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_the_first_command_can_be_read_by_the_bots_user_though_root_gave_it(tmp_path):
    os.chown(tmp_path, 4242, 4242)
    CommandFolder(tmp_path).post(Halt("through sudo"))
    assert [path.stat().st_uid for path in tmp_path.rglob("*")] == [4242, 4242]
