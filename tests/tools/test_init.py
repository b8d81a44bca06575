import re
import shlex
import tomllib

import pytest

from bot.config.file import load_settings
from bot.config.limits import Limits, ProductLimits
from bot.model.errors import UsageError
from bot.monitoring.alerts.dispatch import destinations
from bot.tools.init import STARTER_FILES, write_starter_files
from tests.support.peer import RFOBOT


def test_init_writes_the_total_size_model_and_examples_that_work_once_uncommented(tmp_path):
    write_starter_files(tmp_path)
    venue = load_settings(config := tmp_path / "config.toml").venue
    assert (venue.change_size, venue.hours, len(venue.days), venue.sequence_reset) == ("total", None, 7, "never")
    config.write_text(
        re.sub(r"(?m)^# (hours|days|sequence_reset|notify|by|only|max_face) =", r"\1 =", config.read_text())
    )
    config.write_text(config.read_text().replace("# [[limits.group]]", "[[limits.group]]"))
    settings = load_settings(config)
    assert settings.limits.group[0].max_face == 500_000
    assert (settings.venue.hours, len(settings.venue.days), settings.venue.sequence_reset) == (
        "07:00-17:30",
        5,
        "daily",
    )
    assert len(destinations(settings.monitor)) == 2


def test_init_sets_every_limit_in_shadow_mode_on_loopback(tmp_path):
    write_starter_files(tmp_path)
    settings = load_settings(tmp_path / "config.toml")
    general = {name for name, field in Limits.model_fields.items() if field.annotation is not ProductLimits}
    general.remove("group")  # Only the desk knows which groups it has.
    assert general <= tomllib.loads((tmp_path / "config.toml").read_text())["limits"].keys()
    assert [name for name in general if getattr(settings.limits, name) is None] == []
    assert (settings.mode, settings.venue.rq, settings.monitor.metrics) == ("shadow", "127.0.0.1:9001", None)
    assert (tmp_path / "config.toml").stat().st_mode & 0o077 == 0


def test_the_unit_runs_this_command_on_this_folder_whatever_its_name(tmp_path):
    write_starter_files(folder := tmp_path / "100% of the desk")
    unit = dict(re.findall(r"(?m)^(\w+)=(.*)", (folder / "rfobot.service").read_text().replace("%%", "%")))
    assert shlex.split(unit["ExecStart"]) == [str(RFOBOT), "run", "--config", str(folder / "config.toml")]
    assert (shlex.split(unit["ReadWritePaths"]), unit["ProtectSystem"]) == ([str(folder)], "strict")
    assert unit["User"] != "root"


@pytest.mark.parametrize("name", STARTER_FILES)
def test_init_writes_nothing_if_any_of_its_files_is_there(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(UsageError, match="overwrites nothing"):
        write_starter_files(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_settings_are_refused_if_any_of_their_end_is_lost_and_not_if_more_is_added(tmp_path):
    write_starter_files(tmp_path)
    whole = (config := tmp_path / "config.toml").read_text()
    for end in ("params =", "# end of settings", "settings\n"):
        config.write_text(whole[: whole.rindex(end)])
        with pytest.raises(UsageError, match="put this line back at the end: # end of settings"):
            load_settings(config)
    config.write_text(f"{whole}[timing]\nstrategy_ms = 100\n", "utf-16", newline="\r\n")
    assert load_settings(config).timing.strategy_ms == 100
