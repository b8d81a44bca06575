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
    links = [
        SessionConfig(
            name,
            f"{venue.comp_id}-{name.upper()}",
            f"OPENYIELD-{name.upper()}",
            *host_and_port(address),
            resets=name in FEEDS,
        )
        for name, address in venue.addresses(*names).items()
    ]
    folder = data_dir / ("fix/feeds" if names == FEEDS else "fix")
    return Sessions(
        links, listener, folder, heartbeat_seconds=venue.heartbeat_seconds, reconnect_seconds=venue.reconnect_seconds
    )
