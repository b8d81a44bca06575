"""Lends the user's sequence numbers to the certification's own store, and takes them back afterwards.

The outbound numbers are in QuickFIX's folder, which the two stores share through a link. The inbound numbers are in
each store's trail, so they are copied.
"""

from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Literal, NamedTuple, cast

from bot.config.hours import Hours
from bot.config.settings import Settings
from bot.control.client import submit
from bot.engine.follower import restore
from bot.model.commands import SetSequence
from bot.model.entry import Entry
from bot.model.inputs import Message, Session
from bot.simulator.ids import is_simulated_id
from bot.store.opening import read_trail

_MAX_LOST_MESSAGES = 10
"""At most this many of our last messages may have been lost with a connection, so that the venue never counted them."""


class SequenceNumbers(NamedTuple):
    """The next inbound and outbound FIX sequence numbers of one session."""

    inbound: int
    outbound: int


def starting_numbers(
    settings: Settings, practice_venue: Path | None, now: datetime
) -> tuple[dict[Session, SequenceNumbers], bool]:
    """Returns the numbers with which to log on, and whether they are the user's own.

    The user's numbers may belong to another venue than the practice venue whose FIX folder is given, such as
    production. They are then left alone, and the certification carries on from the practice venue's numbers.
    """
    venue = settings.venue
    with read_trail(settings) as trail:
        state = restore(trail)
    reset = Hours(venue.hours, venue.days).last_reset(now, venue.sequence_reset)
    ours, theirs = {}, {}
    for session in venue.addresses("rq", "tr", "dc"):
        us, them = f"{venue.comp_id}-{session.upper()}", f"OPENYIELD-{session.upper()}"
        outbound, _ = _read_seqnums(settings.data_dir / "fix", us, them)
        ours[session] = SequenceNumbers(state.numbers.get(session, 0) + 1, outbound)
        if reset and (session not in state.numbered_at or state.numbered_at[session] < reset):
            ours[session] = SequenceNumbers(1, 1)
        theirs[session] = SequenceNumbers(*_read_seqnums(practice_venue, them, us)) if practice_venue else ours[session]
    in_step = all(
        ours[session].inbound <= inbound and 0 <= ours[session].outbound - outbound <= _MAX_LOST_MESSAGES
        for session, (inbound, outbound) in theirs.items()
    )
    if practice_venue and not all(map(is_simulated_id, [*state.past_rfos, *state.rfos][-1:])):
        in_step = False  # The last request came from a real venue, so the numbers agree only by chance.
    return (ours if in_step else theirs), in_step


def set_inbound(settings: Settings, numbers: Mapping[Session, int]) -> None:
    """Records the next inbound number of each session in the trail of a stopped bot."""
    for session, number in numbers.items():
        submit(settings, SetSequence(cast(Literal["rq", "tr", "dc"], session), number, None, "rfobot certify"))


def inbound_after(entries: Iterable[Entry]) -> dict[Session, int]:
    """Returns the number that follows the last message, for each session on which one came."""
    numbers: dict[Session, int] = {}
    for fix in (entry.record.fix for entry in entries if isinstance(entry.record, Message)):
        numbers[fix.session] = max(numbers.get(fix.session, 0), fix.number + 1)
    return numbers


def _read_seqnums(folder: Path, sender: str, target: str) -> tuple[int, int]:
    """Returns the next numbers that the sender will send and expects, from QuickFIX's own file."""
    try:
        sends, expects = (folder / f"FIX.4.4-{sender}-{target}.seqnums").read_text().split(":")
        return int(sends), int(expects)
    except (OSError, ValueError):
        return 1, 1
