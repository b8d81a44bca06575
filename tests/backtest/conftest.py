from datetime import date
from importlib.resources import files

import pytest

from bot.config.file import load_settings
from bot.practice.history import business_days, simulate_days
from bot.simulator.scenario import Scenario
from tests.backtest.lab import MARKUP, auction, finish, with_feeds
from tests.support.peer import toml


@pytest.fixture(scope="session")
def history(tmp_path_factory):
    """The settings file of three simulated days, with books, prints, busts and corrections. Tests only read it."""
    config = tmp_path_factory.mktemp("history") / "config.toml"
    config.write_text(files("bot.practice").joinpath("history.template").read_text())
    scenario = Scenario(3, requests_per_second=0.004, amended_share=0.2, benchmark_seconds=3600)
    simulate_days(load_settings(config), business_days(3, before=date(2026, 3, 25)), scenario)
    return config


@pytest.fixture
def folder(make_bench):
    """Two RFOs, of which one has markup for its ID, and other settings whose passes are markup too."""
    bench = with_feeds(make_bench(mode="shadow"))
    for size, name in ((100, MARKUP), (50, "=1+1")):
        auction(bench, prints=[(99.5, 1000 * size)], size=size, tags={131: name})
        finish(bench)
    (bench.folder / "config.toml").write_text(toml(bench.tables))
    bench.use(f"return Quote(99.6) if rfo.face > 50_000 else Pass({MARKUP!r})")
    bench.engine.commit()
    (bench.folder / "other.toml").write_text(toml({"strategy": bench.tables["strategy"]}))
    return bench.folder
