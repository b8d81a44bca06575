"""The checkpoint, which is the state after the last archived row in a form that every later release reads.

A snapshot is discarded by an upgrade, and the rows that could rebuild it may be in archives that are far away. So the
checkpoint is kept like a row of the trail. It is JSON with a version, and a field inside it may be added, with a
default that is right for an older checkpoint, but is never changed or removed. Any other change raises `VERSION`, and
adds a step to `decode_checkpoint` that upgrades the older JSON. `tests/releases/checkpoint.txt` lists every field.
"""

import msgspec
import zstandard

from bot.core.state.state import State
from bot.model.errors import Failure

VERSION = 1

KEPT = (
    *("configured", "version", "batch", "waiting_restrictions"),
    *("numbers", "numbered_at", "halt", "halted_at", "receipts", "failures", "switched_off"),
    *("adjustments", "adjustment_count"),
    *("rfos", "past_rfos", "quotes", "by_security", "working", "working_quotes", "on_the_book"),
    *("quote_count", "ask_count"),
    *("ledger", "breaks", "positions", "has_fills", "imported_trades"),
    *("today", "day_ended", "benchmarks"),
)
"""The fields of `State` that the checkpoint keeps."""
DISPOSABLE = ("run",)
"""The fields of `State` that no decision after a start depends on, since each process begins them afresh."""


class _Checkpoint(msgspec.Struct):
    version: int
    state: msgspec.Raw


def encode_checkpoint(state: State) -> bytes:
    kept = msgspec.json.encode({name: getattr(state, name) for name in KEPT})
    return zstandard.compress(msgspec.json.encode(_Checkpoint(VERSION, msgspec.Raw(kept))))


def decode_checkpoint(stored: bytes) -> State:
    checkpoint = msgspec.json.decode(zstandard.decompress(stored), type=_Checkpoint)
    if checkpoint.version != VERSION:
        raise Failure("The trail's checkpoint is from a newer rfobot. Upgrade rfobot to open this store.")
    return msgspec.json.decode(checkpoint.state, type=State)


def is_faithful(stored: bytes, state: State) -> bool:
    """Whether the checkpoint gives back all that it is meant to keep of the state."""
    restored = decode_checkpoint(stored)
    return all(getattr(restored, name) == getattr(state, name) for name in KEPT)
