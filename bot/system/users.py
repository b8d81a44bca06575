"""The name of a user, for the trail."""

import os
import pwd


def user_name(uid: int | None = None) -> str:
    """The login name of `uid`, or of whoever runs this, and of who they were before `sudo`."""
    number = os.getuid() if uid is None else uid
    try:
        name = pwd.getpwuid(number).pw_name
    except KeyError:
        name = str(number)
    before = os.environ.get("SUDO_USER") if uid is None else None
    return f"{before} as {name}" if before and before != name else name
