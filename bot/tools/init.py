"""`rfobot init`: the files that a new desk starts from."""

import os
import pwd
import sys
from importlib.resources import files
from pathlib import Path
from string import Template

from bot.model.errors import Failure, UsageError

STARTER_FILES = "config.toml", "stunnel.conf", "rfobot.service", "prometheus-rules.yml", "grafana-dashboard.json"


def write_starter_files(folder: Path) -> None:
    """Writes the settings and the files for other programs. It writes none of them if one exists already."""
    if taken := [name for name in STARTER_FILES if os.path.lexists(folder / name)]:
        raise UsageError(f"{folder / taken[0]} exists, and init overwrites nothing. Name another folder.")
    values = {
        "folder": _escape_for_systemd(folder.absolute()),
        "command": _escape_for_systemd(Path(sys.executable).with_name("rfobot")),
        "user": _service_user(),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in STARTER_FILES:
            text = Template(files("bot.tools").joinpath(f"{name}.template").read_text()).safe_substitute(values)
            mode = 0o600 if name == "config.toml" else 0o644  # The settings may come to hold secrets.
            with os.fdopen(os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                file.write(os.fsencode(text))
    except OSError as error:
        raise Failure(f"{folder} cannot be written: {error.strerror}. Name another folder.") from None


def _escape_for_systemd(path: Path) -> str:
    """Escapes a path for use between double quotes in a systemd unit."""
    return os.path.normpath(path).replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")


def _service_user() -> str:
    """Returns the current user's name, or "rfobot" if the user is root or has no name."""
    try:
        return pwd.getpwuid(os.getuid()).pw_name if os.getuid() else "rfobot"
    except KeyError:
        return "rfobot"
