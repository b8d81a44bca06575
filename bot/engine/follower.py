"""Getting the state back after a restart: from a snapshot, then by applying the rows after it.

A snapshot only saves time. It opens with a hash of the schema of `State`, and one with any other hash is ignored,
because msgspec would drop the fields that it does not know and give defaults to those that it does not find.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import Protocol

import msgspec

from bot.core.apply import apply
from bot.core.state.state import State
from bot.engine.schema import schema_hash
from bot.model.entry import Entry


class History(Protocol):
    def snapshot(self) -> tuple[int, bytes] | None:
        """This release's latest snapshot, and the number of the last row in it."""

    def entries(self, after: int = 0) -> Iterable[tuple[int, Entry]]: ...


def restore(history: History) -> State:
    """Nothing is decided again, so neither strategies nor reference data are needed."""
    after, state = 0, State()
    if (snapshot := history.snapshot()) and snapshot[1].startswith(seal := schema_hash(State)):
        with suppress(msgspec.DecodeError):
            after, state = snapshot[0], msgspec.msgpack.decode(memoryview(snapshot[1])[len(seal) :], type=State)
    for _, entry in history.entries(after):
        apply(state, entry.record, entry.at)
    return state


def encode_snapshot(state: State) -> bytes:
    """Returns the snapshot of a state. A reader that expects no hash fails on it, and so rebuilds from the trail."""
    return schema_hash(type(state)) + msgspec.msgpack.encode(state)
