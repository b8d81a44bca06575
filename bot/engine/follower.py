"""Rebuilds the core's state from a trail, and keeps it up to date as the trail grows.

Recorded facts are applied and nothing is decided again, so neither strategies nor reference data are needed.

A snapshot only saves time. It opens with a hash of the schema of `State`, and one with any other hash is ignored,
because msgspec would drop the fields that it does not know and give defaults to those that it does not find.
"""

from collections.abc import Iterator
from contextlib import suppress

import msgspec

from bot.core.apply import apply
from bot.core.state.state import State
from bot.engine.checkpoint import decode_checkpoint
from bot.engine.ports import TrailReader
from bot.engine.snapshot_schema import schema_hash
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.inputs import TimerFired
from bot.model.moment import Moment


class TrailFollower:
    """Rebuilds the bot's state by reading the audit trail, and keeps it up to date as rows are added.

    It starts at the latest snapshot, or at the checkpoint if that is later, so it reads no archive.
    """

    def __init__(self, trail: TrailReader) -> None:
        self._trail = trail
        self.row, self.rows_read, self.state = 0, 0, State()
        if snapshot := usable_snapshot(trail):
            with suppress(msgspec.DecodeError):
                self.state = msgspec.msgpack.decode(snapshot[1], type=State)
                self.row = snapshot[0]
        if checkpoint := trail.checkpointed_state(after=self.row):
            self.row, self.state = checkpoint[0], decode_checkpoint(checkpoint[1])

    def read(self) -> Iterator[Entry]:
        """Applies and yields each new entry."""
        for row, entry in self._trail.entries(self.row):
            try:
                apply_entry(self.state, entry)
            except KeyError as error:
                problem = f"Row {row} of the trail refers to {error}, which the rows before it lack"
                raise Failure(f"{problem}. Run `rfobot audit verify`.") from None
            self.row, self.rows_read = row, self.rows_read + 1
            yield entry

    def catch_up(self) -> int:
        """Applies the new entries, and returns how many there were."""
        return sum(1 for _ in self.read())

    def advance_to(self, now: Moment) -> None:
        """Starts a new trading day if one has begun since the last row, as it does while the bot is stopped."""
        apply(self.state, TimerFired(), now)


def apply_entry(state: State, entry: Entry) -> None:
    apply(state, entry.record, entry.at)
    state.run.timers.clear()  # Only a core that decides ever consumes them.


def restore(trail: TrailReader) -> State:
    """Returns the state as of the trail's last row."""
    follower = TrailFollower(trail)
    follower.catch_up()
    return follower.state


def usable_snapshot(trail: TrailReader) -> tuple[int, memoryview] | None:
    """Returns the row number and the encoded state of the trail's snapshot, if that has this release's schema."""
    if (snapshot := trail.snapshot()) and snapshot[1].startswith(seal := schema_hash(State)):
        return snapshot[0], memoryview(snapshot[1])[len(seal) :]
    return None


def encode_snapshot(state: State) -> bytes:
    """Returns the snapshot of a state. A reader that expects no hash fails on it, and so rebuilds from the trail."""
    return schema_hash(type(state)) + msgspec.msgpack.encode(state)
