from contextlib import closing
from types import SimpleNamespace

from bot.control.command_folder import CommandFolder
from bot.control.command_server import CommandServer
from bot.model.commands import Halt, Resume


def test_while_the_trail_is_down_its_halt_is_kept_once_and_a_resume_waits(bench):
    bench.command(Halt("the trail cannot be written"))
    CommandFolder(bench.settings.data_dir).post(Resume("impatient"))
    with closing(CommandServer(bench.state, SimpleNamespace(settings=bench.settings))) as command_server:
        taken = []
        for _ in range(3):
            command_server.keep_halt()
            taken += [commanded.command for commanded in command_server.commands(only_halts=True)]
        assert taken == [Halt("the trail cannot be written")]
        assert [commanded.command for commanded in command_server.commands(only_halts=False)] == [Resume("impatient")]
