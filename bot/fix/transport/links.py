"""Makes the FIX sessions that the `[venue]` settings name."""

from pathlib import Path

from bot.config.settings import Venue
from bot.config.values import host_and_port
from bot.fix.transport.callbacks import Listener
from bot.fix.transport.config import SessionConfig
from bot.fix.transport.sessions import Sessions
from bot.model.inputs import FEEDS, Session


def sessions_for(venue: Venue, names: tuple[Session, ...], listener: Listener, data_dir: Path) -> Sessions:
    """Whoever dials a trading session must hold the trail's lock, since its sequence numbers are on disk."""
    configs = []
    for name, address in venue.addresses(*names).items():
        sender, target = f"{venue.comp_id}-{name.upper()}", f"OPENYIELD-{name.upper()}"
        configs.append(SessionConfig(name, sender, target, *host_and_port(address), resets=name in FEEDS))
    folder = data_dir / ("fix/feeds" if names == FEEDS else "fix")
    return Sessions(
        configs, listener, folder, heartbeat_seconds=venue.heartbeat_seconds, reconnect_seconds=venue.reconnect_seconds
    )
