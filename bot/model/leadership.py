"""What the bots that share one PostgreSQL database tell each other, and the time limits on which they agree."""

from msgspec import Struct

from bot.model.inputs import Session

LEASE_SECONDS = 5.0
"""A leader that has a standby may be replaced when it has not reached the database for this long."""
LONE_LEASE_SECONDS = 30.0
"""The same for a leader that knows of no standby, which reports less often."""
SENDING_SECONDS = 4.0
"""A leader that has a standby sends prices for only this long after it began to renew its lease."""
SPARE_NUMBERS = 1000
"""More than the heartbeats, logons and other session messages that a leader can send after its last report."""
WITHDRAWALS_A_QUOTE = 4
"""More than the withdrawals of one quote that a leader can send after its last commit."""


class LeaderReport(Struct, frozen=True):
    """What the leading bot last said of itself. Any release may read it, so a field is added only with a default."""

    run: str
    """A random ID of the process, by which a leader can tell that it has been replaced."""
    name: str
    place: str
    """The machine and the folder in which QuickFIX keeps its sequence numbers."""
    paired: bool
    """Whether it was started as a standby, or has seen one. Only then does it take commands from other machines."""
    row: int
    """The number of the trail's last row at the time of the report."""
    outbound: dict[Session, int]
    """The next outbound sequence number of each trading session."""
    final: bool = False
    """Whether it had logged out for good, so that the numbers are exact."""

    def next_outbound(self, session: Session, last_row: int, open_rfos: int) -> int:
        """Returns the lowest outbound sequence number that the leader is certain not to have used.

        Each quote and change has a row in the trail before it is sent. A number that is too high does no harm: the
        venue asks for the gap, and we fill it, as we never resend anything.
        """
        if self.final:
            return self.outbound[session]
        quoting = max(last_row - self.row, 0) + WITHDRAWALS_A_QUOTE * open_rfos if session == "rq" else 0
        return self.outbound[session] + quoting + SPARE_NUMBERS


class StandbyReport(Struct, frozen=True):
    """What a standby last said of itself. Any release may read it, so a field is added only with a default."""

    name: str
    problems: tuple[str, ...] = ()
    """How it differs from the leader, or why it could not take over. Each is a sentence less its subject."""

    def warnings(self) -> list[str]:
        return [f"the standby, {self.name}, {problem}" for problem in self.problems]


class LockHolder(Struct, frozen=True):
    """The process that holds the trail's lock."""

    name: str
    same_role: bool
    """Whether it has logged in as the same database role as we have, which lets us end its connection."""
    expired: bool
    """Whether its lease has run out. A command has no lease, and neither has a bot until it is about to log on."""
