"""Decides when the trading sessions are connected: within the hours, and with a growing pause after refused logons."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from math import inf

from bot.config.hours import WITHDRAWAL_SECONDS, Hours
from bot.config.settings import Venue
from bot.fix.transport.protocol import Transport
from bot.model.inputs import HoursChanged, Incident, Input, SequenceRestarted, Session
from bot.model.moment import Moment

LOGON_SECONDS = 60.0
"""A session that has not logged on this long after the start or the opening raises an alert."""
LONGEST_PAUSE_SECONDS = 60.0


def pause_after(refusals: int, usual: float) -> float:
    """Returns the seconds to wait after so many refused logons in a row. Each one after the first doubles the wait."""
    return min(usual * 2.0 ** min(refusals - 1, 10), max(LONGEST_PAUSE_SECONDS, usual))


class Dialler:
    """Decides when each trading session may connect: within the hours, and after a pause if its logon was refused.

    The wire disables a session at each logout, and this enables it.
    """

    def __init__(
        self,
        venue: Venue,
        transport: Transport,
        sessions: Sequence[Session],
        numbered_at: Mapping[Session, datetime],
        now: Moment,
    ) -> None:
        """`numbered_at` gives the last time at which each session's sequence numbers were known to be current."""
        self.logged_on: set[Session] = set()
        self._venue, self._transport, self._sessions = venue, transport, sessions
        self._hours = Hours(venue.hours, venue.days)
        self._numbered_at = dict(numbered_at)
        self._enabled = set(sessions)
        self._staying_out: set[Session] = set()
        self._out_of_step: set[Session] = set()
        self._refusals: Counter[Session] = Counter()
        self._paused_until: dict[Session, float] = {}
        self._open = True
        self._hours_read_at = self._next_change = now.wall
        self._last_reset: datetime | None = None
        self._log_out_by = inf
        self._logon_due = now.steady + LOGON_SECONDS
        self.refusals_expected_until = -inf
        """Until then a refused logon is tried again with no longer pause than usual."""

    def on_logon(self, session: Session, at: Moment) -> None:
        self.logged_on.add(session)
        self._numbered_at[session] = at.wall

    def on_caught_up(self, session: Session) -> None:
        self._refusals.pop(session, None)

    def on_logout(self, session: Session, at: Moment, failed: bool) -> None:
        """`failed` says that the logon was refused, or that the session ended before it had caught up."""
        self.logged_on.discard(session)
        self._enabled.discard(session)
        if failed and at.steady >= self.refusals_expected_until:
            self._refusals[session] += 1
            if (refusals := self._refusals[session]) > 1:  # After the first refusal, the transport itself waits.
                self._paused_until[session] = at.steady + pause_after(refusals, self._venue.reconnect_seconds)

    def on_out_of_step(self, session: Session) -> None:
        self._out_of_step.add(session)

    def log_out(self, session: Session, stay_out: bool) -> None:
        if stay_out:
            self._staying_out.add(session)
            self._disable(session)
        elif session in self.logged_on:  # Otherwise no logout would follow, and nothing would enable it again.
            self._transport.log_out(session)

    def allow_logons(self) -> None:
        """Lets the sessions that were told to stay out come back, unless their sequence numbers disagree."""
        self._staying_out &= self._out_of_step

    def poll(self, now: Moment, live_quotes: int) -> Iterator[Input]:
        """Does what is due, and yields what the core must be told."""
        if not self._hours_read_at <= now.wall < self._next_change and (change := self._read_hours(now)):
            yield change
        self._paused_until = {session: until for session, until in self._paused_until.items() if until > now.steady}
        for session in self._sessions:
            if session in self.logged_on and session in self._enabled:
                if not self._open and (not live_quotes or now.steady >= self._log_out_by):
                    self._disable(session)
            elif self._open:
                yield from self._dial(session, now)
            elif session in self._enabled:
                self._disable(session)
        if now.steady >= self._logon_due:
            self._logon_due = inf
            if down := [session.upper() for session in self._sessions if session not in self.logged_on]:
                advice = "Check the addresses, stunnel and its certificate, and the log in fix/log."
                yield Incident("session", f"Not logged on: {', '.join(down)}. {advice}")

    def next_poll(self, now: Moment, live_quotes: int) -> float:
        """Returns when `poll` next has something to do, on the steady clock."""
        if self._open:
            waiting = set(self._sessions) - self._enabled - self._staying_out
            due = min((self._paused_until.get(session, now.steady) for session in waiting), default=inf)
        else:
            due = inf if not self._enabled else self._log_out_by if live_quotes else now.steady
        return min(due, self._logon_due, now.steady + (self._next_change - now.wall).total_seconds())

    def _read_hours(self, now: Moment) -> HoursChanged | None:
        was_open, self._open = self._open, self._hours.is_open(now.wall)
        self._hours_read_at, self._next_change = now.wall, self._hours.next_change(now.wall)
        self._last_reset = self._hours.last_reset(now.wall, self._venue.sequence_reset)
        if self._open == was_open:
            return None
        self._refusals, self._paused_until = Counter(), {}
        self._log_out_by = now.steady + WITHDRAWAL_SECONDS
        self._logon_due = now.steady + LOGON_SECONDS if self._open else inf
        return HoursChanged(closed_until=None if self._open else self._next_change)

    def _dial(self, session: Session, now: Moment) -> Iterator[Input]:
        numbered_at, reset = self._numbered_at.get(session), self._last_reset
        outdated = reset and (numbered_at is None or numbered_at < reset)
        if outdated and session not in self.logged_on and self._transport.restart_numbers(session):
            self._numbered_at[session] = now.wall
            yield SequenceRestarted(session)
        if session not in self._enabled and session not in self._staying_out and session not in self._paused_until:
            self._enabled.add(session)
            self._transport.log_on(session)

    def _disable(self, session: Session) -> None:
        self._enabled.discard(session)
        self._transport.log_out(session)
