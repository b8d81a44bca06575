"""Errors that a user can put right. Their text names the cause and the cure, and is shown as it is."""


class Failure(Exception):
    """The command could not do its work."""

    exit_status = 1


class UsageError(Failure):
    """The arguments or the settings are wrong."""

    exit_status = 2


Place = tuple[int | str, ...]
"""The tables and the key that lead to a setting."""


class WrongSetting(UsageError):
    """From code that has not seen the settings file, and so cannot give the line."""

    def __init__(self, text: str, place: Place) -> None:
        super().__init__(text)
        self.place = place
