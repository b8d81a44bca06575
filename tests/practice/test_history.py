import json
from datetime import date

import pytest

from bot.practice.history import business_days, record_history
from tests.support.peer import rfobot


def test_a_recorded_day_gives_a_new_user_something_to_backtest_and_is_never_written_over(tmp_path):
    history = json.loads(rfobot("simulate", "--days", 1, "--record", tmp_path, "--json").stdout)
    found = json.loads(rfobot("report", "--json", cwd=tmp_path).stdout)
    assert found["rfos"] == history["rfos"] > found["quoted"] > found["fills"] > 20
    assert "Simulated data" in (tmp_path / "report.html").read_text()
    assert "has settings or a store already" in rfobot("simulate", "--days", 1, "--record", tmp_path, status=2).stderr


def test_a_recording_that_is_interrupted_leaves_nothing(tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        record_history(tmp_path, days=2, seed=1, progress=interrupt)
    assert list(tmp_path.iterdir()) == []


def test_the_days_leave_out_weekends_and_holidays():
    assert business_days(3, before=date(2026, 12, 29)) == [date(2026, 12, day) for day in (23, 24, 28)]
