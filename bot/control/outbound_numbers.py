"""Carries the outbound FIX sequence numbers from one machine to another, by way of PostgreSQL.

QuickFIX keeps those numbers in `data_dir/fix`, which is lost with its machine. So the leader reports them with its
lease. The inbound numbers need none of this, since they are in the trail.
"""

import socket
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from msgspec.structs import replace

from bot.config.settings import Settings
from bot.engine.follower import restore
from bot.fix.transport.links import sessions_for
from bot.fix.transport.sessions import Sessions
from bot.fix.wire import FixWire
from bot.model.inputs import Session
from bot.model.leadership import LeaderReport
from bot.store.opening import open_leadership, write_trail


def place_of(data_dir: Path) -> str:
    """Names the folder that holds a bot's sequence numbers, in a way that differs between machines."""
    return f"{socket.gethostname()}:{data_dir.resolve()}"


def adopt_numbers(
    sessions: Sessions, names: Iterable[Session], data_dir: Path, last: LeaderReport, last_row: int, open_rfos: int
) -> bool:
    """Continues from the last leader's numbers, unless our own files have them. Returns whether any were skipped."""
    skipped = False
    for name in last.outbound.keys() & set(names):
        if last.place != place_of(data_dir) or sessions.next_outbound(name) < last.outbound[name]:
            sessions.next_outbound(name, last.next_outbound(name, last_row, open_rfos))
            skipped = not last.final
    return skipped


@contextmanager
def borrowed_session(settings: Settings, name: Session, wire: FixWire) -> Iterator[Sessions]:
    """Lends a trading session to a command while no bot runs, and leaves its number for whichever bot leads next."""
    data_dir = settings.data_dir
    with ExitStack() as held:
        sessions = sessions_for(settings.venue, (name,), wire, data_dir)
        held.callback(sessions.stop)
        if settings.database_url:
            trail, store = held.enter_context(write_trail(settings)), held.enter_context(open_leadership(settings))
            if last := store.leader():
                extent = trail.last_written, len(restore(trail).rfos)
                adopt_numbers(sessions, [name], data_dir, last, *extent)
                others = {each: last.next_outbound(each, *extent) for each in last.outbound}

                @held.callback
                def report() -> None:
                    sessions.stop()
                    outbound = others | {name: sessions.next_outbound(name)}
                    store.report_leader(trail, replace(last, place=place_of(data_dir), outbound=outbound, final=True))

        yield sessions
