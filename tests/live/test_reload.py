from contextlib import closing

import pytest

from bot.live.reload import Reloader
from bot.model.errors import UsageError
from tests.bench import SETTINGS, merged
from tests.peer import toml


def test_an_edit_is_read_only_once_its_bytes_have_stood_still_for_half_a_second(tmp_path):
    config, now = tmp_path / "config.toml", [0.0]
    config.write_text(text := toml(SETTINGS))
    reloader = Reloader(config, lambda: now[0])

    def edited(at, content=None):
        now[0] = at
        if content is not None:
            config.write_text(content)
        return reloader.edited()

    with closing(reloader.load().pool) as pool:
        assert not edited(10)
        assert [edited(11, ""), edited(11.4, text[:50]), edited(11.8, text + "#"), edited(12.2)] == [False] * 4
        assert edited(12.31)
        assert (reloader.load().pool is pool, edited(13)) == (True, False)


def test_an_edit_is_refused_if_a_limit_vanishes_or_the_bot_could_not_restart_from_it(tmp_path):
    config, strict = tmp_path / "config.toml", merged(SETTINGS, {"limits": {"max_short_face": 0}})
    config.write_text(toml(strict))
    reloader = Reloader(config, lambda: 0)
    with closing(reloader.load().pool):
        config.write_text(toml(SETTINGS))
        with pytest.raises(UsageError, match=r'Put it back\. For no limit at all, write max_short_face = "off"'):
            reloader.load()
        config.write_text(toml(strict | {"monitor": {"webhook": "localhost/alerts"}}))
        with pytest.raises(UsageError, match=r"monitor\.webhook is wrong"):
            reloader.load()
