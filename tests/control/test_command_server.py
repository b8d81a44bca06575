from contextlib import closing
from types import SimpleNamespace

from bot.control.command_folder import Mailbox
from bot.control.command_server import Office
from bot.model.commands import Halt, Resume


def test_while_the_trail_is_down_its_halt_is_kept_once_and_a_resume_waits(bench):
    bench.command(Halt("the trail cannot be written"))
    Mailbox(bench.settings.data_dir).post(Resume("impatient"))
    with closing(Office(bench.state, SimpleNamespace(settings=bench.settings))) as office:
        taken = []
        for _ in range(3):
            office.keep_halt()
            taken += [commanded.command for commanded in office.commands(only_halts=True)]
        assert taken == [Halt("the trail cannot be written")]
        assert [commanded.command for commanded in office.commands(only_halts=False)] == [Resume("impatient")]
