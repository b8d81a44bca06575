from datetime import timedelta

import pytest

from bot.model.commands import Halt, Resume
from bot.model.inputs import ClockChecked
from tests.support.script import ACME, ACME_LONG, NOTE, OFFER, stamp


def test_a_persons_halt_does_not_hide_a_later_one_of_the_bots_own(bench):
    quote = bench.live()
    bench.command(Halt("lunch"))
    bench.fill(quote, tags={11: "NOT-OURS", 17: "E1"})
    bench.command(Halt("still at lunch"))
    reason = "the fill E1 matches no quote of ours (and before that by tester: lunch)"
    assert bench.state.halt.reason == reason
    assert bench.command(Resume("back")).notes == (f"It had halted itself: {reason}.",)


def test_ten_unexpected_rejects_within_a_minute_halt(bench):
    for pause in [0] * 9 + [61] + [0] * 8:
        bench.wait(pause)
        bench.reject(bench.quote())
    assert bench.state.halt is None
    bench.tell("rq", "j", [(58, "Unsupported")])
    assert "10 unexpected rejects" in bench.state.halt.reason


def test_too_much_dv01_filled_one_way_in_a_short_time_halts(make_bench):
    bench = make_bench(limits={"max_one_way_dv01": 200, "one_way_window": "30s"})
    bench.fill(bench.live(bond=ACME_LONG))
    bench.fill(bench.live(OFFER, bond=ACME_LONG))
    bench.wait(31)
    bench.fill(bench.live(bond=ACME_LONG))
    assert bench.state.halt is None
    bench.fill(bench.live(bond=ACME_LONG))
    assert bench.state.halt.reason == "$254 of DV01 bought within 30 s (max_one_way_dv01)"


def test_the_days_loss_counts_trades_fees_and_what_was_held_and_survives_a_restart(make_bench):
    bench = make_bench(limits={"max_daily_loss": 1000})
    bench.hold({NOTE: 100_000})
    bench.fill(bench.live())
    bench.mark(NOTE, 99.5)
    bench.engine.commit()
    bench.restart()
    bench.mark(ACME, 99.26)  # 500 on the note, 490 on the fill, and 3.50 of fees.
    assert bench.state.halt is None
    bench.mark(ACME, 99.25)
    assert "loss is $1,003.50" in bench.state.halt.reason
    assert "halted again at once" in bench.command(Resume("hoping")).refusal
    bench.wait(14 * 3600)
    assert bench.command(Resume("a new day")).refusal is None


def test_a_realised_loss_counts_though_nothing_is_held(make_bench):
    bench = make_bench(limits={"max_daily_loss": 500})
    bench.fill(bench.live())
    bench.edit(limits={"min_margin": "off"})
    bench.use("return Quote(99.25)")
    bench.fill(bench.live(OFFER))
    assert "loss is $507.00" in bench.state.halt.reason


@pytest.mark.parametrize(
    ("behind", "halts"), [([1.2, 1.2], True), ([-1.2, -1.2], True), ([0.9, 0.9], False), ([0, 9], False)]
)
def test_a_clock_that_is_off_for_a_minute_halts_and_a_backlog_does_not(bench, behind, halts):
    bench.wait(5)
    for seconds in behind:
        assert bench.wire.drift() is None
        bench.wait(30)
        bench.tell("tr", "0", [], {52: stamp(bench.now() - timedelta(seconds=seconds))})
    bench.step(ClockChecked(bench.wire.drift()))
    assert (bench.state.halt is not None) == halts


def test_a_message_that_the_fix_engine_refused_halts(bench):
    bench.wire.on_refusal("rq", "35=3\x0145=7\x01")
    bench.step()
    assert "may have been a fill" in bench.state.halt.reason


def test_a_strategy_is_off_after_five_failures_in_a_row_until_it_is_edited_or_resumed(bench):
    bench.use("return Quote(99 + 0 / (rfo.face - 1000))")
    assert [bench.reason(size=size) for size in (1, 1, 1, 1, 2)] == ["strategy failed"] * 4 + [None]
    for mend in (lambda: bench.command(Resume("try again")), lambda: bench.use("return Quote(99)")):
        assert [bench.reason(size=size) for size in (1, 1, 1, 1, 1, 2)][-2:] == [
            "strategy failed",
            "strategy switched off",
        ]
        bench.edit(limits={"max_gross_face": 9_000_000 + len(bench.alerts)})
        assert (bench.reason(), bench.alerts[-1].topic) == ("strategy switched off", "strategy")
        mend()
        assert bench.reason() is None
