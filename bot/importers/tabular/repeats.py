"""Rows that say again what an earlier row of the file has said."""

from collections.abc import Hashable

from bot.importers.tabular.cells import Unreadable


class Repeats:
    """It keeps hashes alone, so that a million rows cost little memory."""

    def __init__(self) -> None:
        self._seen: dict[int, int] = {}

    def check(self, name: str, key: Hashable, value: object) -> None:
        """The first row stands."""
        key, digest = hash(key), hash(value)
        if (earlier := self._seen.get(key)) is None:
            self._seen[key] = digest
        elif earlier == digest:
            raise Unreadable(f"it repeats an earlier row for {name}")
        else:
            raise Unreadable(f"it contradicts an earlier row for {name}, which was kept")
