"""Errors that a user can put right. Their text gives the cause and what to do about it, and is shown as it is."""


class Failure(Exception):
    """A command could not do its work."""

    exit_status = 1


class UsageError(Failure):
    """A command's arguments or the settings are wrong."""

    exit_status = 2


Place = tuple[int | str, ...]
"""The path to a setting: the tables that hold it, and then its key."""


class WrongSetting(UsageError):
    """A wrong setting, found by code that has not seen the settings file and so cannot give its line."""

    def __init__(self, text: str, place: Place) -> None:
        super().__init__(text)
        self.place = place
