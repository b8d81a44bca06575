import re

from bot.config.file import load_settings
from bot.monitoring.alerts.dispatch import destinations
from bot.tools.init import write_starter_files


def test_init_writes_the_total_size_model_and_examples_that_work_once_uncommented(tmp_path):
    write_starter_files(tmp_path)
    venue = load_settings(config := tmp_path / "config.toml").venue
    assert (venue.change_size, venue.hours, len(venue.days), venue.sequence_reset) == ("total", None, 7, "never")
    config.write_text(re.sub(r"(?m)^# (hours|days|sequence_reset|notify) =", r"\1 =", config.read_text()))
    settings = load_settings(config)
    assert (settings.venue.hours, len(settings.venue.days), settings.venue.sequence_reset) == (
        "07:00-17:30",
        5,
        "daily",
    )
    assert len(destinations(settings.monitor)) == 2
