import csv
import json

import pytest

from bot.backtest.analysis import backtest, live_period, make_run_spec, settings_to_try
from bot.backtest.recording.recording import Recording
from bot.config.file import load_settings
from bot.config.settings import StrategyRoute
from bot.model.errors import Failure
from tests.backtest.lab import MARKUP, command
from tests.support.bench import strategy_source
from tests.support.peer import toml


def test_try_compares_other_settings_with_the_present_ones(folder):
    found = json.loads(command(folder, "backtest", "--try", "other.toml", "--rows", "rows.csv", "--json"))
    assert [(each["quoted"], each["margin"]) for each in (found, found["present"])] == [(1, 400), (2, 375)]
    assert [(row["rfo_id"], row["price"], row["present_price"]) for row in found["differences"]] == [
        (MARKUP, 99.6, 99.75),
        ("=1+1", None, 99.75),
    ]
    rows = csv.DictReader((folder / "rows.csv").read_text().splitlines())
    assert [(row["rfo_id"], row["price"]) for row in rows] == [(MARKUP, "99.600"), ("'=1+1", "")]


def test_try_names_a_strategy_that_goes_once_and_not_key_by_key(bench):
    bench.request()
    bench.engine.commit()
    present = make_run_spec(bench.settings, bench.folder)
    (other := bench.folder / "other.toml").write_text(toml({"strategy": [{"name": "new", "use": "inventory"}]}))
    with Recording(bench.settings) as recording:
        analysis = backtest(recording, make_run_spec(*settings_to_try(other, bench.settings, bench.folder)), present)
    assert analysis.changes == ("strategies: default -> new", "strategy.new.use: not set -> inventory")


def test_a_file_to_try_may_hold_no_break_spaces_like_any_settings_file(bench):
    (other := bench.folder / "other.toml").write_text("[limits]\nmax_price_gap\xa0=\xa01.5\n", "utf-8")
    assert settings_to_try(other, bench.settings, bench.folder)[0].limits.max_price_gap == 1.5


def test_a_live_period_without_rfos_says_how_to_get_some(bench):
    bench.engine.commit()
    with Recording(bench.settings) as recording, pytest.raises(Failure, match=r"no RFOs\. `rfobot run` records them"):
        live_period(recording)


@pytest.mark.slow
def test_settings_that_are_compared_take_turns_so_that_progress_is_that_of_both(history, tmp_path, capsys):
    def spec(letter):
        (tmp_path / "own.py").write_text(strategy_source(f"return print({letter!r}, end='') or Pass('no')"))
        return make_run_spec(
            settings.model_copy(update={"strategy": (StrategyRoute(name="own", use="own.py:Own"),)}), tmp_path
        )

    settings = load_settings(history)
    with Recording(settings) as recording:
        backtest(recording, spec("a"), spec("b"))
    assert "ba" in capsys.readouterr().err
