from datetime import date

import pytest

from bot.audit.rfos import list_rfos
from bot.bonds.calendar import close_of
from bot.config.settings import Settings
from bot.model.errors import UsageError
from bot.practice.bonds import bonds_in_file
from bot.practice.history import business_days, record_history, simulate_days
from bot.simulator.scenario import Scenario
from bot.store.opening import open_reference, read_trail
from tests.practice.commands import json_of, output_of
from tests.support.bench import SETTINGS
from tests.support.script import ACME, NOTE, TOWN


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

    (bonds := tmp_path / "ours.csv").write_text(f"id,product,coupon,maturity,price\n{NOTE},treasury,4,2085-05-15,99")
    with pytest.raises(KeyboardInterrupt):
        record_history(tmp_path, days=2, seed=1, progress=interrupt, bonds=bonds)
    assert list(tmp_path.iterdir()) == [bonds]


def test_a_history_is_made_on_the_desks_own_bonds_from_their_prices(tmp_path):
    rows = [
        f"{ACME},corporate,5,2091-06-01,none,97.5",
        f"{TOWN},municipal,4,2085-07-01,none,",
        f"{NOTE},treasury,4,2001-05-15,,99",
    ]
    (file := tmp_path / "ours.csv").write_text("\n".join(["id,product,coupon,maturity,calls,price", *rows]))
    settings = Settings.model_validate(SETTINGS | {"data_dir": tmp_path / "var"})
    own, day = bonds_in_file(settings, file, seed=1), date(2027, 1, 12)
    assert ([(bond.id, price) for bond, price in own], settings.data_dir.exists()) == ([(ACME, 97.5)], False)
    simulate_days(settings, [day], Scenario(requests_per_second=0.0005), own_bonds=own)
    with read_trail(settings) as trail, open_reference(settings) as reference:
        quoted = [line for line in list_rfos(trail, reference, None, None, close_of(day)) if line.price]
    assert {(line.id, abs(line.fair - 97.5) < 2) for line in quoted} == {(ACME, True)}


def test_the_days_leave_out_weekends_and_holidays():
    assert business_days(3, before=date(2026, 12, 29)) == [date(2026, 12, day) for day in (23, 24, 28)]
