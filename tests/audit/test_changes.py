from datetime import timedelta

from bot.audit.changes import changes
from bot.model.commands import Halt, Resume
from bot.model.reference import Restriction
from bot.system.users import user_name
from tests.support.bench import START
from tests.support.script import ACME


def test_each_change_of_a_period_has_its_author_its_reason_and_its_old_and_new_values(bench):
    bench.hold({ACME: 100_000})
    bench.load(restrictions=[Restriction(issuer="Old")], file="monday.csv")
    for step in (
        lambda: bench.edit(limits={"max_quote_face": 300_000, "group": [{"by": "state", "max_face": 5}]}),
        lambda: bench.command(Halt("payrolls")),
        lambda: bench.command(Halt("again", reduce_only=True)),  # This one is refused.
        lambda: bench.command(Resume("calm")),
        lambda: bench.hold({ACME: 50_000}),
        lambda: bench.load(restrictions=[Restriction(issuer="New")], file="tuesday.csv"),
        lambda: bench.adjust("block", seconds=5, issuer="Acme"),
        bench.engine.commit,
        bench.restart,
    ):
        bench.pause(10)
        step()
    bench.engine.commit()
    found = changes(bench.trail, bench.reference, START + timedelta(seconds=5), None)
    block = "blocks issuer Acme until 2027-01-12 10:01:15 EST"
    assert [(each.what, each.old, each.new, each.reason) for each in found[:-1]] == [
        ("limits.max_quote_face", 250_000, 300_000, None),
        ("limits.group.state.max_face", None, 5, None),
        ("quoting", "on", "halted", "payrolls"),
        ("quoting", "halted", "on", "calm"),
        ("positions", "positions.csv: 1 rows", "positions.csv: 1 rows", None),
        ("restricted", "monday.csv: 1 rows, batch 2", "tuesday.csv: 1 rows, batch 3", None),
        ("adjustment 1", None, block, "news"),
        ("adjustment 1 lapsed", block, None, None),
    ]
    assert [each.by for each in (*found[:5], *found[6:])] == [*["tester"] * 6, "the bot", None]
    assert [note for each in found for note in each.notes] == [
        "This loosens a limit",
        f"{ACME}: our own count was 100,000, and the file makes it 50,000",
        "Restricts New",
        "Releases Old",
    ]
    assert " ".join(str(found[2]).split()) == "2027-01-12 10:00:20 EST halt quoting: on -> halted by tester: payrolls"


def test_an_import_names_its_user_as_a_command_does_whatever_the_environment_says(bench, monkeypatch):
    monkeypatch.setenv("LOGNAME", "somebody else")
    monkeypatch.setenv("SUDO_USER", "trader")
    bench.mark(ACME, 100.5)
    assert changes(bench.trail, bench.reference, None, None)[-1].by == user_name()
