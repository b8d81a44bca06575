"""Finds the bot's `data_dir` when its settings file is broken, or has been edited to name another."""

import os
from pathlib import Path

from bot.system.files import write_atomically
from bot.system.locks import is_running


def record_data_dir(config: Path, data_dir: Path) -> None:
    """Notes `data_dir` beside the settings file, by a relative path if possible, so that a copy points at itself."""
    folder = config.absolute().parent
    path = data_dir.relative_to(folder) if data_dir.is_relative_to(folder) else data_dir
    write_atomically(_note(config), os.fsencode(path))


def last_data_dir(config: Path) -> Path | None:
    try:
        return config.absolute().parent / os.fsdecode(_note(config).read_bytes())
    except OSError:
        return None


def running_data_dir(config: Path) -> Path | None:
    """Returns the `data_dir` of the bot that was started from this file, if that bot is still running."""
    data_dir = last_data_dir(config)
    return data_dir if data_dir and is_running(data_dir) else None


def _note(config: Path) -> Path:
    return config.absolute().parent / f".{config.name}.data-dir"
