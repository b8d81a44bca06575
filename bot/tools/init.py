"""`rfobot init`: the files that a new desk starts from."""

import os
import pwd
import sys
from importlib.resources import files
from pathlib import Path
from string import Template

from bot.model.errors import Failure, UsageError

NAMES = "config.toml", "stunnel.conf", "rfobot.service"


def write_starter_files(folder: Path) -> None:
    """All of them, or none if one is there already."""
    if taken := [name for name in NAMES if os.path.lexists(folder / name)]:
        raise UsageError(f"{folder / taken[0]} exists, and init overwrites nothing. Name another folder.")
    values = {
        "folder": _for_systemd(folder.absolute()),
        "command": _for_systemd(Path(sys.executable).with_name("rfobot")),
        "user": _service_user(),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in NAMES:
            text = Template(files("bot.tools").joinpath(f"{name}.template").read_text()).safe_substitute(values)
            mode = 0o600 if name == "config.toml" else 0o644  # It may come to hold secrets.
            with os.fdopen(os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                file.write(os.fsencode(text))
    except OSError as error:
        raise Failure(f"{folder} cannot be written: {error.strerror}. Name another folder.") from None


def _for_systemd(path: Path) -> str:
    """To go between double quotes."""
    return os.path.normpath(path).replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")


def _service_user() -> str:
    """Whoever runs this, unless that is root or has no name."""
    try:
        return pwd.getpwuid(os.getuid()).pw_name if os.getuid() else "rfobot"
    except KeyError:
        return "rfobot"
