from contextlib import closing

import pytest

from bot.model.errors import UsageError
from bot.model.moment import Moment
from bot.monitoring.alerts.dispatch import destinations
from bot.plugins.reload import ConfigLoader
from bot.system.clock import system_clock
from tests.support.bench import SETTINGS, merged, strategy_source
from tests.support.peer import toml


def test_an_edit_is_read_only_once_its_bytes_are_unchanged_for_half_a_second(tmp_path):
    config, now = tmp_path / "config.toml", [0.0]
    config.write_text(text := toml(SETTINGS))
    config_loader = ConfigLoader(config, lambda: Moment(None, now[0]), destinations)

    def edited(at, content=None):
        now[0] = at
        if content is not None:
            config.write_text(content)
        return config_loader.edited()

    with closing(config_loader.load().pool) as pool:
        assert not edited(10)
        assert [edited(11, ""), edited(11.4, text[:50]), edited(11.8, text + "#"), edited(12.2)] == [False] * 4
        assert edited(12.31)
        assert (config_loader.load().pool is pool, edited(13)) == (True, False)


@pytest.mark.slow
def test_an_edit_is_refused_if_a_limit_vanishes_or_the_bot_could_not_restart_from_it(tmp_path):
    config, strict = tmp_path / "config.toml", merged(SETTINGS, {"limits": {"max_short_face": 0}})
    config.write_text(toml(strict))
    config_loader = ConfigLoader(config, system_clock, destinations)
    with closing(config_loader.load().pool):
        config.write_text(toml(SETTINGS))
        with pytest.raises(UsageError, match=r'Put it back\. For no limit at all, write max_short_face = "off"'):
            config_loader.load()
        config.write_text(toml(strict | {"monitor": {"webhook": "localhost/alerts"}}))
        with pytest.raises(UsageError, match=r"monitor\.webhook is wrong"):
            config_loader.load()
        config.write_text(toml(strict | {"monitor": {"notify": ["pigeon://loft"]}}))
        with pytest.raises(UsageError, match=r"monitor\.notify is wrong"):
            config_loader.load()


@pytest.mark.slow
def test_a_file_cut_short_is_refused_wherever_the_cut_falls_until_it_is_confirmed(tmp_path):
    config, own = tmp_path / "config.toml", tmp_path / "own.py"
    own.write_text(source := strategy_source("return Quote(99)", "return Pass('moved')"))
    routes = [{"name": "own", "use": "own.py:Own"}, *SETTINGS["strategy"]]
    config.write_text(whole := toml(SETTINGS | {"strategy": routes, "timing": {"strategy_ms": 4000}}))
    config_loader = ConfigLoader(config, system_clock, destinations)

    def load(text):
        config.write_text(text)
        return config_loader.load()

    with closing(config_loader.load().pool):
        for length in range(len(whole) - 1):
            with pytest.raises(UsageError):
                load(whole[:length])
        cut = whole[: whole.index("params")]
        with pytest.raises(UsageError, match=r"its end cut off.*adding a comment at the end"):
            load(cut)
        assert load(whole.rstrip()).settings.strategy[1].params == {"margin": 0.25}
        assert load(f"{cut}# meant\n").settings.strategy[1].params == {}

        load(f"{whole}# end of settings\n")
        with pytest.raises(UsageError, match="lost its last line"):
            load(whole.replace("0.25", "0.5"))
        own.write_text(source[: source.index("    def reprice")])
        with pytest.raises(UsageError, match=r"own\.py is the file in force with its end cut off"):
            load(f"{whole}# end of settings\n")


def test_a_wrong_key_in_a_strategys_params_is_given_with_its_line_and_the_nearest_key(tmp_path):
    config, text = tmp_path / "config.toml", toml(SETTINGS | {"strategy": []})
    for name, key in (("first", "margin"), ("second", "margn")):
        text += f'\n[[strategy]]\nname = "{name}"\nuse = "spread"\n[strategy.params]\n{key} = 0.5'
    config.write_text(text)
    with pytest.raises(UsageError, match=rf'line {len(text.splitlines())}: .* "second" .* Did you mean margin\?'):
        ConfigLoader(config, system_clock, destinations).load()


def test_a_strategy_file_in_the_home_of_no_known_user_is_refused_by_name(tmp_path):
    config = tmp_path / "config.toml"
    config.write_text(toml(SETTINGS | {"strategy": [{"name": "own", "use": "~no-such-user/own.py:Own"}]}))
    with pytest.raises(UsageError, match="no known user"):
        ConfigLoader(config, system_clock, destinations).load()
