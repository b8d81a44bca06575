"""Finding the rows that repeat or contradict an earlier row of the file."""

from collections.abc import Hashable

from bot.importers.tabular.cells import Unreadable


class Repeats:
    """Finds the rows of an imported file that repeat or contradict an earlier row with the same key.

    It keeps only hashes, so that a million rows cost little memory.
    """

    def __init__(self) -> None:
        self._seen: dict[int, int] = {}

    def check(self, name: str, key: Hashable, value: object) -> None:
        """Raises `Unreadable` if an earlier row had the key, so that the first row stands."""
        key, digest = hash(key), hash(value)
        if (earlier := self._seen.get(key)) is None:
            self._seen[key] = digest
        elif earlier == digest:
            raise Unreadable(f"it repeats an earlier row for {name}")
        else:
            raise Unreadable(f"it contradicts an earlier row for {name}, which was kept")
