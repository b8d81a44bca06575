"""Faults of the machine and of the link. Each ends in safe running, or in a halt that says what to do."""

import json
import resource
import shutil
import signal
import sqlite3
from contextlib import closing
from datetime import timedelta

import pytest

from bot.live.watchdog import STUCK_TICKS, Watchdog
from tests.support.peer import eventually
from tests.support.script import ACME, stamp


def halt_reason(desk):
    return eventually(lambda: desk.status().get("halt"), "the halt")["reason"]


def resume_and_quote(desk):
    eventually(lambda: set(desk.status().get("sessions", {}).values()) == {"up"}, "the sessions' return")
    desk.run("resume", "--reason", "mended")
    desk.quote()


@pytest.mark.parametrize("fault", ["full disk", "locked"])
def test_an_unwritable_trail_withdraws_logs_out_recovers_the_fill_and_stays_halted(desk, fault):
    live = desk.start().live()
    with closing(sqlite3.connect(desk.folder / "var/trail.db", timeout=30)) as other_writer:
        if fault == "locked":
            other_writer.execute("BEGIN IMMEDIATE")
        else:  # No file may grow past this, which leaves room for the small ones that are rewritten.
            resource.prlimit(desk.process.pid, resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
        unsent = desk.request(valid=30)
        desk.withdrawal(live)
        eventually(lambda: not desk.rq.logged_on and not desk.tr.logged_on, "the logout")
        desk.fill(live, 40)
        assert "the trail cannot be written" in halt_reason(desk)
        assert len(list(desk.folder.glob("var/commands/*.command"))) <= 1
        resource.prlimit(desk.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
    assert (desk.story(unsent)["reason"], desk.priced()) == ("halted", [live])
    resume_and_quote(desk)
    assert [(line["id"], line["face"]) for line in desk.ask("positions")] == [(ACME, 40_000)]
    desk.run("audit", "verify")


@pytest.mark.parametrize(
    "damage",
    [shutil.rmtree, lambda folder: [path.write_text("?") for path in folder.glob("FIX*")]],
    ids=["lost", "damaged"],
)
def test_lost_fix_state_halts_with_the_command_that_repairs_it(desk, damage):
    desk.start().stop()
    damage(desk.folder / "var/fix")
    desk.start(quoting=False)
    assert "rfobot sequence rq --outbound N" in halt_reason(desk)
    eventually(lambda: f"expecting {desk.rq.expected}" in desk.log(), "the venue's number in the log")
    assert "Stop it first" in desk.run("sequence", "rq", status=1).stderr
    desk.stop()
    for name, session in desk.sessions.items():
        desk.run("sequence", name, "--outbound", session.expected, "--reason", "as the venue says")
    resume_and_quote(desk.start(quoting=False))
    assert not any(141 in message for message in desk.rq.received)


def test_a_venue_whose_numbers_restart_halts_the_bot_until_ours_are_set(desk):
    desk.start().cancel(desk.live())
    desk.rq.history.clear()
    desk.rq.expected = 1
    desk.rq.cut()
    assert "rfobot sequence rq --inbound N" in halt_reason(desk)
    desk.stop()
    assert desk.rq.logons == 2
    desk.run("sequence", "rq", "--inbound", 1, status=2)
    assert "expects message 1 next" in desk.run("sequence", "rq", "--inbound", 1, "--reason", "venue reset").stdout
    resume_and_quote(desk.start(quoting=False))
    rows = map(json.loads, desk.run("audit", "export").stdout.splitlines())
    assert next(row["payload"]["command"] for row in rows if row["kind"] == "commanded")["reason"] == "venue reset"


def test_a_frozen_process_that_wakes_late_withdraws_and_sends_no_stale_quote(desk):
    soon = desk.start().now() + timedelta(seconds=1.5)
    live = desk.live(tags={126: stamp(soon)})
    desk.process.send_signal(signal.SIGSTOP)
    stale = desk.request(tags={62: stamp(soon)})
    eventually(lambda: desk.now() > soon)
    desk.process.send_signal(signal.SIGCONT)
    desk.withdrawal(live)
    fresh = desk.quote()
    assert (desk.story(stale)["reason"], desk.priced()) == ("window closed", [live, fresh])


def test_a_link_that_goes_silent_is_dropped_with_tr_and_its_quotes_are_withdrawn_on_return(make_desk):
    desk = make_desk(venue={"heartbeat_seconds": 2}).start()
    live, logons = desk.live(), desk.tr.logons
    desk.rq.silent = True
    eventually(lambda: desk.tr.logons > logons, "TR's logout and return")
    assert not desk.status()["quoting"]
    desk.rq.silent = False
    desk.rq.cut()
    desk.withdrawal(live)


def test_sessions_that_drop_together_under_a_quote_both_return(desk):
    live = desk.start().live()
    desk.process.send_signal(signal.SIGSTOP)
    desk.rq.cut()
    desk.tr.cut()
    desk.process.send_signal(signal.SIGCONT)
    desk.withdrawal(live)
    eventually(lambda: desk.tr.logons > 1 and desk.status()["quoting"], "TR's return")


def test_the_watchdog_covers_for_an_engine_that_misses_its_turns_and_then_logs_out_once():
    calls = []
    watchdog = Watchdog(lambda: calls.append("stand in"), lambda: calls.append("bark"))
    for ticks, barks in [(1, 0), (STUCK_TICKS - 1, 0), (STUCK_TICKS - 1, 0), (3 * STUCK_TICKS, 1)]:
        watchdog.feed()
        calls.clear()
        for _ in range(ticks):
            watchdog.tick()
        assert (calls.count("stand in"), calls.count("bark")) == (ticks - 1, barks)
