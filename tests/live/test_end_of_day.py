import json
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from types import SimpleNamespace

import pytest

from bot.bonds.calendar import close_of
from bot.live.end_of_day import EndOfDay
from bot.live.jobs import DailyTrigger
from bot.model.commands import Halt, Resume
from bot.model.inputs import TimerFired
from bot.model.reference import Mark
from tests.support.script import ACME

HOUR = 3600
IN_THIS_PROCESS = SimpleNamespace(run=lambda call: call())


def end_days(bench, job=None):
    bench.engine.commit()
    job = job or EndOfDay(bench.settings, bench.trail, bench.state.day_ended, IN_THIS_PROCESS, bench.step, bench.clock)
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


def test_the_day_leaves_its_profit_and_risk_and_the_next_day_counts_its_late_closing_marks(bench):
    def read(name):
        return json.loads((bench.settings.data_dir / "accounts" / f"2027-01-{name}.json").read_text())

    bench.fill(bench.live())
    bench.wait(7.5 * HOUR)
    job = end_days(bench)
    assert (read("12-pnl")["total"], read("12-risk")["groups"][0]["face"]) == (246.5, 100_000)
    bench.pause(24 * HOUR - 60)
    bench.load(marks=[Mark(ACME, close_of(date(2027, 1, 12)), Decimal(99), closing=True)])
    bench.pause(60)
    end_days(bench, job)
    assert (read("12-pnl")["total"], read("13-pnl")["parts"]["credit"]) == (-753.5, 0)
