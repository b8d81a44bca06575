"""The settings and the store with which the bot runs during a certification, apart from the user's own."""

import json
from importlib.resources import files
from pathlib import Path

from bot.certify.script import MAX_FACE
from bot.config.settings import Venue

_LEFT_OUT = {"ob", "md", "hours", "days", "sequence_reset"}
"""These keys of `[venue]` are not copied. No step needs market data, a certification may run at any hour, and
`sequence.py` sets the sequence numbers."""


def write_workspace(folder: Path, venue: Venue) -> Path:
    """Makes a new folder with a settings file and the scripted strategy, and returns the settings file's path."""
    package = files("bot.certify")
    keys = venue.model_dump(mode="json", exclude=_LEFT_OUT, exclude_none=True) | {"environment": "test"}
    lines = "\n".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())
    folder.mkdir(mode=0o700, parents=True)
    (folder / "scripted.py").write_text(package.joinpath("strategy.py").read_text("utf-8"), "utf-8")
    config = folder / "config.toml"
    config.write_text(package.joinpath("config.template").read_text("utf-8").format(venue=lines, max_face=MAX_FACE))
    return config
