"""`rfobot adjust` and `rfobot audit changes`, on a bot that is not running."""

import json
import shutil
from datetime import UTC, datetime, timedelta

import pytest

from bot.model.errors import Failure
from bot.tools.adjust import end_of
from tests.support.bench import SETTINGS, START
from tests.support.in_process import run_command
from tests.support.peer import toml
from tests.support.script import ACME, ACME_LONG, TOWN

HOUR = "--for", "1h", "--reason", "news"


@pytest.fixture
def run(tmp_path, empty_stores):
    """Runs a command in this process, on a store with three bonds, and gives what it printed."""
    shutil.copytree(empty_stores, tmp_path / "var")
    (config := tmp_path / "config.toml").write_text(toml(SETTINGS))
    year = datetime.now(UTC).year
    (tmp_path / "bonds.csv").write_text(
        "id,product,coupon,maturity,calls,issuer,state,price\n"
        f"{ACME},corporate,5,{year + 6}-06-15,none,Acme Corp,,100\n"
        f"{ACME_LONG},corporate,5,{year + 20}-06-15,none,ACME CORP,,\n"
        f"{TOWN},municipal,4,{year + 9}-07-01,,Town,IL,100\n"
    )

    def invoke(*words, typed=None):
        done = run_command([*map(str, words), "--config", str(config)], typed, catch_exceptions=False)
        assert done.exit_code == 0 or words[0] == "status", done.output
        return json.loads(done.stdout) if "--json" in words else done.stdout

    invoke("import", "bonds", tmp_path / "bonds.csv", "--as-of", "now")
    return invoke


@pytest.mark.parametrize(
    ("span", "until", "hours"),
    [
        ("90m", None, 1.5),
        ("3600", None, 1),
        (None, "15:30", 5.5),
        (None, "2027-01-12", 14),
        (None, "2027-01-12T16Z", 1),
    ],
)
def test_an_end_is_a_span_or_a_time_in_new_york(span, until, hours):
    assert end_of(span, until, START) == START + timedelta(hours=hours)


@pytest.mark.slow
def test_bad_input_gets_its_cause_and_its_cure_and_changes_nothing(run):
    for words, message in [
        (("block", "--issuer", "Acme", *HOUR), 'has the issuer "Acme". Did you mean "A'),
        (("block", "--state", "ZZ", *HOUR), 'such as "IL"'),
        (("block", "--sector", "Energy", *HOUR), "No bond has any sector"),
        (("block", "--id", "US0378331005", *HOUR), "no bond US0378331005"),
        (("block", "--product", "equity", *HOUR), "--product = 'equity' is wrong"),
        (("block", "--state", "IL", "--issuer", "acme corp", *HOUR), "No outstanding bond in the store has issuer"),
        (("block", "--min-years", "25", *HOUR), "No outstanding bond"),
        (("block", "--max-years", "nan", *HOUR), "--max-years = nan is wrong"),
        (("block", "--min-face", "9", "--max-face", "8", *HOUR), "No request has a size"),
        (("block", "--reason", "news"), "one end"),
        (("block", "--until", "23:59", *HOUR), "one end"),
        (("block", "--until", "2020-01-01", "--reason", "news"), "is in the past"),
        (("block", "--until", "25:00", "--reason", "news"), "--until is not a time"),
        (("block", "--for", "soon", "--reason", "news"), "--for is not a span"),
        (("block", "--for", "0s", "--reason", "news"), "is in the past"),
        (("block", "--for", "1h", "--reason", " "), "Say why"),
        (("widen", *HOUR), "either --bp or --points"),
        (("widen", "--bp", "-5", *HOUR), "never tightens"),
        (("widen", "--points", "nan", *HOUR), "must be above 0"),
        (("price", ACME, *HOUR), "either --price or --yield"),
        (("price", ACME, "--price", "0", *HOUR), "not a bond's price"),
        (("price", ACME, "--yield", "inf", *HOUR), "not a bond's price"),
        (("price", TOWN, "--yield", "4", *HOUR), 'passed as "unknown calls"'),
        (("price", ACME, "--price", "9.95", *HOUR), "Nothing has changed"),
        (("price", ACME_LONG, "--price", "9.95", *HOUR), "Nothing has changed"),
    ]:
        with pytest.raises(Failure, match=message):
            run("adjust", *words)
    assert run("audit", "export") == ""


@pytest.mark.slow
def test_adjustments_are_made_listed_shown_cleared_and_audited(run):
    assert "It covers 2 bonds." in run("adjust", "block", "--issuer", "acme corp", *HOUR)
    run("adjust", "widen", "--state", "il", "--side", "bid", "--bp", "10", "--for", "2h", "--reason", "=cut\x1b[2J")
    assert "The last fair value was 100.000." in run("adjust", "price", ACME[2:11], "--price", "99", *HOUR)
    assert "It replaces adjustment 3." in run("adjust", "price", ACME, "--price", "90", *HOUR, typed="y\n")
    run("adjust", "price", ACME, "--price", "89", *HOUR)  # This is near the override that is in force.
    run("adjust", "price", ACME_LONG, "--yield", "5", *HOUR)
    run("adjust", "clear", 1, "--reason", "over")
    listed = run("adjust", "list", "--json")
    assert [(each["number"], each["kind"]) for each in listed] == [(2, "widen"), (5, "price"), (6, "price")]
    assert (listed[0]["when"], listed[0]["reason"]) == ({"state": ["IL"], "side": "bid"}, "=cut\\x1b[2J")
    assert run("status", "--json")["adjustments"] == run("watch", "--json")["adjustments"] == listed
    for command in (("adjust", "list"), ("status",), ("watch",), ("audit", "changes")):
        assert "widens state IL and side bid by 10 bp" in run(*command)
    shown = run("bond", ACME, "--json")
    assert (shown["fair"]["price"], shown["fair"]["basis"], shown["adjustments"]) == (89, "override", listed[1:2])
    assert "widens state IL" in run("bond", TOWN)
    changes = {each["what"]: each for each in run("audit", "changes", "--json")}
    assert (changes["adjustment 4"]["old"], changes["adjustment 1 cleared"]["reason"]) == ("fair value 99", "over")
    assert changes["adjustment 4"]["new"].startswith(f"values {ACME} at 90 until")
    assert run("audit", "replay", "--json")["ok"]
