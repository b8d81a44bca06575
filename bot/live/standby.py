"""`rfobot run --standby` until it leads: it follows the trail, and waits for the trail's lock in PostgreSQL.

It keeps the state and a strategy worker ready, so a takeover has only to log on. `leader.py` is the other side.
"""

import logging
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime

from msgspec.structs import replace

from bot.audit.booking_file import BookingFile
from bot.control import status
from bot.control.command_folder import CommandFolder
from bot.control.relay import exchange_commands
from bot.control.status import Status
from bot.engine.follower import TrailFollower
from bot.model.errors import Failure, UsageError
from bot.model.facts import Booked
from bot.model.leadership import LockHolder, StandbyReport
from bot.plugins.reload import ConfigLoader, LoadedConfig
from bot.plugins.versions import with_changes
from bot.store.opening import open_leadership, write_trail
from bot.store.postgres import process_name
from bot.store.replacement import StoreCheck, StoreReplaced
from bot.store.trail.store import TrailStore

log = logging.getLogger(__name__)

POLL_SECONDS = 0.2
REPORT_SECONDS = 1.0
EMPTY_DATABASE = (
    "The database is empty, so there is no bot to stand by for. Check that database.url is the leader's. "
    "For a new desk, first move a store there with `rfobot store move`, or import the bonds."
)
OWN_SETTINGS = ("monitor.metrics:",)
"""The changes that begin thus are not differences, since each bot listens on an address of its own."""


class Standby:
    """A bot that does not lead yet. The caller holds the locks in `data_dir`, and so it alone takes the commands."""

    def __init__(self, loader: ConfigLoader, loaded: LoadedConfig) -> None:
        self.loaded, self._loader = loaded, loader
        self.follower: TrailFollower | None = None
        """The state so far. It is None if the trail has no tables yet, or cannot be read before its upgrade."""
        self._settings, self._run = loaded.settings, uuid.uuid4().hex
        self._store = open_leadership(self._settings)
        self._trail = TrailStore(self._settings.data_dir, self._settings.database_url)
        self._folder = CommandFolder(self._settings.data_dir)
        self._refused_edit: str | None = None
        self._unbooked, self._failing, self._report_at = True, False, 0.0
        self._leader_logged, self._problems_logged = "", list[str]()

    def close(self) -> None:
        self._store.close()
        self._trail.close()

    def wait_to_lead(self, stopped: Callable[[], bool], alert: Callable[[str], None]) -> TrailStore | None:
        """Returns the trail with its lock held, or None if the process is told to stop first.

        The leader raises the alerts about a standby. `alert` is for a fault of which the leader may not hear.
        """
        trail = None
        try:
            while not stopped() and (trail := self._turn(alert)) is None:
                time.sleep(POLL_SECONDS)
        finally:
            with suppress(Failure):
                self._store.remove_standby(self._run)
        return trail

    def _turn(self, alert: Callable[[str], None]) -> TrailStore | None:
        self._load_edits()
        holder = None
        try:
            if self.follower and self.follower.row < self._trail.archives().last_row:
                self.follower = None  # It starts again at the checkpoint, as this machine may not have the archives.
            if (holder := self._store.lock_holder()) is None:
                if self.follower:
                    self._check.check()
                elif self._store.is_unused():  # The real leader may be quoting, on the database that was meant.
                    raise UsageError(EMPTY_DATABASE)
                return write_trail(self._settings)
            receipts = exchange_commands(self._folder, self._store)
            self._follow()
            if holder.expired:  # This comes after following, so a standby that could not take over evicts nobody.
                log.warning("The leader, %s, has fallen silent, so its connection is being ended.", holder.name)
                self._store.evict_expired_leader()
            elif receipts or time.monotonic() >= self._report_at:
                self._report(holder, problems := self._problems(holder))
                for problem in problems if problems != self._problems_logged else ():
                    log.warning("This standby %s.", problem)
                self._problems_logged = problems
            for name, receipt in receipts.items():  # A `status` straight after the command shows its effect.
                self._folder.answer(name, receipt)
            self._failing = False
        except (StoreReplaced, UsageError):
            raise
        except (Failure, OSError) as error:
            self._report(holder, [f"cannot take over: {str(error).rstrip('.')}"])
            if not self._failing:
                alert(f"The standby, {process_name()}, cannot take over. {error}")
            self._failing = True
        return None

    def _follow(self) -> None:
        """Applies the new rows. It keeps the booking file whole too, so that the back office can read either one."""
        if self.follower is None:
            self._check = StoreCheck(self._trail)
            self._bookings = BookingFile(self._settings.data_dir, self._trail, self._settings)
            self.follower = TrailFollower(self._trail)
        for entry in self.follower.read():
            self._unbooked |= type(entry.record) is Booked
        self._check.check()
        if self._unbooked:
            with suppress(OSError, Failure):  # It is tried again, and raises an alert once this bot leads.
                self._bookings.catch_up()
                self._unbooked = False

    def _load_edits(self) -> None:
        if not self._loader.edited():
            return
        try:
            old, self.loaded, self._refused_edit = self.loaded, self._loader.load(), None
        except Failure as refusal:
            self._refused_edit = f"has refused its last edit: {str(refusal).rstrip('.')}"
            return
        self.loaded.pool.use(self.loaded.setup)
        if self.loaded.pool is not old.pool:
            old.pool.close()

    def _problems(self, holder: LockHolder) -> list[str]:
        assert self.follower
        problems = [self._refused_edit] if self._refused_edit else []
        theirs = self.follower.state.configured
        differing = with_changes(self.loaded.configured, theirs, "") if theirs else None
        if differing and (changes := [each for each in differing.changes if not each.startswith(OWN_SETTINGS)]):
            problems.append(f"differs from the leader, and a takeover would change {'; '.join(changes)}")
        if not holder.same_role:
            problems.append("has another database role than the leader, and so could not replace a frozen one")
        if theirs and not self._store.leader():
            problems.append("has no sequence numbers from the leader, which may be release 0.1.0")
        return problems

    def _report(self, holder: LockHolder | None, problems: list[str]) -> None:
        """Tells the leader, the status file and the log how things stand. None of them may stop the waiting."""
        self._report_at = time.monotonic() + REPORT_SECONDS
        report = StandbyReport(process_name(), tuple(problems))
        with suppress(Failure):
            self._store.report_standby(self._run, report)
        current = self._status(holder, report)
        with suppress(OSError):
            status.publish(self._settings.data_dir, current, datetime.now(UTC))
        if holder and holder.name != self._leader_logged:
            log.info("Standing by for %s.", holder.name)
            self._leader_logged = holder.name

    def _status(self, holder: LockHolder | None, report: StandbyReport) -> Status:
        if holder and self.follower:
            current = status.led_from_elsewhere(self.follower.state, self.loaded.settings, holder.name, "standing by")
        else:
            current = Status(running=True, quoting=False, reasons=("standing by",))
        return replace(
            current,
            warnings=(*current.warnings, *report.warnings()),
            pending_restart=self.loaded.pending,
            role="standby",
            standbys=(report.name,),
        )
