"""What a bot on PostgreSQL does so that another can take over from it. `standby.py` is the other side.

Three things keep two bots from quoting at once:

1. A quote is sent only after its commit, and a commit goes through the connection that holds the trail's lock.
2. A bot that has lost that connection writes again only if nobody else has added a row meanwhile.
3. A bot that froze between a commit and a send finds that its lease has run out, and sends no price.
"""

import logging
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf
from typing import TYPE_CHECKING

from msgspec.structs import replace

from bot.config.settings import Settings
from bot.control.command_folder import CommandFolder
from bot.control.outbound_numbers import adopt_numbers, place_of
from bot.control.relay import exchange_commands
from bot.control.status import Status
from bot.engine.kernel import Kernel
from bot.fix.transport.sessions import Sessions
from bot.fix.wire import FixWire
from bot.model.commands import Receipt
from bot.model.errors import Failure
from bot.model.inputs import TRADING, CommandReceived, Incident
from bot.model.leadership import LEASE_SECONDS, LONE_LEASE_SECONDS, SENDING_SECONDS, LeaderReport, StandbyReport
from bot.store.postgres import process_name
from bot.store.trail.store import TrailStore
from bot.system.clock import Clock

if TYPE_CHECKING:  # A bot on SQLite is spared the import.
    from bot.store.leadership import LeadershipStore

log = logging.getLogger(__name__)

WATCH_SECONDS = 0.2
RENEWALS_A_LEASE = 10
NO_STANDBY = "there is no standby, so quoting would stop with this machine; start `rfobot run --standby` on the other"


class Leader:
    """Renews the lease, watches the standbys, and takes the commands that come from other machines.

    `watch` runs on a job's thread, and everything else on the engine's.
    """

    def __init__(
        self,
        settings: Settings,
        store: "LeadershipStore",
        trail: TrailStore,
        kernel: Kernel,
        wire: FixWire,
        sessions: Sessions,
        post: Callable[[Incident], None],
        clock: Clock,
        paired: bool,
    ) -> None:
        """It sets the sessions' outbound numbers, so make it before the kernel starts."""
        self._settings, self._store, self._trail, self._post = settings, store, trail, post
        self._engine, self._wire, self._sessions, self.paired = kernel.engine, wire, sessions, paired
        self._names, self._run = [*settings.venue.addresses(*TRADING)], uuid.uuid4().hex
        self._clock, self._place, self._renew_at = clock, place_of(settings.data_dir), -inf
        self._standbys: Sequence[StandbyReport] = ()
        self._alerted: set[str] = set()
        self._standby_due = self._clock().steady + LEASE_SECONDS
        self._successor: LeaderReport | None = None
        self._receipts: deque[tuple[str, Receipt]] = deque()
        self.commands: Sequence[CommandReceived] = store.waiting_commands()
        """The commands from other machines that have no receipt yet."""
        self.predecessor = last = store.leader()
        extent = trail.last_written, len(kernel.state.rfos)
        if last and adopt_numbers(sessions, self._names, settings.data_dir, last, *extent):
            wire.take_over()

    def renew(self) -> None:
        """Renews the lease if that is due. Raises a Failure once another bot has taken over."""
        now = self._clock().steady
        if self._successor:
            with suppress(Failure):  # An operator's halt may have waited here while we were cut off.
                exchange_commands(CommandFolder(self._settings.data_dir), self._store)
            raise Failure(
                f"Another bot has taken over: {self._successor.name}. Start this one again with `rfobot run --standby`."
            )
        if now >= self._renew_at and self._report(final=False):
            self._renew_at = now + (LEASE_SECONDS if self.paired else LONE_LEASE_SECONDS) / RENEWALS_A_LEASE
            if self.paired:
                self._wire.prices_until = now + SENDING_SECONDS

    def resign(self) -> None:
        """Leaves the exact sequence numbers and frees the lock. Call it after the logout and the last commit."""
        self._report(final=True)
        with suppress(Failure):
            self._send_receipts()
        self._trail.unlock()

    def answer(self, command_id: str, receipt: Receipt) -> None:
        if self.paired or self.commands:
            self._receipts.append((command_id, receipt))

    def describe(self, status: Status) -> Status:
        """Adds the pair to the bot's status, if there has been a standby."""
        if not self.paired:
            return status
        warnings = (*status.warnings, *self._warnings())
        standbys = tuple(each.name for each in self._standbys)
        return replace(status, warnings=warnings, role="leader", leader=process_name(), standbys=standbys)

    def watch(self) -> None:
        with suppress(Failure):  # The engine meets the same failure, and raises the alert.
            self._standbys = self._store.standbys()
            if self._standbys and not self.paired:
                self.paired, self._renew_at = True, -inf
            if self.paired or self.commands:
                self._send_receipts()
                self.commands = self._store.waiting_commands()
            if self.paired and not self._engine.trail_failed:
                self._alert_on_changes()
            elif self.paired and (last := self._store.leader()) and last.run != self._run and last != self.predecessor:
                self._successor = last

    def _report(self, final: bool) -> bool:
        if self._engine.trail_failed or not self._engine.commit():
            return False
        outbound = {name: self._sessions.next_outbound(name) for name in self._names}
        report = LeaderReport(
            self._run, process_name(), self._place, self.paired, self._trail.last_written, outbound, final
        )
        try:
            self._store.report_leader(self._trail, report)
        except Failure as failure:
            self._engine.on_trail_error(str(failure))
        return not self._engine.trail_failed

    def _send_receipts(self) -> None:
        for command_id, receipt in list(self._receipts):
            self._store.answer(command_id, receipt)
            with suppress(ValueError):  # `resign` and `watch` may both be sending it.
                self._receipts.remove((command_id, receipt))

    def _warnings(self) -> list[str]:
        return [text for each in self._standbys for text in each.warnings()] if self._standbys else [NO_STANDBY]

    def _alert_on_changes(self) -> None:
        if self._standbys:
            self._standby_due = -inf
        elif self._clock().steady < self._standby_due:  # The other machine may be starting too.
            return
        warnings = self._warnings()
        for text in warnings:
            if text not in self._alerted:
                self._post(Incident("standby", f"{text[0].upper()}{text[1:]}."))
        if NO_STANDBY in self._alerted and self._standbys:
            log.info("There is a standby now: %s.", self._standbys[0].name)
        self._alerted = set(warnings)
