"""Getting the state back after a restart: from a snapshot, then by applying the rows after it."""

from collections.abc import Iterable
from typing import Protocol

import msgspec

from bot.core.apply import apply
from bot.core.state import State
from bot.model.entry import Entry


class History(Protocol):
    def snapshot(self) -> tuple[int, bytes] | None:
        """This release's latest snapshot, and the number of the last row in it."""

    def entries(self, after: int = 0) -> Iterable[tuple[int, Entry]]: ...


def restore(history: History) -> State:
    """Nothing is decided again, so neither strategies nor reference data are needed."""
    after, state = 0, State()
    if snapshot := history.snapshot():
        try:
            after, state = snapshot[0], msgspec.msgpack.decode(snapshot[1], type=State)
        except msgspec.DecodeError:
            after, state = 0, State()  # A snapshot only saves time.
    for _, entry in history.entries(after):
        apply(state, entry.record, entry.at)
    return state


def freeze(state: State) -> bytes:
    return msgspec.msgpack.encode(state)
