"""The installed command, facing a venue that shares no code with it."""

import json
import signal
from datetime import datetime, timedelta

import psutil

from tests.support.bench import strategy_source
from tests.support.peer import eventually, restrict_during_an_import
from tests.support.script import ACME, BID, NOTE, OFFER, stamp, terms


def positions(desk):
    return {line["id"]: line["face"] for line in desk.ask("positions")}


def test_the_venue_sees_the_right_bid_offer_withdrawal_and_silence(desk):
    (desk.folder / "positions.csv").write_text(f"id,face\n{NOTE},50000\n")
    desk.run("import", "positions", desk.folder / "positions.csv")
    desk.start()
    late = desk.request(valid=-1)
    assert terms(desk.live(OFFER, 50, NOTE)) == (OFFER, "100.250", "50")
    expiry = desk.now() + timedelta(seconds=3)
    bid = desk.live(BID, 100, tags={126: stamp(expiry)})
    assert terms(bid) == (BID, "99.750", "100")
    assert desk.withdrawal(bid)["at"] >= expiry - timedelta(milliseconds=2)
    assert (desk.priced(late), desk.story(late)["reason"]) == ([], "window closed")


def test_bad_requests_are_passed_by_name_without_a_reject_or_a_logout(desk):
    desk.start()
    odd = [{9999: "x", 20001: "y"}, {58: "café".encode("latin-1")}]
    bad = [{48: "US0378331005"}, {48: "US0378331006"}, {54: 7}, {38: 0}, {38: "lots"}, {62: "never"}]
    passed = [desk.request(valid=20, tags=tags) for tags in bad]
    quotes = [desk.quote(tags=tags) for tags in odd]
    desk.request(valid=20, tags={131: quotes[0][131]})
    quotes.append(desk.quote())
    rows = [json.loads(line) for line in desk.run("audit", "export").stdout.splitlines()]
    assert [(row["rfo"], row["payload"]["reason"]) for row in rows if row["kind"] == "passed"] == [
        *zip(
            passed, ["unknown bond", "bad identifier", "bad side", "bad size", "bad size", "bad deadline"], strict=True
        ),
        (quotes[0][131], "repeated request"),
    ]
    assert (desk.priced(), desk.rq.logons) == (quotes, 1)
    assert not {message[35] for message in desk.rq.received} & {"3", "j", "5"}


def test_sigterm_withdraws_logs_out_and_exits_zero_and_numbers_carry_on(make_desk):
    desk = make_desk(sessions=("rq", "tr", "dc")).start()
    quote = desk.live()
    desk.process.send_signal(signal.SIGTERM)
    desk.cancel(desk.withdrawal(quote))
    assert desk.process.wait(30) == 0
    assert [len(session.of_type("5")) for session in desk.sessions.values()] == [1, 1, 1]
    desk.start()
    assert desk.quote()[117] != quote[117]
    numbers = [int(message[34]) for message in desk.rq.received if 43 not in message]
    assert numbers == sorted(set(numbers))
    assert not any(141 in logon for logon in desk.rq.of_type("A"))
    assert desk.stop(signal.SIGINT) == 0


def test_after_kill_9_the_fills_of_the_meantime_are_booked_once_and_old_quotes_are_withdrawn(make_desk):
    desk = make_desk(sessions=("rq", "tr", "dc")).start()
    first, second = desk.live(), desk.live(bond=NOTE)
    fill = desk.fill(first, 40)
    desk.stop(signal.SIGKILL)
    desk.tell("dc", "8", fill)
    desk.fill(first, 60, 100, session="tr")
    desk.ticket(first, 100)
    missed = desk.request(valid=60)
    desk.start()
    desk.withdrawal(second)
    assert (positions(desk), len(desk.ask("trades"))) == ({ACME: 100_000}, 2)
    assert (desk.story(missed)["reason"], desk.priced()) == ("resent request", [first, second])
    desk.run("audit", "replay")


def test_when_rq_drops_under_a_quote_tr_logs_out_both_come_back_and_the_quote_is_never_resent(desk):
    quote = desk.start().live()
    desk.rq.cut()
    eventually(lambda: desk.tr.logons == 2, "TR's return")
    assert len(desk.tr.of_type("5")) == 1
    desk.reject(desk.withdrawal(quote), "Unknown quote")
    eventually(lambda: desk.status()["quoting"] and not desk.status()["live_quotes"])
    desk.rq.send("2", [(7, 1), (16, 0)])
    eventually(lambda: desk.rq.of_type("4"), "the gap fill")
    assert desk.priced() == [quote]


def test_halt_works_with_a_broken_file_outlasts_kill_9_and_keeps_a_second_bot_out(desk):
    quote = desk.start().live()
    assert "Another bot is running" in desk.run("run", status=1).stderr
    desk.config.write_text("mode = [")
    desk.run("halt", "--reason", "fat finger")
    assert len(desk.withdrawals(quote)) == 1
    desk.stop(signal.SIGKILL)
    desk.edit()
    desk.start(quoting=False)
    eventually(lambda: desk.status()["reasons"] == ["halted: fat finger"], "a halted start")
    assert desk.run("status", status=1).stdout.startswith("Not quoting.\n  halted: fat finger\n  since ")
    desk.run("resume", "--reason", "checked")
    assert desk.run("status").stdout.startswith("Quoting.")
    desk.stop(signal.SIGKILL)
    desk.config.write_text("mode = [")
    assert "halted when it starts" in desk.run("halt", "--reason", "overnight").stdout
    desk.edit()
    assert desk.ask("status")["reasons"] == ["not running", "halted: overnight"]


