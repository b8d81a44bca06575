import json

import pytest

from bot.config.imports import KINDS
from bot.live.inbox import SETTLE_SECONDS, Inbox
from bot.live.restricted_lists import WaitingRestrictedLists
from bot.model.errors import StoreBusy
from bot.model.inputs import RestrictionsWaiting
from bot.model.reference import Restriction
from bot.system.subprocesses import Interrupted, Subprocesses
from tests.support.script import ACME, NOTE


class InThisProcess:
    """Stands in for `Subprocesses` and makes the call in this process, which saves starting one."""

    def __init__(self, before=lambda: None):
        self.before = before

    def run(self, call, urgent=False):
        self.before()
        return call()


def marks(price):
    return f"id,price,as_of\n{ACME},{price},2026-01-05\n"


def open_inbox(bench, subprocesses=None):
    return Inbox(
        lambda: bench.settings, subprocesses or InThisProcess(), bench.alerts.append, lambda: bench.clock().steady
    )


def settle(bench, inbox):
    inbox.scan()
    bench.pause(SETTLE_SECONDS)
    inbox.scan()


def filed(folder):
    return sorted(path.name.split("-", 1)[1] for path in folder.iterdir())


def imported(bench):
    return [batch.file for batch in bench.reference.batches(after=1)]


@pytest.fixture
def folder(bench):
    open_inbox(bench)
    return bench.settings.data_dir / "inbox"


def test_a_file_is_imported_only_once_it_has_stopped_growing(bench, folder):
    inbox, file = open_inbox(bench), folder / "marks/close.csv"
    for length in (20, 30, None):
        file.write_text(marks(101)[:length])
        bench.pause(SETTLE_SECONDS)
        inbox.scan()
    bench.pause(SETTLE_SECONDS - 0.1)
    inbox.scan()
    assert imported(bench) == []
    bench.pause(0.1)
    inbox.scan()
    inbox.scan()
    assert (imported(bench), file.exists(), bench.alerts) == (["close.csv"], False, [])
    assert filed(folder / "done") == ["marks-close.csv", "marks-close.csv.result.json"]
    assert json.loads(next(folder.glob("done/*.json")).read_text())["loaded"] == 1


def test_bonds_go_before_marks_and_files_on_their_way_are_left_alone(bench, folder):
    for name in ("close.csv", ".hidden.csv", "upload.csv.part"):
        (folder / "marks" / name).write_text(marks(101))
    (folder / "bonds/terms.csv").write_text(f"id,product,coupon,maturity\n{ACME},corporate,6,2040-01-01\n")
    settle(bench, open_inbox(bench))
    assert imported(bench) == ["terms.csv", "close.csv"]


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("marks/x.csv", "The file has no date"),
        ("marks/x.csv", "put them under [import.NAME]"),
        ("marks/vendor/x.csv", "no profile [import.vendor]"),
        ("x.csv", f"Put it in one of: {', '.join(KINDS)}."),
    ],
)
def test_a_file_that_cannot_be_imported_goes_to_failed_with_the_reason_and_an_alert(bench, folder, name, reason):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text(f"id,price\n{ACME},101\n")
    settle(bench, open_inbox(bench))
    file, note = sorted((folder / "failed").iterdir())
    assert (file.read_text(), imported(bench)) == (f"id,price\n{ACME},101\n", [])
    assert reason in note.read_text()
    assert [reason in alert for alert in bench.alerts] == [True]


def test_skipped_rows_raise_an_alert(bench, folder):
    (folder / "marks/close.csv").write_text(marks(101) + "nonsense,1,2026-01-05\n")
    settle(bench, open_inbox(bench))
    assert bench.alerts == ["Imported marks/close.csv: 1 loaded, 1 skipped."]


def test_a_file_delivered_again_during_its_import_is_imported_too(bench, folder):
    file, again = folder / "marks/close.csv", [marks(102)]
    file.write_text(marks(101))
    inbox = open_inbox(bench, InThisProcess(lambda: again and file.write_text(again.pop())))
    settle(bench, inbox)
    settle(bench, inbox)
    assert [path.read_text() for path in sorted(folder.glob("done/*.csv"))] == [marks(101), marks(102)]


