"""The running bot: it hands the kernel real sockets, stores and processes, and turns it until told to stop."""

import logging
import select
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Self

from bot.config.file import load_settings
from bot.config.settings import Settings
from bot.control import status
from bot.control.command_server import CommandServer
from bot.control.data_dir import record_data_dir
from bot.core.decide.sessions import sequence_advice
from bot.core.risk.halts import THE_BOT
from bot.engine.follower import TrailFollower
from bot.engine.kernel import Kernel
from bot.fix.transport.links import sessions_for
from bot.fix.wire import FixWire
from bot.live.archiving import help_archiving
from bot.live.jobs import Jobs
from bot.live.leader import WATCH_SECONDS, Leader
from bot.live.settings_edits import SettingsEdits
from bot.live.standby import Standby
from bot.live.store_watch import StoreWatch
from bot.live.watchdog import TICK_SECONDS, Watchdog
from bot.marketdata.feed import MarketFeed
from bot.marketdata.supervisor import BookProcess
from bot.model.errors import Failure, UsageError
from bot.model.facts import Alerted
from bot.model.inputs import TRADING, Incident, Input, RestrictionsWaiting
from bot.model.reference import Restriction
from bot.plugins.reload import LoadedConfig
from bot.store.opening import open_leadership, open_reference, write_trail
from bot.store.replacement import GuardedTrail
from bot.store.trail.store import TrailStore
from bot.system import locks
from bot.system.clock import system_clock
from bot.system.interpreter import tune_interpreter
from bot.system.wakeup import Wakeup

log = logging.getLogger(__name__)

EDIT_CHECK_SECONDS = 0.2
STORE_CHECK_SECONDS = 0.5


