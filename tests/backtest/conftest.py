from datetime import date
from importlib.resources import files

import pytest

from bot.config.file import load_settings
from bot.practice.history import business_days, simulate
from bot.simulator.scenario import Scenario


@pytest.fixture(scope="session")
def history(tmp_path_factory):
    """The settings file of three simulated days, with books, prints, busts and corrections. Tests only read it."""
    config = tmp_path_factory.mktemp("history") / "config.toml"
    config.write_text(files("bot.practice").joinpath("history.template").read_text())
    scenario = Scenario(3, requests_per_second=0.004, amended_share=0.2, benchmark_seconds=3600)
    simulate(load_settings(config), business_days(3, before=date(2026, 3, 25)), scenario)
    return config
