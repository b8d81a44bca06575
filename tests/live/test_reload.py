from contextlib import closing

from bot.live.reload import Reloader
from tests.bench import SETTINGS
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