class Bot:
    """The live trading process, which runs the kernel on real FIX sessions, stores and a strategy worker.

    Entering it takes the locks and restores the state, and `run` connects. A standby restores in `stand_by` instead.
    """

    def __init__(self, config: Path, standby: bool = False) -> None:
        self._config, self._is_standby = config, standby
        self._leader: Leader | None = None
        self._standby: Standby | None = None
        self._feeds_wanted = False

    def __enter__(self) -> Self:
        with ExitStack() as resources:
            self._take_locks(resources)
            self._edits = SettingsEdits(self._config)
            resources.callback(lambda: self._loaded.pool.close())
            if self._is_standby:
                self._standby = resources.enter_context(closing(Standby(self._edits.loader, self._loaded)))
            else:
                self._open(resources, write_trail(self.settings))
                self._edits.check_at_start()
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def settings(self) -> Settings:
        return self._loaded.settings

    @property
    def _loaded(self) -> LoadedConfig:
        return (self._standby or self._edits).loaded

    def post(self, *events: Input) -> None:
        """Has the engine's thread handle the inputs. Any thread may call it."""
        self._wakeup.post(partial(self.kernel.handle, *events))

    def restrict(self, entries: tuple[Restriction, ...]) -> None:
        """Replaces the restrictions that wait in the inbox. Any thread may call it."""
        self._wakeup.post(self.kernel.adopt)  # A list that has left the inbox must first be in force from the store.
        self.post(RestrictionsWaiting(entries))

    def stand_by(self, stopped: Callable[[], bool], alert: Callable[[str], None]) -> bool:
        """Follows the trail until no other bot leads. Returns False if the process is told to stop first."""
        standby = self._standby
        assert standby
        if (trail := standby.wait_to_lead(stopped, alert)) is None:
            return False
        self._edits.loaded, self._standby = standby.loaded, None
        self._open(self._resources, trail, standby.follower)
        standby.close()
        return True

    def run(self, stopped: Callable[[], bool]) -> None:
        self.kernel.start(self._loaded.configured, self._loaded.owner)
        if self._is_standby and self._leader and (last := self._leader.predecessor):
            how = "has stopped" if last.final else "is gone"
            self.kernel.handle(Incident("standby", f"The standby has taken over, since {last.name} {how}."))
        self._check_outbound_numbers()
        self.kernel.do_housekeeping()
        if not self.kernel.engine.commit():
            raise Failure(f"The trail in {self.settings.data_dir} cannot be written. Check the disk or the database.")
        self.kernel.save_snapshot()  # After an upgrade, commands would otherwise read the whole trail as we just have.
        tune_interpreter()
        self._after_housekeeping()
        self._initiator = self.sessions.start_polled()
        self.jobs.start()
        while not stopped():
            self._wait_and_turn()
        self.kernel.stop(self._wait_and_turn, self._log_out)
        if self._leader:
            self._leader.resign()

    def _take_locks(self, resources: ExitStack) -> None:
        data_dir = (settings := load_settings(self._config)).data_dir
        if self._is_standby and not settings.database_url:
            raise UsageError(
                "A standby needs PostgreSQL, and this store is in SQLite. "
                "Move it with `rfobot store move URL`, and then set database.url on both machines."
            )
        if not resources.enter_context(locks.lock(data_dir, locks.RUNNING, 1)):
            raise Failure(f"Another bot is running on {data_dir}. See `rfobot status`, and stop that one first.")
        (data_dir / status.FILE).unlink(missing_ok=True)
        if not resources.enter_context(locks.lock(data_dir, locks.WRITING, 60)):
            raise Failure(f"A command is still writing the trail in {data_dir}. Start again when it has ended.")
        try:
            record_data_dir(self._config, data_dir)
        except OSError as error:
            log.warning("`halt` will need a valid settings file, as its folder cannot be written: %s", error.strerror)

    def _open(self, resources: ExitStack, trail: TrailStore, follower: TrailFollower | None = None) -> None:
        venue, data_dir = self.settings.venue, self.settings.data_dir
        self.trail = resources.enter_context(trail)
        self.reference = resources.enter_context(open_reference(self.settings))
        self._trail_watch = resources.enter_context(closing(StoreWatch(self.trail, self.post)))
        self._reference_watch = resources.enter_context(closing(StoreWatch(self.reference, self.post)))
        self._guarded_trail = GuardedTrail(self.trail)
        self.wire, self._market = FixWire(venue, system_clock), BookProcess(venue, data_dir, system_clock)
        self.feed = MarketFeed(self._market, system_clock)
        self.kernel = Kernel(
            clock=system_clock,
            trail=self._guarded_trail,
            reference=self.reference,
            pricer=self._loaded.pool,
            wire=self.wire,
            feed=self.feed,
            follower=follower,
        )
        committer = resources.enter_context(ThreadPoolExecutor(1, "commit"))
        self.kernel.engine.in_background = lambda work: committer.submit(work).result
        self.kernel.engine.on_alert.append(_log_alert)
        self.command_server = CommandServer(self.kernel, self._loaded)
        resources.callback(self.command_server.close)
        self._wakeup = Wakeup()
        resources.callback(self._wakeup.close)
        self._edits.attach(self.kernel, self.command_server, self._wakeup)
        self.sessions = sessions_for(venue, TRADING, self.wire, data_dir)
        resources.callback(self.sessions.stop)
        resources.callback(self._market.close)
        self.wire.attach(self.sessions, self.kernel.state)
        for name in venue.addresses(*TRADING):
            # QuickFIX counts a message as received once it is queued. Only the trail knows which ones were kept.
            self.sessions.expect(name, self.kernel.state.numbers.get(name, 0) + 1)
        self.jobs = Jobs(lambda text: self.post(Incident("job", text)))
        resources.callback(self.jobs.stop)
        self._watchdog = Watchdog(self._keep_sessions_alive, self._log_out_while_stuck)
        self.jobs.every(TICK_SECONDS, "watch the engine", self._watchdog.tick)
        self.jobs.every(EDIT_CHECK_SECONDS, "look for edits", self._edits.look)
        self.jobs.every(STORE_CHECK_SECONDS, "watch the locks", self._replace_deleted_locks)
        self.jobs.every(STORE_CHECK_SECONDS, "watch the trail", self._trail_watch.run)
        self.jobs.every(STORE_CHECK_SECONDS, "watch the reference store", self._reference_watch.run)
        if self.settings.database_url:
            store = resources.enter_context(open_leadership(self.settings))
            resources.callback(self.jobs.stop)  # The job must have ended before its store is closed.
            parts = self.settings, store, self.trail, self.kernel, self.wire, self.sessions
            self._leader = self.command_server.others = Leader(*parts, self.post, system_clock, paired=self._is_standby)
            self.jobs.every(WATCH_SECONDS, "watch the standbys", self._leader.watch)

    def _wait_and_turn(self) -> None:
        housekeeping_due = self.kernel.housekeeping_due
        readable = self._wait(until=min(self.kernel.next_turn(), housekeeping_due))
        if self._wakeup in readable:
            self._wakeup.clear()
        self._wakeup.run_posted()
        if (self._initiator in readable or system_clock().steady >= housekeeping_due) and self._initiator.poll():
            self.wire.on_backlog()
        self.kernel.turn(market_moved=self._market.listener in readable)
        if self.kernel.housekeeping_due != housekeeping_due:  # The turn has done the housekeeping.
            self._after_housekeeping()

    def _wait(self, until: float) -> list[object]:
        """Waits until that time or until something can be read, and returns what can be read."""
        pool, seconds = self._loaded.pool, until - system_clock().steady
        if (pool_seconds := pool.timeout_seconds()) is not None:
            seconds = min(seconds, pool_seconds)
        sources = self._wakeup, self._initiator, pool if pool.worker_alive else None, self._market.listener
        return [*select.select([source for source in sources if source], [], [], max(seconds, 0))[0]]

    def _after_housekeeping(self) -> None:
        self._watchdog.feed()
        self._halt_on_host_faults()
        self.sessions.flush_logs()
        if self._leader:
            self._leader.renew()
        help_archiving(self.settings.data_dir, self.kernel, self.wire, self._guarded_trail)
        while self._loaded.pool.alerts:
            self.kernel.handle(Incident("strategy", self._loaded.pool.alerts.pop(0)))
        self.command_server.publish_status()
        # OB and MD keep the same hours that the dialler keeps for the trading sessions.
        if (is_open := self.kernel.state.run.closed_until is None) != self._feeds_wanted:
            self._feeds_wanted = is_open
            if is_open:
                self._market.start()
            else:
                self.kernel.handle(*self._market.pause())

    def _halt_on_host_faults(self) -> None:
        """Runs straight after the operator's commands, so that a `resume` lets no quote out while a fault lasts."""
        engine, self._guarded_trail.fault = self.kernel.engine, self._trail_watch.fault
        try:
            self._guarded_trail.check()
        except Failure as failure:
            if not engine.trail_failed:  # The commit fails, and the engine does all that promise 5 asks.
                self.kernel.handle(Incident("trail", f"{failure}."))
                engine.commit()
        for topic, fault in (("reference", self._reference_watch.fault), ("data_dir", self.command_server.fault)):
            halt = self.kernel.state.halt
            if fault and not (halt and halt.by == THE_BOT and not halt.reduce_only):
                self.kernel.handle(Incident(topic, fault, halts=True))

    def _replace_deleted_locks(self) -> None:
        """Halts and takes the locks again if their files are gone, since commands would think that no bot runs."""
        if not locks.is_running(data_dir := self.settings.data_dir):
            for name in (locks.RUNNING, locks.WRITING):
                self._resources.enter_context(locks.lock(data_dir, name, 1))
            text = f"{data_dir} or its {locks.RUNNING} was deleted while the bot was running"
            self.post(Incident("data_dir", text, halts=True))

    def _log_out(self) -> None:
        self._watchdog.disarm()
        self.sessions.stop()

    def _check_outbound_numbers(self) -> None:
        for name in self.settings.venue.addresses(*TRADING):
            if self.kernel.state.numbers.get(name) and self.sessions.next_outbound(name) == 1:
                lost = f"{name.upper()}'s outbound sequence number is lost, as the folder fix/ is new or damaged"
                self.kernel.handle(Incident("sequence", f"{lost}; {sequence_advice(name, '--outbound N')}", halts=True))

    def _keep_sessions_alive(self) -> None:
        """While the engine is held up, heartbeats and logouts must still go out, and arrivals must be timed."""
        self._initiator.poll()
        self._wakeup.wake()

    def _log_out_while_stuck(self) -> None:
        """A stuck engine withdraws nothing, but the venue cancels our quotes when we log out."""
        for session in self.settings.venue.addresses(*TRADING):
            self.wire.log_out(session, stay_out=True)
        self.post(Incident("stuck", "it was stuck for seconds, and logged out; check the disk or the database", True))
        self._wakeup.post(self._log_on_again)

    def _log_on_again(self) -> None:
        if self.kernel.engine.commit():  # Otherwise the engine logs on once the trail has recovered.
            self.wire.log_on()


def _log_alert(alert: Alerted) -> None:
    kind = "halted" if alert.topic == "halt" else "alerted"
    log.warning("%s", alert.text, extra={"fields": {"kind": kind, "topic": alert.topic}})