def test_an_import_cut_short_by_a_stop_is_done_at_the_next_start(bench, folder):
    (folder / "marks/close.csv").write_text(marks(101))
    (stopped := Subprocesses()).stop()
    with pytest.raises(Interrupted):
        settle(bench, open_inbox(bench, stopped))
    open_inbox(bench).scan()
    assert (imported(bench), filed(folder / "failed")) == (["close.csv"], [])


def test_every_kind_has_a_folder_and_a_folder_inside_it_names_a_profile(bench, folder):
    assert {path.name for path in folder.iterdir()} == {*KINDS, "done", "failed"}
    bench.edit(**{"import": {"vendor": {"as_of": "2026-01-05", "map": {"price": "Eval"}}}})
    (folder / "marks/vendor").mkdir()
    (folder / "marks/vendor/close.csv").write_text(f"id,Eval\n{ACME},101\n")
    settle(bench, open_inbox(bench))
    assert (imported(bench), bench.alerts, filed(folder / "done")[0]) == (["close.csv"], [], "marks-close.csv")


def test_a_file_waits_in_the_inbox_while_something_else_writes_to_the_store(bench, folder):
    def busy():
        raise StoreBusy("Something else is writing to the reference store.")

    (folder / "marks/close.csv").write_text(marks(101))
    settle(bench, open_inbox(bench, InThisProcess(busy)))
    assert (imported(bench), filed(folder / "failed"), len(bench.alerts)) == ([], [], 1)
    open_inbox(bench).scan()
    assert imported(bench) == ["close.csv"]


def open_lists(bench, subprocesses=None):
    def restrict(entries):
        bench.load()
        bench.step(RestrictionsWaiting(entries))

    subprocesses = subprocesses or InThisProcess()
    return WaitingRestrictedLists(lambda: bench.settings, subprocesses, bench.state.waiting_restrictions, restrict)


def restricted(bench):
    return [bond for bond in (ACME, NOTE) if bench.reason(bond=bond, size=1) == "restricted"]


def test_a_restricted_list_restricts_at_once_and_lifts_only_when_it_is_imported(bench, folder):
    bench.load(restrictions=[Restriction(NOTE)])
    live, lists = bench.live(), open_lists(bench)
    (folder / "restricted/list.csv").write_text(f"cusip\n{ACME[2:11]}\n")
    lists.scan()
    assert (len(bench.withdrawals(live)), restricted(bench)) == (1, [ACME, NOTE])
    bench.engine.commit()
    bench.restart()
    assert restricted(bench) == [ACME, NOTE]

    lists, seen = open_lists(bench), []
    settle(bench, open_inbox(bench, InThisProcess(lambda: lists.scan() or seen.append(restricted(bench)))))
    lists.scan()
    assert (seen, restricted(bench), bench.state.waiting_restrictions) == ([[ACME, NOTE]], [ACME], ())


@pytest.mark.parametrize(
    ("encoding", "copies", "processes"), [("ascii", 1, 0), ("utf-8-sig", 1, 0), ("utf-16", 1, 1), ("ascii", 8000, 1)]
)
def test_a_short_list_in_plain_text_waits_for_no_process(bench, folder, encoding, copies, processes):
    (folder / "restricted/list.csv").write_text("id\n" + f"{ACME}\n" * copies, encoding)
    started = []
    open_lists(bench, InThisProcess(lambda: started.append(True))).scan()
    assert (restricted(bench), len(started)) == ([ACME], processes)


def test_a_waiting_list_is_read_with_its_profile_and_counts_no_longer_once_it_is_taken_away(bench, folder):
    bench.edit(**{"import": {"legal": {"map": {"id": "Ref", "price": "Eval"}}}})
    (folder / "restricted/legal").mkdir()
    (file := folder / "restricted/legal/list.csv").write_text(f"Ref,Why\n{NOTE},deal\n")
    (folder / "restricted/damaged.csv").write_text(f"id\n{ACME}\n{ACME[:-1]}X\n")
    open_lists(bench).scan()
    assert restricted(bench) == [NOTE]
    file.unlink()
    open_lists(bench).scan()
    assert restricted(bench) == []
