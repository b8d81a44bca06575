"""Errors that a user can put right. Their text gives the cause and what to do about it, and is shown as it is."""


class Failure(Exception):
    """The exception for a command that could not do its work, whose text is shown to the user as it is."""

    exit_status = 1


class UsageError(Failure):
    """The exception for wrong arguments or settings, which makes a command exit with status 2."""

    exit_status = 2


class StoreBusy(Failure):
    """The exception for a write that waited too long for another writer. It can be tried again as it is."""


Place = tuple[int | str, ...]
"""The path to a setting: the tables that hold it, and then its key."""


class WrongSetting(UsageError):
    """A wrong setting, found by code that has not seen the settings file and so cannot give its line."""

    def __init__(self, text: str, place: Place) -> None:
        super().__init__(text)
        self.place = place
