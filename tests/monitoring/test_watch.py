import pytest
from rich.console import Console

from bot.audit.blotter import MAX_PASS_REASONS, Blotter
from bot.cli.watch_screen import PIPE_SIZE, draw
from bot.control.status import status_of
from bot.engine.follower import encode_snapshot
from bot.model.commands import Halt
from bot.model.entry import Entry
from bot.model.facts import Passed
from bot.monitoring.watch import RECENT, Today, Watcher
from tests.support.script import ACME, ACME_LONG, NOTE, OFFER

LIMITS = {
    "max_net_face": 2_000_000,
    "max_issuer_face": 900_000,
    "max_daily_face": 1_000_000,
    "max_live_quotes": 4,
    "max_daily_loss": 5000,
    "treasury": {"max_gross_face": 500_000},
}


def watch(bench):
    bench.engine.commit()
    return Watcher(bench.settings, bench.trail, bench.reference, bench.clock)


def uses(watcher, bench):
    bench.engine.commit()
    return {use.rule: (use.value, use.where) for use in watcher.look().limits}


def test_limit_use_counts_live_quotes_as_filled_and_follows_the_trail_from_a_snapshot(make_bench):
    bench = make_bench(limits=LIMITS)
    bench.hold({ACME: 200_000, NOTE: 50_000})
    bench.fill(bench.live())
    bench.engine.commit()
    bench.trail.save_snapshot(encode_snapshot(bench.state))
    watcher = watch(bench)
    assert uses(watcher, bench)["max_gross_face"] == (350_000, "")
    bench.live(bond=ACME_LONG)
    bench.live(OFFER, 20, NOTE)
    bench.mark(ACME, 99)
    assert uses(watcher, bench) == {
        "max_gross_face": (450_000, ""),
        "max_net_face": (450_000, ""),
        "max_daily_face": (220_000, ""),
        "treasury.max_gross_face": (50_000, ""),
        "max_position_face": (300_000, ACME),
        "max_issuer_face": (400_000, "acme"),
        "max_live_quotes": (2, ""),
        "max_daily_loss": (2753.5, ""),  # A point on 200,000, three quarters on 100,000, and fees.
    }
    assert (watcher.look().today.fills, [quote.id for quote in watcher.look().quotes]) == (1, [NOTE, ACME_LONG])


def test_a_watcher_that_starts_late_shows_the_same_as_one_that_followed_all_day(bench):
    bench.fill(bench.live())
    bench.wait(14 * 3600)
    bench.mark(ACME, 100)
    early = watch(bench)
    bench.correct(bench.fill(bench.live()), 80, "99.5")
    bench.bust(bench.fill(bench.live(size=10)))
    for _ in range(RECENT + 5):
        bench.request(size=999)
    bench.live()
    bench.command(Halt("lunch"))
    bench.kernel.save_snapshot(least_rows=0)
    bench.request()
    late, followed = watch(bench).look(), early.look()
    assert late.today == Today(RECENT + 9, 3, 2, 80_000, 0, {"max_quote_face": RECENT + 5, "halted": 1})
    assert (late.today, late.rfos, late.events) == (followed.today, followed.rfos, followed.events)
    assert (len(late.rfos), [line.what for line in late.fills]) == (RECENT, ["bust", "fill", "correction", "fill"])


def test_the_screen_gives_the_whole_books_profit_names_bonds_and_says_what_it_leaves_out(make_bench):
    bench = make_bench(limits=LIMITS)
    bench.hold({NOTE: 200_000, "US99003AAA43": 5000})
    bench.fill(bench.live())
    bench.mark(NOTE, 99)
    console = Console(width=PIPE_SIZE[0], force_terminal=False)
    with console.capture() as capture:
        console.print(draw(watch(bench).look(), *PIPE_SIZE))
    text = " ".join(capture.get().split())
    assert "profit today: -1,754 (margin +250, carry +0, rates -2,000, credit +0, fees -4)" in text
    assert "max_daily_loss 1,754 of 5,000 whole book since midnight, before carry" in text
    assert "for want of a fair value: 1 (US99003AAA43)" in text
    assert f"{ACME} Acme 5% 2032-06-01 FILL: bought" in text


def test_dv01_in_use_is_the_figure_that_the_risk_gate_refuses_on(make_bench):
    bench = make_bench(limits={"max_dv01": 1000})
    bench.fill(bench.live())
    used = uses(watch(bench), bench)["max_dv01"][0]
    bench.edit(limits={"max_dv01": 1})
    assert bench.story(bench.request()).value == pytest.approx(2 * used, abs=0.011)


def test_counts_start_again_at_midnight_in_new_york(make_bench):
    bench = make_bench(limits=LIMITS)
    bench.fill(bench.live())
    watcher = watch(bench)
    assert watcher.look().today.bought == 100_000
    bench.wait(14 * 3600)
    assert (watcher.look().today.bought, watch(bench).look().today.rfos) == (0, 0)
    assert uses(watcher, bench)["max_daily_face"] == (0, "")


def test_the_screen_shows_every_part_fits_the_terminal_and_passes_on_no_escape_code(bench):
    bench.fill(bench.live())
    bench.live()
    bench.use('return Pass("[bold]dull\\x1b[2J")')
    bench.request()
    bench.command(Halt("lunch"))
    picture = watch(bench).look()
    for width, height in ((80, 24), (160, 50)):
        console = Console(width=width, force_terminal=False)
        with console.capture() as capture:
            console.print(draw(picture, width, height))
        text = capture.get()
        assert len(text.splitlines()) <= height
        assert "\x1b" not in text
        for part in ("halted: lunch", "3 RFOs, 2 quoted, 1 fills", "20%  max_position_face", "[bold]dull", "at 99.750"):
            assert part in text
        assert "bid 99.750  withdrawing" in text


def test_a_strategy_with_endless_reasons_fills_no_memory(bench):
    blotter = Blotter()
    list(blotter.read(Entry(bench.clock(), Passed(f"R{n}", f"reason {n}", 1, 1)) for n in range(MAX_PASS_REASONS + 50)))
    assert (len(blotter.passes), blotter.passes["other"], blotter.rfos) == (
        MAX_PASS_REASONS + 1,
        50,
        MAX_PASS_REASONS + 50,
    )


def test_status_gives_a_blackout_as_the_reason_for_not_quoting(bench):
    assert status_of(bench.state, bench.settings).quoting
    bench.edit(limits={"blackouts": ["00:00-12:00", "12:00-23:59:59", "2020-01-01 00:00-23:59"]})
    status = status_of(bench.state, bench.settings, bench.now())
    assert (status.quoting, status.reasons) == (False, ("blackout: 00:00-12:00 in New York",))
