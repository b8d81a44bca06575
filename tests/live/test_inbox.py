"""The jobs: the inbox, the end of day, and the processes that do their work."""

import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, time, timedelta
from functools import partial

import pytest

from bot.live.end_of_day import EndOfDay
from bot.live.inbox import STILL_SECONDS, Inbox
from bot.live.jobs import DailyTrigger, Jobs
from bot.model.commands import Halt, Resume
from bot.model.errors import Failure
from bot.model.inputs import TimerFired
from bot.system.subprocesses import Interrupted, Subprocesses
from tests.support.peer import eventually
from tests.support.script import ACME

HOUR = 3600


class Here:
    """Runs errands in this process, which saves starting one."""

    def __init__(self, before=lambda: None):
        self.before = before

    def run(self, call):
        self.before()
        return call()


def marks(price):
    return f"id,price,as_of\n{ACME},{price},2026-01-05\n"


def open_inbox(bench, subprocesses=None):
    return Inbox(lambda: bench.settings, subprocesses or Here(), bench.alerts.append, lambda: bench.clock().steady)


def settle(bench, inbox):
    inbox.scan()
    bench.pause(STILL_SECONDS)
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
        bench.pause(STILL_SECONDS)
        inbox.scan()
    bench.pause(STILL_SECONDS - 0.1)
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
    ("name", "reason"), [("marks/x.csv", "The file has no date"), ("x.csv", "Put it in one of: bonds, restricted")]
)
def test_a_file_that_cannot_be_imported_goes_to_failed_with_the_reason_and_an_alert(bench, folder, name, reason):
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
    inbox = open_inbox(bench, Here(lambda: again and file.write_text(again.pop())))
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


def test_an_errand_runs_in_another_process_and_its_death_is_a_failure():
    assert Subprocesses().run(os.getppid) == os.getpid()
    with pytest.raises(Failure, match="ended with status -9"):
        Subprocesses().run(partial(signal.raise_signal, signal.SIGKILL))
    with pytest.raises(Failure, match="ValueError: invalid literal"):
        Subprocesses().run(partial(int, "x"))


def test_stopping_ends_an_errand_that_is_under_way(tmp_path):
    subprocesses = Subprocesses()
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as threads:
        errand = threads.submit(subprocesses.run, pipe.read_bytes)
        with pipe.open("wb"):
            subprocesses.stop()
            assert isinstance(errand.exception(), Interrupted)


def end_days(bench, job=None):
    bench.engine.commit()
    job = job or EndOfDay(
        bench.settings, bench.trail, bench.state.day_ended, Here(), lambda events: bench.step(*events), bench.clock
    )
    job.run()
    return job


def summaries(bench):
    return {path.stem: json.loads(path.read_text()) for path in sorted(bench.settings.data_dir.glob("days/*"))}


def test_the_end_of_day_comes_at_its_time_in_new_york_and_only_once(bench):
    bench.correct(bench.fill(bench.live()), 60, "99.5")
    bench.request(size=900)
    bench.command(Halt("lunch"))
    bench.command(Resume("back"))
    bench.wait(7.5 * HOUR - 1)
    job = end_days(bench)
    assert summaries(bench) == {}
    row, head = bench.trail.head()
    bench.wait(1)
    end_days(bench, job)
    end_days(bench, job)
    end_days(bench)
    counts = {"rfos": 2, "quoted": 1, "passes": {"max_quote_face": 1}, "fills": 1, "corrections": 1, "busts": 0}
    counts |= {"bought": 60_000, "sold": 0, "halts": 1, "alerts": 1}
    assert summaries(bench) == {"2027-01-12": {"day": "2027-01-12", **counts, "row": row, "head": head}}
    assert [head in alert.text for alert in bench.alerts if alert.topic == "end of day"] == [True]
    assert bench.trail.verify(head)[0] > row


def test_days_missed_while_down_are_ended_at_the_start_and_an_evening_counts_with_the_next_day(bench):
    bench.request(size=900)
    bench.wait(9 * HOUR)
    bench.request(size=900)
    bench.request(size=900)
    bench.wait(5 * 24 * HOUR)
    bench.step(TimerFired())
    end_days(bench)
    assert {day: summary["rfos"] for day, summary in summaries(bench).items()} == {"2027-01-12": 1, "2027-01-13": 2}


@pytest.mark.parametrize("at", ["00:30", "01:30", "02:30"])
@pytest.mark.parametrize("saturday", [date(2027, 3, 13), date(2027, 11, 6)], ids=["spring", "autumn"])
def test_each_night_ends_one_day_when_daylight_saving_starts_or_ends(make_bench, saturday, at):
    bench = make_bench(start=datetime.combine(saturday, time(17), UTC), monitor={"end_of_day": at})
    job = end_days(bench)
    for days in (1, 2, 3):
        bench.step(TimerFired())
        bench.pause((DailyTrigger(job.at).get_next_fire_time(None, bench.now()) - bench.now()).total_seconds())
        end_days(bench, job)
        assert list(summaries(bench))[days - 1 :] == [str(saturday + timedelta(days))]


def test_a_daily_job_also_runs_at_the_start_and_one_that_keeps_failing_is_reported_once():
    reports, runs = [], []
    jobs = Jobs(reports.append)
    jobs.daily(time(17, 30), "end the day", lambda: runs.append("daily"))
    jobs.every(0.01, "divide", lambda: runs.append("divide") or 1 / 0)
    jobs.start()
    eventually(lambda: "daily" in runs and runs.count("divide") > 3)
    jobs.stop()
    assert reports == ["The job 'divide' failed: division by zero"]
