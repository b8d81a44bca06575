"""Two real bots with a data folder each, one PostgreSQL server and one venue."""

import copy
import signal
import urllib.request
from contextlib import closing
from types import SimpleNamespace

import pytest

from bot.config.settings import Settings
from bot.live.process import Bot
from bot.live.standby import Standby
from bot.model.errors import UsageError
from bot.practice.demo import free_ports
from tests.support.bench import SETTINGS
from tests.support.in_process import run_command
from tests.support.peer import TIMEOUT_SECONDS, eventually, toml
from tests.support.script import ACME, NOTE


def second_machine(desk, **settings):
    other = copy.copy(desk)
    other.folder, other.process = desk.folder / "other", None
    other.folder.mkdir()
    other.config = other.folder / "config.toml"
    other.edit(**settings)
    return other


def give(machine, *words):
    done = run_command([*words, "--config", str(machine.config)], catch_exceptions=False)
    return done.stdout


def gauges(port):
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics", timeout=TIMEOUT_SECONDS) as response:
        values = dict(
            line.split()
            for line in response.read().decode().splitlines()
            if line.startswith("rfobot_") and "{" not in line
        )
    return [float(values[f"rfobot_{name}"]) for name in ("leader", "standbys", "standby_missing")]


def test_a_standby_replaces_a_frozen_leader_and_hands_back_on_a_stop(server, make_desk):
    first_port, second_port = free_ports(2)
    first = make_desk(**server.tables, monitor={"metrics": f"127.0.0.1:{first_port}"}).start()
    second = second_machine(first, monitor={"metrics": f"127.0.0.1:{second_port}"}, limits={"max_price_gap": 3.0})
    with closing(second.start("--standby", quoting=False)):
        # Both bots tell of each other, and of a setting that differs until it is edited.
        difference = "differs from the leader, and a takeover would change limits.max_price_gap: 2.0 -> 3.0"
        eventually(lambda: difference in first.log() and difference in second.log(), "the warning")
        eventually(lambda: all(difference in str(each.status()["warnings"]) for each in (first, second)), "the status")
        second.edit(limits={"max_price_gap": 2.0})
        eventually(lambda: not first.status()["warnings"], "the end of the warning")
        assert [each.status()["role"] for each in (first, second)] == ["leader", "standby"]
        assert f"process {second.process.pid} " in first.status()["standbys"][0]
        assert f"process {first.process.pid} " in second.status()["leader"]
        assert (gauges(first_port), gauges(second_port)) == ([1, 1, 0], [0, 1, 0])

        # All so far is archived on the leader's machine, and the standby never has those files.
        assert first.ask("audit", "archive", "--before", "2999-01-01")["rows"]

        # A command that is given beside the standby reaches the leader.
        first.fill(first.live(size=10))
        live = first.live()
        assert give(second, "halt", "--reduce-only", "--reason", "from afar") == "Reduce-only.\n"
        assert second.status()["halt"]["reason"] == "from afar"
        first.cancel(first.withdrawal(live))
        assert give(second, "resume", "--reason", "from afar") == "Resumed.\n"
        give(second, "adjust", "block", "--id", NOTE, "--for", "1h", "--reason", "news")

        # The leader freezes with a quote live and a request unread, and the venue fills the quote and drops it.
        live = first.live()
        first.process.send_signal(signal.SIGSTOP)
        unread = first.request(valid=60)
        first.fill(live, 40)
        first.rq.cut()
        first.tr.cut()
        first.cancel(first.withdrawal(live))
        eventually(lambda: second.status()["quoting"], "the takeover")
        first.process.send_signal(signal.SIGCONT)
        assert first.process.wait(TIMEOUT_SECONDS) == 1
        assert f"Another bot has taken over: process {second.process.pid} " in first.log()
        assert not first.priced(unread)
        assert [each["reason"] for each in second.status()["adjustments"]] == ["news"]
        first.fill(first.live(size=5))
        eventually(lambda: "There is no standby" in second.log(), "the alert")
        assert gauges(second_port) == [1, 0, 1]

        # A machine with no bot reaches the leader too, and its halt outlasts a handover with exact numbers.
        assert first.ask("status")["reasons"] == ["not running on this machine; the leader is quoting"]
        assert give(first, "halt", "--reason", "the upgrade") == "Halted.\n"
        first.start("--standby", quoting=False)
        eventually(lambda: second.status()["standbys"], "the new standby")
        assert second.stop() == 0
        eventually(lambda: first.status()["reasons"] == ["halted: the upgrade"], "the handover")
        logout, logon = [int(each[34]) for each in first.rq.received if each[35] in ("5", "A")][-2:]
        assert logon == logout + 1
        give(second, "resume", "--reason", "upgraded")
        first.live()

        # After a kill, the other machine's numbers are past all that the venue has seen.
        first.stop(signal.SIGKILL)
        assert int(give(second, "sequence", "rq").split()[-1].rstrip(".")) >= first.rq.expected
        give(second, "sequence", "rq", "--outbound", "7", "--reason", "the venue has reset")
        assert give(first, "sequence", "rq").endswith("will send 7.\n")

    assert server.sql("trail", "SELECT id, face FROM trades ORDER BY number") == [(ACME, n * 1000) for n in (10, 40, 5)]
    assert (first.folder / "var/bookings.csv").read_text() == (second.folder / "var/bookings.csv").read_text()
    assert first.ask("audit", "replay")["ok"]


def test_a_standby_on_sqlite_is_refused_and_told_how_to_move(tmp_path):
    (config := tmp_path / "config.toml").write_text(toml(SETTINGS))
    with pytest.raises(UsageError, match=r"needs PostgreSQL.*rfobot store move"), Bot(config, standby=True):
        pass
    assert list(tmp_path.iterdir()) == [config]


def test_a_standby_does_not_lead_on_an_empty_database_which_is_more_likely_a_wrong_address(server):
    settings = Settings.model_validate(SETTINGS | server.tables | {"data_dir": server.data_dir})
    loader, loaded = SimpleNamespace(edited=lambda: False), SimpleNamespace(settings=settings)
    with closing(Standby(loader, loaded)) as standby, pytest.raises(UsageError, match="The database is empty"):
        standby.wait_to_lead(lambda: False, print)
