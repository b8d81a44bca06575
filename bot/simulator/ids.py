"""The identifiers that the simulator gives to requests, orders and reports."""

import re

from bot.simulator.fix_text import timestamp


class IdSequence:
    """A source of numbered IDs for the simulator's requests, orders and reports.

    Each holds the moment of the simulator's start, so that a later run repeats none.
    """

    def __init__(self, prefix: str, start: float) -> None:
        self._stem = prefix + re.sub("[:.]", "", timestamp(start))
        self._count = 0

    def take(self) -> str:
        self._count += 1
        return f"{self._stem}-{self._count:06}"


def is_simulated_id(identifier: str) -> bool:
    """Returns whether the ID has the simulator's form, which the real venue's IDs do not."""
    return re.fullmatch(r"[A-Z]{3}\d{8}-\d{9}-\d{6,}", identifier) is not None
