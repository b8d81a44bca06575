from datetime import date

import pytest

from bot.model.errors import UsageError
from bot.practice.history import business_days, record_history
from tests.practice.commands import json_of, output_of


@pytest.mark.slow
def test_a_recorded_day_gives_a_new_user_something_to_backtest_and_is_never_written_over(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    history = json_of("simulate", "--days", 1, "--record", tmp_path)
    found = json_of("report")
    assert found["rfos"] == history["rfos"] > found["quoted"] > found["fills"] > 20
    assert "Simulated data" in (tmp_path / "report.html").read_text()
    with pytest.raises(UsageError, match="has settings or a store already"):
        output_of("simulate", "--days", 1, "--record", tmp_path)


@pytest.mark.slow
def test_a_recording_that_is_interrupted_leaves_nothing(tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        record_history(tmp_path, days=2, seed=1, progress=interrupt)
    assert list(tmp_path.iterdir()) == []


def test_the_days_leave_out_weekends_and_holidays():
    assert business_days(3, before=date(2026, 12, 29)) == [date(2026, 12, day) for day in (23, 24, 28)]
