"""Opening the stores that the settings name."""

from bot.desk.locks import WRITING, lock
from bot.model.errors import Failure
from bot.model.settings import Settings
from bot.store.reference import ReferenceStore
from bot.store.trail import TrailStore

PATIENCE_SECONDS = 5.0


def open_reference(settings: Settings) -> ReferenceStore:
    return ReferenceStore(settings.data_dir, settings.database_url, settings.venue.environment)


def read_trail(settings: Settings) -> TrailStore:
    """Creates or upgrades it if need be, which only the holder of the lock may do."""
    trail = TrailStore(settings.data_dir, settings.database_url)
    if not trail.is_current():
        with lock(settings.data_dir, WRITING, PATIENCE_SECONDS) as held:
            if held:
                trail.migrate()
            elif not trail.is_current():
                raise Failure("An older rfobot is running on this store. Stop it, and the store will be upgraded.")
    return trail
