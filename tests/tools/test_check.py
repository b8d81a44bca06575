from decimal import Decimal

import pytest

from bot.config.settings import Settings
from bot.control.command_folder import CommandFolder
from bot.model.commands import Halt
from bot.model.errors import UsageError
from bot.model.reference import Mark
from bot.plugins.sources import read_strategies
from bot.tools.check import examine
from tests.support.bench import BONDS, merged
from tests.support.script import ACME, NOTE

UNKNOWN_BOND = "US0378331005"
DAY = 86400


def check(bench, mode=0o600, **edits):
    bench.engine.commit()
    (config := bench.folder / "config.toml").touch()
    config.chmod(mode)
    bench.settings.data_dir.chmod(0o700)
    settings = Settings.model_validate(merged(bench.tables | {"data_dir": bench.folder / "var"}, edits))
    return examine(config, settings, read_strategies(settings, bench.folder), bench.clock())


def has(findings, words):
    return sum(words in finding for finding in findings) == 1


def test_fresh_data_is_ready_and_checking_writes_nothing(bench):
    bench.hold({ACME: 100_000})
    found, head = check(bench), bench.trail.head()
    assert (found.ok, found.problems, found.bonds, found.quotable) == (True, [], 4, 4)
    assert str(check(bench)).endswith("Ready to quote 4 of 4 bonds.")
    assert bench.trail.head() == head


def test_an_empty_store_is_a_problem(bench):
    found = check(bench, data_dir=bench.folder / "new")
    assert (found.ok, has(found.problems, "The store has no bonds")) == (False, True)


def test_stale_marks_are_a_problem_if_all_are_and_a_warning_if_some_are(bench):
    bench.pause(3 * DAY)
    assert has(check(bench).problems, '4 of 4 bonds are passed as "stale mark"')
    bench.reference.load(bench.now(), marks=[Mark(ACME, bench.now(), Decimal(100))])
    found = check(bench)
    assert (found.ok, has(found.warnings, '3 of 4 bonds are passed as "stale mark"')) == (True, True)


def test_a_held_mark_is_named_with_the_command_that_accepts_it(bench):
    bench.pause(1)
    with bench.reference.writing("jump.csv", bench.now) as batch:
        batch.add_marks([Mark(ACME, bench.now(), Decimal(50))], lambda *_: True)
    assert has(check(bench).warnings, f"rfobot marks accept {ACME}")


def test_a_halt_is_a_problem_even_while_it_waits_for_the_start_and_reduce_only_a_warning(bench):
    bench.command(Halt("thin market", reduce_only=True))
    assert has(check(bench).warnings, "reduce-only: thin market")
    CommandFolder(bench.settings.data_dir).post(Halt("lunch"))
    assert check(bench).problems == ["The bot is halted: lunch. `rfobot resume` ends that."]


def test_a_strategy_that_is_switched_off_is_a_problem_until_it_is_edited(bench):
    bench.use("raise ValueError")
    for _ in range(5):
        bench.request()
    assert has(check(bench).problems, '"own" is switched off')
    assert check(bench, strategy=[{"name": "own", "use": "spread"}]).ok


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ({"limits": {"max_quote_face": 0}}, "max_quote_face is 0"),
        ({"limits": {"max_live_quotes": 0}}, "max_live_quotes is 0"),
        ({"limits": {"min_quote_face": 300_000}}, "min_quote_face is over"),
        ({"limits": {"min_margin": 3}}, "min_margin is over"),
        ({"timing": {"send_margin_ms": 5000}}, "leaves no time"),
    ],
)
def test_settings_under_which_no_quote_fits_are_a_problem(bench, edits, words):
    assert has(check(bench, **edits).problems, words)


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ({"limits": {"max_gross_face": "off"}}, "max_gross_face"),
        ({"limits": {"min_margin": -0.1}}, "min_margin is negative"),
        ({"fair_value": {"benchmarks": [UNKNOWN_BOND]}}, f"{UNKNOWN_BOND} is not in the store"),
        ({"fair_value": {"benchmarks": [NOTE]}}, "The benchmarks have no feed"),
        ({"fair_value": {"sources": ["vendor"]}}, "fair_value.sources: vendor"),
        ({"venue": {"rq": "192.0.2.1:9001"}}, "venue.rq is not on loopback"),
        ({"monitor": {"metrics": "0.0.0.0:9100"}}, "monitor.metrics is not on loopback"),
        ({"mode": 0o666}, "Anybody may edit"),
        ({"mode": 0o644, "monitor": {"webhook": "http://localhost/x"}}, "Anybody may read"),
        ({"mode": 0o644, "monitor": {"notify": ["json://localhost/x"]}}, "Anybody may read"),
    ],
)
def test_settings_that_weaken_a_control_are_a_warning(bench, edits, words):
    found = check(bench, **edits)
    assert (found.ok, has(found.warnings, words), has(check(bench).warnings, words)) == (True, True, False)


def test_a_source_counts_as_loaded_even_if_its_bonds_are_past_those_examined(bench, monkeypatch):
    monkeypatch.setattr("bot.tools.check.MAX_BONDS_EXAMINED", 1)
    bench.reference.load(bench.now(), marks=[Mark(max(BONDS), bench.now(), Decimal(100), source="Vendor")])
    found = check(bench, fair_value={"sources": ["vendor"]})
    assert (found.bonds, has(found.warnings, "No mark comes from")) == (1, False)


def test_either_kind_of_destination_ends_the_warning_that_alerts_reach_only_the_log(bench):
    monitors = [{}, {"webhook": "http://localhost/x"}, {"notify": ["json://localhost/x"]}]
    assert [has(check(bench, monitor=each).warnings, "only the log") for each in monitors] == [True, False, False]


@pytest.mark.parametrize("venue", [{"tr": "127.0.0.1:1"}, {"tr": "LocalHost:01"}, {"md": "localhost:2"}], ids=str)
def test_two_sessions_on_one_address_are_refused(bench, venue):
    with pytest.raises(UsageError, match=rf"and venue\.{next(iter(venue))} have the same address"):
        check(bench, venue=venue)


def test_positions_that_the_limits_cannot_see_or_that_fill_one_are_warnings(bench):
    assert has(check(bench).warnings, "nothing to sell")
    unmarked = "US912828YV68"
    bench.load(bonds=[type(BONDS[NOTE])(unmarked, "treasury", 4, BONDS[NOTE].maturity)])
    bench.hold({UNKNOWN_BOND: 1000, unmarked: 1000, ACME: 1_000_000})
    warnings = check(bench).warnings
    assert has(warnings, f"no DV01, issuer, product or loss limit: {UNKNOWN_BOND}.")
    assert has(warnings, f"no usable mark count towards no loss limit: {unmarked}.")
    assert has(warnings, f"max_position_face is used up in {ACME}")
    assert not has(warnings, "nothing to sell")


def test_a_loss_past_a_new_limit_is_a_problem(bench):
    bench.fill(bench.live())
    bench.mark(ACME, 99)
    assert has(check(bench, limits={"max_daily_loss": 500}).problems, "loss of $753.50")


def test_a_damaged_trail_is_a_problem(bench):
    (bench.folder / "bad").mkdir()
    (bench.folder / "bad/trail.db").write_text("not a database" * 100)
    assert has(check(bench, data_dir=bench.folder / "bad").problems, "not a database")
