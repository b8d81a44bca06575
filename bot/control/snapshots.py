"""Renews the snapshot of a stopped bot's trail, so that only one command has to rebuild the state from many rows.

A running bot keeps its own snapshot fresh. A stopped one may have left none that fits, after a crash or an upgrade.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from bot.config.settings import Settings
from bot.engine.follower import encode_snapshot, restore, usable_snapshot
from bot.engine.kernel import SNAPSHOT_ROWS
from bot.model.errors import Failure
from bot.store.opening import read_trail, write_trail
from bot.store.trail.store import TrailStore
from bot.system.locks import WRITING, is_running, lock


@contextmanager
def read_trail_for_state(settings: Settings, stale_rows: int = SNAPSHOT_ROWS) -> Iterator[TrailStore]:
    """Opens the trail for a command that restores the state from it."""
    with read_trail(settings) as trail:
        with suppress(Failure):  # A user who may only read the store does without.
            if not is_running(settings.data_dir) and trail.head()[0] - _snapshot_row(trail) >= stale_rows:
                _renew(settings, trail)
        yield trail


def _snapshot_row(trail: TrailStore) -> int:
    return snapshot[0] if (snapshot := usable_snapshot(trail)) else 0


def _renew(settings: Settings, trail: TrailStore) -> None:
    """The lock is taken only for the writing, so that no halt and no start has to wait for the rebuilding."""
    head, state = trail.head(), restore(trail)
    with lock(settings.data_dir, WRITING) as held:
        if held:
            with write_trail(settings) as writer:
                if writer.head() == head:
                    writer.save_snapshot(encode_snapshot(state))
