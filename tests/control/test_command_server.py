from contextlib import closing
from types import SimpleNamespace

from bot.control.command_folder import CommandFolder
from bot.control.command_server import CommandServer
from bot.model.commands import Resume
from tests.support.bench import full_disk


def test_while_the_trail_is_down_its_halt_is_saved_once_and_a_resume_waits(bench):
    folder = CommandFolder(bench.settings.data_dir)
    with closing(CommandServer(bench.kernel, SimpleNamespace(settings=bench.settings, pending=()))):
        bench.trail.before = full_disk
        bench.request()
        folder.post(Resume("impatient"))
        for _ in range(3):
            bench.kernel.do_housekeeping()
        assert ["the disk is full" in halt.reason for halt in folder.halts()] == [True]
        assert bench.state.halt
        bench.trail.before = lambda: None
        bench.wait(1)
        bench.kernel.do_housekeeping()
        assert bench.state.halt is None
        bench.engine.commit()
