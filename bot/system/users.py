"""The name of a user, for the trail."""

import os
import pwd


def user_name(uid: int | None = None) -> str:
    """Returns the login name of `uid`, or else of whoever runs this, which under `sudo` reads "alice as root"."""
    number = os.getuid() if uid is None else uid
    try:
        name = pwd.getpwuid(number).pw_name
    except KeyError:
        name = str(number)
    sudo_user = os.environ.get("SUDO_USER") if uid is None else None
    return f"{sudo_user} as {name}" if sudo_user and sudo_user != name else name
