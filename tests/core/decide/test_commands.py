"""An operator's commands. Those that load positions and trades are tested with the positions."""

from bot.model.commands import CancelAll, Halt, Resume
from bot.model.inputs import CommandReceived


def test_a_halt_outlasts_a_restart_and_ends_only_by_resume(bench):
    bench.command(Halt("lunch"))
    bench.restart()
    assert (bench.reason(), bench.state.halt.by, bench.state.halted_at) == ("halted", "tester", bench.now())
    assert "only `rfobot resume`" in bench.command(Halt("less", reduce_only=True)).refusal
    bench.command(Resume("back"))
    assert bench.reason() is None


def test_a_command_that_is_delivered_twice_takes_effect_once(bench):
    halt = CommandReceived("one", "tester", Halt("lunch"))
    bench.step(halt)
    bench.command(Resume("back"))
    bench.step(halt)
    assert bench.reason() is None


def test_cancel_all_goes_out_on_tr_only_on_command_and_only_while_tr_is_up(bench):
    bench.command(CancelAll("runaway"))
    assert [(each[35], each["session"], each[298], each[448]) for each in bench.sent] == [("Z", "tr", "4", "Sherwood")]
    bench.drop("tr")
    assert "not logged on" in bench.command(CancelAll("again")).refusal
    bench.log_in("tr")
    assert (len(bench.sent), bench.reason()) == (1, "halted")
