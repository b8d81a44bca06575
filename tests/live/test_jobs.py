from datetime import UTC, date, datetime, time, timedelta

import pytest

from bot.bonds.calendar import NEW_YORK
from bot.live.jobs import DailyTrigger, Jobs
from tests.support.peer import eventually


def test_jobs_on_an_interval_go_on_when_the_wall_clock_steps_back(monkeypatch):
    class AnHourBack(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) - timedelta(hours=1)

    runs, jobs = [], Jobs(print)
    jobs.every(0.01, "tick", lambda: runs.append("tick"))
    for module in ("apscheduler.schedulers.base", "bot.live.jobs"):  # APScheduler cannot be handed a clock.
        monkeypatch.setattr(f"{module}.datetime", AnHourBack)
    jobs.start()
    eventually(lambda: runs.count("tick") > 10)
    jobs.stop()
    assert set(runs) == {"tick"}


def test_a_job_added_after_the_start_runs_and_stopping_does_not_wait_for_one_that_is_not_due():
    runs, jobs = [], Jobs(print)
    jobs.every(3600, "never", lambda: runs.append("never"))
    jobs.start()
    jobs.every(0.01, "late", lambda: runs.append("late"))
    eventually(lambda: runs)
    jobs.stop()
    jobs.stop()
    assert set(runs) == {"late"}


@pytest.mark.parametrize("at", ["00:00", "00:59", "01:00", "01:30", "02:00", "02:30", "03:00", "17:30", "23:59"])
def test_a_daily_job_is_due_exactly_once_on_each_day_of_a_year(at):
    trigger, fired = DailyTrigger(time.fromisoformat(at)), []
    due = datetime(2026, 12, 31, 23, 59, 30, tzinfo=NEW_YORK).astimezone(UTC)
    for _ in range(365):
        due = trigger.get_next_fire_time(due, due)
        fired.append(due.astimezone(NEW_YORK))
    assert [each.date() for each in fired] == [date(2027, 1, 1) + timedelta(days) for days in range(365)]
    moved = [f"{each:%F %H}" for each in fired if f"{each:%H:%M}" != at]
    assert moved == (["2027-03-14 03"] if at.startswith("02") else [])


def test_a_daily_job_also_runs_at_the_start_and_one_that_keeps_failing_is_reported_once():
    reports, runs = [], []
    jobs = Jobs(reports.append)
    jobs.daily(time(17, 30), "end the day", lambda: runs.append("daily"))
    jobs.every(0.01, "divide", lambda: runs.append("divide") or 1 / 0)
    jobs.start()
    eventually(lambda: "daily" in runs and runs.count("divide") > 3)
    jobs.stop()
    assert reports == ["The job 'divide' failed: division by zero"]
