"""docs/strategies.md, done as it is written."""

import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest

from bot import api
from bot.audit.explain import explain_rfo
from bot.config.settings import Settings, When
from bot.plugins.pricer import InProcessPricer
from bot.plugins.sources import load_in_process
from bot.practice.demo import free_ports
from bot.store.trail.store import TrailStore
from bot.strategies.compete import Compete
from bot.strategies.inventory import Inventory
from bot.strategies.spread import Spread
from tests.practice.commands import output_of
from tests.support.peer import eventually, in_background

MANUAL = (Path(__file__).parents[2] / "docs/strategies.md").read_text()


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


def command(line):
    name, *arguments = shlex.split(line)
    return [Path(sys.executable).with_name(name), *arguments]


@pytest.mark.slow
def test_a_new_user_gets_from_new_strategy_to_quotes_in_preview_and_against_simulate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        if line.startswith("rfobot "):
            return output_of(*shlex.split(line)[1:])
        return subprocess.run(command(line), cwd=tmp_path, check=True, capture_output=True, text=True).stdout

    writing, previewing, trading = (block.splitlines() for block in blocks("sh"))
    assert "2 passed" in [*map(run, writing)][-1]

    rq, tr = free_ports(2)
    for name, text in re.findall(r"^`([\w.]+)`\n\n```\w+\n(.*?)```", MANUAL, re.DOTALL | re.MULTILINE):
        (tmp_path / name).write_text(text.replace(":9001", f":{rq}").replace(":9002", f":{tr}"))
    rows = [*map(run, previewing)][-1].splitlines()[1:4]
    assert re.search(r"short_paper +99\.3\d\d +mark 99\.5000, margin -0\.1000, duration -0\.0", rows[0])
    assert re.search("pass +max_quote_face", rows[1])
    assert re.search("pass +max_short_face", rows[2])

    with ExitStack() as stack:
        trail = stack.enter_context(TrailStore(tmp_path / "var"))
        for number, line in enumerate(trading):
            stack.enter_context(in_background(tmp_path / f"{number}.log", *shlex.split(line)[1:], cwd=tmp_path))
        sent = eventually(lambda: next(trail.rows(kinds=["sent"]), None), "a quote")
        story = explain_rfo(trail, sent.rfo)
    assert (story.strategy, dict(story.build_up)["margin"]) == ("short_paper", -0.1)


def test_the_example_strategies_pass_the_example_tests():
    names = {}
    for block in blocks("python"):
        exec(block, names)
    names["test_a_large_request_gets_a_part"]()
    names["test_an_axe_tightens_its_side"]()
    names["test_a_live_bid_follows_fair_value_down"]()


def test_the_example_routes_load():
    whole, routes, trial, *_ = map(tomllib.loads, blocks("toml"))
    assert Settings.model_validate(whole | trial).strategy[0].when.share == 0.2
    configured = load_in_process(Settings.model_validate(whole | routes), Path(), InProcessPricer())
    assert [plugin.class_name for plugin in configured.plugins] == ["Inventory", "Spread"]


def test_every_public_name_is_described():
    kinds = api.Rfo, api.View, api.Fair, api.Bond, api.Book, api.Level, api.LiveQuote, api.Quote
    names = {*api.__all__, *When.model_fields, *(name for kind in kinds for name in kind.__struct_fields__)}
    code = re.findall(r"`+([^`]+)`+", MANUAL)
    assert names - set(re.findall(r"\w+", " ".join(code))) == {"_rows"}  # A strategy reads that through `data`.


@pytest.mark.parametrize("strategy", [Spread, Inventory, Compete])
def test_the_defaults_in_the_manual_are_the_real_ones(strategy):
    section = MANUAL.partition(f"### `{strategy.__name__.lower()}`")[2].partition("###")[0]
    stated = {"de_minimis_bp": float(re.search(r"The default is (\d+),", MANUAL)[1])}
    for names, values in re.findall(r"^\| (`.*?`) \| ([-\d., ]+) \|", section, re.MULTILINE):
        stated |= zip(re.findall(r"\w+", names), map(float, values.split(",")), strict=True)
    assert stated == {name: value for name, value in strategy().params if value not in (None, ())}


def test_importing_the_api_loads_nothing_heavy():
    code = "import sys, bot.api; print({'numpy', 'scipy', 'sqlalchemy', 'holidays'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
