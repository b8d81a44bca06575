from contextlib import closing
from types import SimpleNamespace

from bot.control.command_folder import CommandFolder
from bot.control.command_server import UNRECORDED, CommandServer
from bot.model.commands import Halt, Resume
from tests.support.bench import full_disk
from tests.support.peer import eventually


def test_while_the_trail_is_down_its_halt_is_saved_once_a_halt_is_confirmed_and_kept_and_a_resume_is_refused(bench):
    folder = CommandFolder(bench.settings.data_dir)
    with closing(CommandServer(bench.kernel, SimpleNamespace(settings=bench.settings, pending=()))):
        bench.trail.before = full_disk
        bench.request()
        resume, halt = folder.post(Resume("impatient")), folder.post(Halt("to be sure"))
        for _ in range(3):
            bench.kernel.do_housekeeping()
        assert ["the disk is full" in halt.reason for halt in folder.halts()] == [True, False]
        assert "the disk is full" in eventually(lambda: folder.claim(resume)).refusal
        assert eventually(lambda: folder.claim(halt)).notes == (UNRECORDED,)
        assert bench.state.halt
        bench.trail.before = lambda: None
        folder.post(Resume("mended"))
        bench.kernel.do_housekeeping()
        assert bench.state.halt is None
        bench.engine.commit()


def test_a_saved_halt_is_announced_once_and_is_still_the_bots_own_after_a_restart(bench):
    folder, alerts = CommandFolder(bench.settings.data_dir), []
    bench.engine.on_alert.append(alerts.append)
    with closing(CommandServer(bench.kernel, SimpleNamespace(settings=bench.settings, pending=()))):
        bench.trail.before = full_disk
        bench.request()
        bench.kernel.do_housekeeping()
    assert [alert.text.partition(":")[0] for alert in alerts if alert.topic == "halt"] == ["Halted by the bot"]
    bench.trail.before = lambda: None
    bench.restart()
    assert bench.state.halt is None
    bench.step(*folder.pending())
    assert bench.state.halt.by == "the bot"
