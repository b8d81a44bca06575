"""`rfobot securities sync`: fetches the test venue's security list, and compares it with the reference store.

It borrows the TR session from a stopped bot, with the same sequence numbers, and writes nothing to the trail. The bot
takes its inbound number from the trail, so it asks again for all that arrives here, fills included.
"""

import time
from collections.abc import Iterator
from threading import Event

from msgspec import Struct

from bot.config.hours import Hours
from bot.config.settings import Settings
from bot.control.outbound_numbers import borrowed_session
from bot.core.state.state import State
from bot.engine.follower import restore
from bot.fix.security_list import SecurityList
from bot.fix.wire import NO_ANSWER, FixWire
from bot.model.commands import SetSequence
from bot.model.errors import Failure, UsageError
from bot.model.inputs import CaughtUp, Input, LoggedOut, MessageLost, MessageRejected, OtherMessage
from bot.store.opening import LOCK_TIMEOUT_SECONDS, open_reference, read_trail
from bot.system import locks
from bot.system.clock import system_clock
from bot.tools.sequence import sequence_numbers

SILENCE_SECONDS = 15.0
POLL_SECONDS = 0.05


class Coverage(Struct):
    """How many bonds the venue lists, and which of them the reference store cannot price."""

    listed: int
    without_terms: list[str]
    without_marks: list[str]
    """The bonds that have terms but no mark."""


def sync(settings: Settings, silence_seconds: float = SILENCE_SECONDS) -> Coverage:
    if settings.venue.environment != "test":
        raise UsageError(
            "The venue forbids asking for its security list in production. "
            'Use the settings of its test environment, with environment = "test" under [venue].'
        )
    with open_reference(settings) as store:
        listed = _fetch_list(settings, silence_seconds)
        coverage, batch = Coverage(len(listed), [], []), store.latest()
        for security in listed:
            if (listing := store.find(security, batch)) is None:
                coverage.without_terms.append(security)
            elif not listing.marks:
                coverage.without_marks.append(security)
    return coverage


def _fetch_list(settings: Settings, silence_seconds: float) -> list[str]:
    data_dir, venue = settings.data_dir, settings.venue
    if locks.is_running(data_dir):
        raise Failure(f"A bot is running on {data_dir}, and TR takes one logon at a time. Stop the bot first.")
    now, hours = system_clock().wall, Hours(venue.hours, venue.days)
    if not hours.is_open(now):
        raise Failure(f"It is outside venue.hours. Try again after {hours.next_change(now):%F %T} UTC.")
    with read_trail(settings) as trail:
        numbered_at = restore(trail).numbered_at.get("tr")
    if (reset := hours.last_reset(now, venue.sequence_reset)) and (numbered_at is None or numbered_at < reset):
        sequence_numbers(settings, "tr", SetSequence("tr", 1, 1, "venue.sequence_reset"))
    with locks.lock(data_dir, locks.WRITING, LOCK_TIMEOUT_SECONDS) as held:
        if not held:
            raise Failure(f"A bot or another command is using {data_dir}. Try again when it has ended.")
        arrived = Event()
        wire = FixWire(venue, system_clock, arrived.set)
        with borrowed_session(settings, "tr", wire) as sessions:
            wire.attach(sessions, State(numbered_at={"tr": now}), ["tr"])
            sessions.start()
            events = _events(wire, arrived, silence_seconds)
            _await_logon(events, venue.tr)
            security_list = SecurityList(f"LIST-{system_clock().wall:%y%m%d%H%M%S%f}")
            sessions.send("tr", "x", security_list.request)
            return _collect_list(events, security_list)


def _events(wire: FixWire, arrived: Event, silence_seconds: float) -> Iterator[Input]:
    """Yields what arrives from the venue, and ends once it has been silent for `silence_seconds`."""
    deadline = time.monotonic() + silence_seconds
    while time.monotonic() < deadline:
        arrived.wait(POLL_SECONDS)
        arrived.clear()
        for event in wire.take(wire.waiting):
            yield event
            deadline = time.monotonic() + silence_seconds


def _await_logon(events: Iterator[Input], address: str) -> None:
    """Waits until both sides have caught up, since a request sent earlier could be lost in a sequence gap."""
    for event in events:
        if isinstance(event, CaughtUp):
            return
        if isinstance(event, LoggedOut) and event.note != NO_ANSWER:
            raise Failure(f"The venue ended TR: {event.note or 'it gave no reason'}. Check [venue] in the settings.")
    raise Failure(f"TR at {address} does not answer. Check venue.tr and venue.comp_id, and that the venue is up.")


def _collect_list(events: Iterator[Input], security_list: SecurityList) -> list[str]:
    cause = "the venue fell silent"
    for event in events:
        match event:
            case OtherMessage():
                security_list.read(event.fix.text)
                if security_list.complete:
                    return security_list.securities
            case MessageRejected():
                raise Failure(f"The venue rejected the request for its security list: {event.note}.")
            case LoggedOut() | MessageLost():
                cause = "TR dropped" if isinstance(event, LoggedOut) else "a message was malformed"
                break
    raise Failure(f"The security list is incomplete: {cause} after {security_list.progress}. Try again.")
