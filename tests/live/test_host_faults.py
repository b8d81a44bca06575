"""Faults of the machine and of the link. Each ends in safe running, or in a halt that says what to do."""

import ctypes
import json
import os
import re
import resource
import shutil
import signal
import sqlite3
from contextlib import closing
from datetime import timedelta

import pytest

from bot.config.file import END_MARKER
from bot.control.status import running_status
from bot.live.watchdog import STUCK_TICKS, Watchdog
from bot.system.files import write_atomically
from tests.store.cluster import open_to_others
from tests.support.peer import eventually
from tests.support.script import ACME, stamp


def halt_reason(desk):
    return eventually(lambda: desk.status().get("halt"), "the halt")["reason"]


def obey_permissions():
    """Run in a child before it starts. Root gives up the two capabilities with which it ignores a file's mode."""
    drop_from_bounding_set, dac_override, dac_read_search = 24, 1, 2
    for capability in (dac_override, dac_read_search) if os.geteuid() == 0 else ():
        assert ctypes.CDLL(None).prctl(drop_from_bounding_set, capability, 0, 0, 0) == 0


def fill_the_disk():
    """Run in a child before it starts. It can then create files, and put nothing in them."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))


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


def test_a_read_only_folder_halts_the_bot_and_a_deleted_trail_halts_it_and_is_rescued(desk):
    var, live = desk.folder / "var", desk.start(preexec_fn=obey_permissions).live()
    refusal = desk.run("halt", "--reason", "now", status=1, preexec_fn=fill_the_disk).stderr
    assert (f"run `kill {desk.process.pid}`" in refusal, list(var.glob("commands/*"))) == (True, [])

    for folder in (var, var / "commands"):
        folder.chmod(0o500)
    refusal = desk.run("halt", "--reason", "now", status=1, preexec_fn=obey_permissions).stderr
    assert ("NOT DELIVERED" in refusal, f"run `kill {desk.process.pid}`" in refusal) == (True, True)
    desk.cancel(desk.withdrawal(live))
    for folder in (var / "commands", var):
        folder.chmod(0o700)
    assert "so `halt` and `status` would not work" in halt_reason(desk)
    desk.run("resume", "--reason", "mended")

    desk.fill(desk.live(size=10))
    live = desk.live()
    (var / "trail.db").unlink()
    desk.request(valid=30)
    desk.withdrawal(live)
    eventually(lambda: not desk.rq.logged_on and not desk.tr.logged_on, "the logout")
    assert "trail.db was deleted or moved" in halt_reason(desk)
    eventually(lambda: "rescued-" in desk.log(), "the rescue")
    assert "must be stopped and started" in desk.run("resume", "--reason", "too soon", status=1).stderr
    assert (desk.stop(), desk.priced()[-1]) == (0, live)
    for path in var.glob("trail.db*"):
        path.unlink()
    next(var.glob("rescued-*-trail.db")).rename(var / "trail.db")
    assert [(line["id"], line["face"]) for line in desk.ask("positions")] == [(ACME, 10_000)]
    assert "halted" in desk.ask("status")["reasons"][1]


def test_a_replaced_trail_halts_the_bot_which_is_still_found_once_its_whole_folder_is_deleted(desk, empty_stores):
    var, backup = desk.folder / "var", (empty_stores / "trail.db").read_bytes()
    desk.fill(desk.start().live(size=10))
    live = desk.live()
    write_atomically(var / "trail.db", backup)
    desk.request(valid=30)
    desk.withdrawal(live)
    eventually(lambda: not desk.rq.logged_on and not desk.tr.logged_on, "the logout")
    assert "trail.db was replaced or overwritten" in halt_reason(desk)
    eventually(lambda: re.search(r"rescued-\w+-trail", desk.log()), "the rescue")
    assert (var / "trail.db").read_bytes() == backup
    rescued = next(var.glob("rescued-*-trail.db")).rename(desk.folder / "rescued.db")

    desk.process.send_signal(signal.SIGSTOP)  # Otherwise it may write its status while the folder is being deleted.
    shutil.rmtree(var)
    desk.process.send_signal(signal.SIGCONT)
    status = eventually(lambda: (found := running_status(var)) and found.pid and found, "the status")
    assert (status.pid, status.quoting, desk.ask("status")["running"]) == (desk.process.pid, False, True)
    assert "must be stopped and started" in desk.run("resume", "--reason", "too soon", status=1).stderr
    assert (desk.stop(), desk.priced()[-1]) == (0, live)
    rescued.rename(var / "trail.db")
    assert [(line["id"], line["face"]) for line in desk.ask("positions")] == [(ACME, 10_000)]


def test_a_file_cut_short_is_refused_escapes_reach_no_terminal_and_a_replaced_reference_store_halts(make_desk):
    desk, escapes = make_desk(), "\x1b]0;title\x07\x9b2J\u202e"
    var, whole = desk.folder / "var", desk.config.read_text()
    shutil.copy(var / "reference.db", desk.folder / "other.db")
    desk.start(umask=0)
    desk.config.write_text(whole[: whole.index("params")])
    eventually(lambda: "its end cut off" in str(desk.status()["warnings"]), "the refusal")
    os.truncate(desk.config, 1 << 32)
    eventually(lambda: "larger than the limit" in str(desk.status()["warnings"]), "the refusal")
    desk.config.write_text(f"{whole}{END_MARKER}\n")
    eventually(lambda: "refused" not in str(desk.status()["warnings"]), "the edit")
    desk.config.write_text(whole.replace('"live"', '"shadow"'))
    eventually(lambda: "lost its last line" in str(desk.status()["warnings"]), "the refusal")
    desk.config.write_text(whole := f"{whole}{END_MARKER}\n")

    desk.fill(desk.live(size=10))
    live = desk.live()
    (desk.folder / "other.db").replace(var / "reference.db")
    desk.withdrawal(live)
    assert "reference.db was replaced" in halt_reason(desk)
    desk.run("resume", "--reason", f"try {escapes}")
    assert desk.story(desk.request(valid=30))["reason"] == "halted"

    desk.config.write_text(whole.replace('"live"', json.dumps(escapes)) + f"\n{json.dumps(escapes)} = 1")
    refusal = desk.run("check", status=2).stderr
    eventually(lambda: "title" in str(desk.status()["warnings"]), "the refusal")
    shown = [refusal, desk.run("status", status=1).stdout]
    desk.config.write_text(whole)
    desk.stop()
    desk.run("audit", "export", "--out", export := desk.folder / "export.csv", umask=0)
    shown += [desk.log(), (var / "logs/rfobot.jsonl").read_text()]
    assert [("title" in text, set(text) & set("\x1b\x07\x9b\u202e")) for text in shown] == [(True, set())] * 4
    assert r"try \x1b]0;title\x07\x9b2J\u202e" in desk.log()
    assert ([path.stat().st_mode & 0o077 for path in (export, var / "bookings.csv")], open_to_others(var)) == (
        [0, 0],
        [],
    )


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