def test_cancel_all_is_sent_only_after_a_yes(desk):
    desk.start()
    refused = desk.run("halt", "--cancel-all", "--reason", "runaway", input="n\n", status=1)
    assert ("switches the account off" in refused.stderr, desk.status()["quoting"]) == (True, False)
    assert refused.stderr.endswith("Cancel All was not sent. The bot stays halted.\n")
    desk.run("halt", "--cancel-all", "--reason", "runaway", input="y\n")
    assert [message[298] for message in eventually(lambda: desk.tr.of_type("Z"))] == ["4"]


def test_a_strategy_that_hangs_spins_exits_or_takes_too_much_memory_costs_that_rfo_alone(make_desk, tmp_path):
    troubles = "{1: lambda: time.sleep(99), 2: lambda: sum(range(10**12)), 3: lambda: os._exit(0), 4: sys.exit}"
    troubles += " | {5: lambda: [b'x' * (99 << 20), time.sleep(99)]}"
    (tmp_path / "own.py").write_text(strategy_source(f"({troubles}).get(rfo.face // 1000, int)(); return Quote(99)"))
    timing = {"strategy_ms": 1000, "strategy_memory_mb": 64}
    desk = make_desk(strategy=[{"name": "own", "use": "own.py:Own"}], timing=timing).start()
    expiring = desk.live(tags={126: stamp(desk.now() + timedelta(seconds=2))})
    failed = [desk.request(size=size, valid=30) for size in (1, 2, 3, 4)]
    good = desk.quote(valid=30)
    assert desk.withdrawal(expiring)["at"] < good["at"]
    assert [desk.story(rfo)["reason"] for rfo in failed] == ["strategy timed out"] * 2 + ["strategy failed"] * 2
    assert desk.story(desk.request(size=5, valid=30))["detail"] == "it took over 64 MB"
    eventually(lambda: "raise timing.strategy_memory_mb" in desk.log(), "the alert")
    desk.run("audit", "replay")


def test_edits_take_effect_without_a_logout_however_they_are_saved_and_the_run_replays(make_desk, tmp_path):
    (tmp_path / "own.py").write_text(strategy_source("return Quote(99)"))
    desk = make_desk(strategy=[{"name": "own", "use": "own.py:Own"}]).start()
    large, original = desk.live(size=200), desk.config.read_text()

    def in_force(version):
        eventually(lambda: desk.status()["settings_version"] == version, f"version {version}")

    (tmp_path / "draft").write_text(original.replace("250000", "150000"))
    (tmp_path / "draft").replace(desk.config)
    desk.cancel(desk.withdrawal(large))
    (tmp_path / "own.py").write_text(strategy_source("return Quote(99.5)"))
    in_force(3)
    live = desk.live()
    assert terms(live)[1] == "99.500"
    (tmp_path / "shadow.toml").write_text(original.replace('"live"', '"shadow"').replace("SHERWOOD", "OTHER"))
    (tmp_path / "link").symlink_to(tmp_path / "shadow.toml")
    (tmp_path / "link").replace(desk.config)
    desk.cancel(desk.withdrawal(live))
    in_force(4)
    assert desk.status()["pending_restart"] == ["venue.comp_id"]
    assert (desk.story(desk.request(valid=20))["shadow"], len(desk.priced()), desk.rq.logons) == (True, 2, 1)
    desk.stop()
    desk.run("audit", "replay")


def test_a_bad_edit_leaves_the_old_settings_in_force_and_says_what_is_wrong_and_new_params_start_no_process(make_desk):
    desk = make_desk(limits={"max_dv01": 5000}, timing={"strategy_ms": 4000}).start()
    original, workers = desk.config.read_text(), psutil.Process(desk.process.pid).children()
    for edited, says in [
        (
            original.replace("max_dv01", "max_dvo1"),
            "line 14: limits.max_dvo1 is not a known key. Did you mean max_dv01?",
        ),
        (original.replace("max_dv01 = 5000", ""), 'write max_dv01 = "off"'),
        (original.replace("margin =", "margn ="), "Did you mean margin?"),
    ]:
        desk.config.write_text(edited)
        eventually(lambda says=says: says in str(desk.status()["warnings"]), says)
        assert says in eventually(lambda says=says: says in desk.log() and desk.log())
    assert (terms(desk.quote())[1], desk.status()["settings_version"]) == ("99.750", 1)
    desk.config.write_text(original.replace("5000\n", '"off"\n').replace("0.25", "0.5"))
    eventually(lambda: desk.status()["settings_version"] == 2 and not desk.status()["warnings"])
    assert (terms(desk.quote())[1], psutil.Process(desk.process.pid).children()) == ("99.500", workers)


def test_an_import_reaches_a_running_bot_by_its_next_request_and_holds_up_no_restricted_list(desk):
    desk.start()
    (desk.folder / "marks.csv").write_text(f"id,price\n{ACME},101\n")
    desk.run("import", "marks", desk.folder / "marks.csv", "--as-of", "now")
    story = desk.story(desk.quote()[117])
    assert (story["price"], story["batch"]) == (100.75, 2)
    assert datetime.fromisoformat(story["fair"]["as_of"]) <= desk.now()
    restrict_during_an_import(desk, (desk.folder / "var", None), desk.live(bond=NOTE), NOTE)
