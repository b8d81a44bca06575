"""`rfobot sequence`: shows or sets a trading session's sequence numbers, while the bot is stopped."""

from bot.config.settings import Settings
from bot.control.client import submit
from bot.control.outbound_numbers import borrowed_session
from bot.engine.follower import restore
from bot.fix.wire import FixWire
from bot.model.commands import SetSequence
from bot.model.errors import Failure, UsageError
from bot.model.inputs import Session
from bot.store.opening import read_trail, write_trail
from bot.system import locks
from bot.system.clock import system_clock


def sequence_numbers(settings: Settings, session: Session, change: SetSequence | None) -> tuple[int, int]:
    """Applies the change, if there is one, and returns the next inbound and outbound numbers."""
    if not settings.venue.addresses(session):
        raise UsageError(f"The settings have no venue.{session}.")
    with locks.lock(settings.data_dir, locks.RUNNING, timeout_seconds=1) as held:
        if not held:
            raise Failure("The bot is running, and its sessions are using the numbers. Stop it first.")
        if settings.database_url:
            write_trail(settings).close()  # It refuses if a bot on another machine is using the numbers.
        if change:
            submit(settings, change)
        with read_trail(settings) as trail:
            inbound = restore(trail).numbers.get(session, 0) + 1
        with borrowed_session(settings, session, FixWire(settings.venue, system_clock)) as sessions:
            if change and change.inbound:
                sessions.expect(session, change.inbound)
            outbound = sessions.next_outbound(session, change.outbound if change else None)
    return inbound, outbound
