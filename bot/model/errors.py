"""Errors that a user can put right. Their text names the cause and the cure, and is shown as it is."""


class Failure(Exception):
    """The command could not do its work."""

    exit_status = 1


class UsageError(Failure):
    """The arguments or the settings are wrong."""

    exit_status = 2
