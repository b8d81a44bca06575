"""Opening the stores that the settings name. Each function checks every branch, and upgrades any that needs it."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from bot.config.settings import Settings
from bot.model.errors import Failure
from bot.store import formats
from bot.store.history import HistoryStore
from bot.store.moved import refuse_if_moved
from bot.store.reference.store import ReferenceStore
from bot.store.trail.store import TrailStore
from bot.system.locks import WRITING, is_running, lock

if TYPE_CHECKING:
    from bot.store.leadership import LeadershipStore

LOCK_TIMEOUT_SECONDS = 5.0
"""How long a command waits for another command to release the lock in `data_dir`."""


def open_reference(settings: Settings) -> ReferenceStore:
    _bring_up_to_date(settings)
    return ReferenceStore(*_location(settings))


def open_history(settings: Settings) -> HistoryStore:
    _bring_up_to_date(settings)
    return HistoryStore(*_location(settings))


def open_leadership(settings: Settings) -> "LeadershipStore":
    """Opens the tables that a leader shares with its standbys in PostgreSQL. It upgrades nothing."""
    from bot.store.leadership import LeadershipStore  # It loads PostgreSQL's dialect, which is slow.

    assert settings.database_url
    formats.outdated_branches(*_location(settings))  # It refuses a newer release's store, and another environment's.
    return LeadershipStore(settings.data_dir, settings.database_url)


def read_trail(settings: Settings) -> TrailStore:
    _bring_up_to_date(settings)
    with ExitStack() as on_failure:
        trail = on_failure.enter_context(TrailStore(settings.data_dir, settings.database_url))
        trail.migrate(settings.venue.environment)
        on_failure.pop_all()
    return trail


def write_trail(settings: Settings) -> TrailStore:
    """Opens the trail for writing, and holds its lock in the database until it is closed.

    The caller holds the lock in `data_dir`, and so must call this before it opens any other branch.
    """
    if not settings.database_url:
        refuse_if_moved(settings.data_dir)
    formats.outdated_branches(*_location(settings))  # A store that is refused gains not even an empty file.
    with ExitStack() as on_failure:
        trail = on_failure.enter_context(TrailStore(settings.data_dir, settings.database_url))
        trail.lock()
        formats.upgrade(*_location(settings))
        trail.migrate(settings.venue.environment)
        trail.note_head()
        on_failure.pop_all()
    return trail


def _bring_up_to_date(settings: Settings) -> None:
    if not formats.outdated_branches(*_location(settings)):
        return
    with lock(settings.data_dir, WRITING, 0 if is_running(settings.data_dir) else LOCK_TIMEOUT_SECONDS) as held:
        if held:
            write_trail(settings).close()
        elif formats.outdated_branches(*_location(settings)):
            raise Failure(
                "The store needs an upgrade, and is in use. If an older rfobot is running on it, stop that one. "
                "If this one is starting, try again when it has."
            )


def _location(settings: Settings) -> tuple[Path, str | None, str]:
    return settings.data_dir, settings.database_url, settings.venue.environment
