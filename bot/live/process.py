"""The running bot: it wires the engine to the real world, and turns it until told to stop."""

import gc
import logging
import select
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Self

from bot.config.file import load_settings
from bot.config.settings import Settings
from bot.control import status
from bot.control.command_server import CommandServer
from bot.control.data_dir import record_data_dir
from bot.core.core import Core
from bot.core.decide.sessions import sequence_cure
from bot.core.risk.halts import halted
from bot.engine.engine import Engine
from bot.engine.follower import encode_snapshot, restore
from bot.fix.transport.links import sessions_for
from bot.fix.transport.sessions import Sessions
from bot.fix.wire import FixWire
from bot.live.jobs import Jobs
from bot.live.watchdog import TICK_SECONDS, Watchdog
from bot.marketdata.feed import MarketFeed
from bot.marketdata.process import BookProcess
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.facts import Alerted, CommandDone
from bot.model.inputs import TRADING, BatchesAdopted, ClockChecked, Incident, Input, QuoteRequest, Started, Stopping
from bot.monitoring.alerts.dispatch import destinations
from bot.plugins.reload import ConfigLoader, LoadedConfig
from bot.plugins.versions import with_changes
from bot.store.opening import open_reference, write_trail
from bot.system import locks
from bot.system.clock import system_clock
from bot.system.wakeup import Wakeup

log = logging.getLogger(__name__)

MESSAGES_A_TURN = 128
HOUSEKEEPING_SECONDS = 0.1
EDIT_SECONDS = 0.2
CLOCK_SECONDS = 15.0
CHECKPOINT_SECONDS = 5.0
SNAPSHOT_SECONDS = 60.0
SNAPSHOT_ROWS = 20_000
WITHDRAWAL_SECONDS = 3.0
"""How long a bot that is stopping waits for the venue to confirm its withdrawals."""


class Bot:
    """Entering takes the locks and restores the state. Nothing connects until `run`."""

    def __init__(self, config: Path) -> None:
        self._config = config
        self.on_commit: list[Callable[[Sequence[Entry]], None]] = []
        """Called on the engine's thread with what has just become durable, so each must be quick."""
        self.on_alert: list[Callable[[Alerted], None]] = []
        self.before_messages: list[Callable[[Sequence[Input]], None]] = []
        """Called on the engine's thread with what has just arrived, before the engine takes it up."""
        self._resources = ExitStack()
        self._housekeeping_due = 0.0
        self._unsaved_rows = 0
        self._feeds_wanted = False

    def __enter__(self) -> Self:
        with ExitStack() as resources:
            self._open(resources)
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def settings(self) -> Settings:
        return self._loaded.settings

    @property
    def wire(self) -> FixWire:
        return self._wire

    @property
    def sessions(self) -> Sessions:
        return self._sessions

    def post(self, event: Input) -> None:
        """From any thread."""
        self.wakeup.post(partial(self.engine.turn, [event]))

    def run(self, stopped: Callable[[], bool]) -> None:
        self.engine.turn([Started(version("rfobot"))])
        self._configure()
        self.engine.turn(self._wire.take(0))  # This reads the hours and restarts the numbers before anything dials.
        self._check_numbers()
        self._do_housekeeping()
        if not self.engine.commit():
            raise Failure(f"The trail in {self.settings.data_dir} cannot be written. Check the disk or the database.")
        gc.freeze()  # Or a full collection would walk every module in the middle of a list.
        self._follow_hours()
        self._initiator = self._sessions.start_by_hand()
        self.jobs.start()
        while not stopped():
            self._turn()
        self.engine.turn([Stopping()])
        deadline = system_clock().steady + WITHDRAWAL_SECONDS
        while self.core.state.on_the_book and system_clock().steady < deadline:
            self._turn()
        self._watchdog.retire()
        self._sessions.stop()
        self.engine.turn(self._wire.take(self._wire.waiting))
        self._snapshot(least_rows=0)

    def _open(self, resources: ExitStack) -> None:
        data_dir = load_settings(self._config).data_dir
        if not resources.enter_context(locks.lock(data_dir, locks.RUNNING, patience=1)):
            raise Failure(f"Another bot is running on {data_dir}. See `rfobot status`, and stop that one first.")
        (data_dir / status.FILE).unlink(missing_ok=True)
        if not resources.enter_context(locks.lock(data_dir, locks.WRITING, patience=60)):
            raise Failure(f"A command is still writing the trail in {data_dir}. Start again when it has ended.")
        try:
            record_data_dir(self._config, data_dir)
        except OSError as error:
            log.warning("`halt` will need a valid settings file, as its folder cannot be written: %s", error.strerror)
        self._config_loader = ConfigLoader(self._config, system_clock, destinations)
        self._loaded = self._config_loader.load()
        resources.callback(lambda: self._loaded.pool.close())
        settings = self.settings
        self.trail = resources.enter_context(write_trail(settings))
        self.reference = resources.enter_context(open_reference(settings))
        self.core = Core(restore(self.trail), self.reference)
        self.command_server = CommandServer(self.core.state, self._loaded)
        resources.callback(self.command_server.close)
        self.wakeup = Wakeup()
        resources.callback(self.wakeup.close)
        self._wire = FixWire(settings.venue, system_clock)
        self._sessions = sessions_for(settings.venue, TRADING, self._wire, data_dir)
        resources.callback(self._sessions.stop)
        self._wire.attach(self._sessions, self.core.state.numbers, self.core.state.numbered_at)
        for name in settings.venue.addresses(*TRADING):
            # QuickFIX counts a message as had once it is queued. The trail knows which ones were kept.
            self._sessions.expect(name, self.core.state.numbers.get(name, 0) + 1)
        self._market = BookProcess(settings.venue, data_dir, system_clock)
        resources.callback(self._market.close)
        self._feed = MarketFeed(self._market, system_clock)
        self.engine = Engine(
            self.core,
            clock=system_clock,
            trail=self.trail,
            pricer=self._loaded.pool,
            wire=self._wire,
            feed=self._feed,
            on_commit=self._committed,
            on_alert=self._alerted,
        )
        self.jobs = Jobs(lambda text: self.post(Incident("job", text)))
        resources.callback(self.jobs.stop)
        self._watchdog = Watchdog(self._stand_in, self._cut_off)
        self.jobs.every(TICK_SECONDS, "watch the engine", self._watchdog.tick)
        self.jobs.every(EDIT_SECONDS, "look for edits", self._look_for_edits)
        self.jobs.every(CLOCK_SECONDS, "check the clock", partial(self.wakeup.post, self._check_clock))
        self.jobs.every(CHECKPOINT_SECONDS, "tidy the trail's log", partial(self.wakeup.post, self._checkpoint))
        self.jobs.every(SNAPSHOT_SECONDS, "take a snapshot", partial(self.wakeup.post, self._snapshot))

    def _turn(self) -> None:
        ready, now = self._wait(), system_clock().steady
        housekeeping_due = now >= self._housekeeping_due
        if self.wakeup in ready:
            self.wakeup.silence()
        self.wakeup.run_posted()
        if (self._initiator in ready or housekeeping_due) and self._initiator.turn():
            self._wire.on_backlog()
        if self._wire.waiting:
            self._adopt()
        self._feed.follow_benchmarks(self.settings, self.core.state, self.reference)
        news = (
            self._feed.take()
            if self._market.listener in ready or housekeeping_due or self._feed.next_take() <= now
            else []
        )
        messages = self._read_ahead(self._wire.take(MESSAGES_A_TURN))
        for listener in self.before_messages:
            listener(messages)
        self.engine.turn(chain(news, self._feed.observe(messages)))
        if messages and self._loaded.pool.waiting and not self._wire.waiting:
            self.engine.stage(self.trail.stage)
        if housekeeping_due:
            self._do_housekeeping()
            self._follow_hours()

    def _wait(self) -> list[object]:
        """Until something is due or can be read. Gives what can."""
        pool, now = self._loaded.pool, system_clock().steady
        dues = (self.engine.next_turn(), self._wire.next_take(), self._feed.next_take(), self._housekeeping_due)
        waits = (*(due - now for due in dues if due is not None), pool.patience())
        wait = 0.0 if self._wire.waiting else max(min(wait for wait in waits if wait is not None), 0.0)
        sources = self.wakeup, self._initiator, pool if pool.listening else None, self._market.listener
        return [*select.select([source for source in sources if source], [], [], wait)[0]]

    def _read_ahead(self, messages: list[Input]) -> list[Input]:
        """Fills the store's cache for a list, in one query."""
        if len(messages) > 1:
            bonds = [message.security.id for message in messages if type(message) is QuoteRequest]
            with suppress(Failure):  # The core meets it again, and passes.
                self.reference.find_all(bonds, self.core.state.batch)
        return messages

    def _do_housekeeping(self) -> None:
        self._housekeeping_due = system_clock().steady + HOUSEKEEPING_SECONDS
        self._adopt()
        self._watchdog.feed()
        for commanded in self.command_server.commands(only_halts=self.engine.trail_failed):
            self.engine.turn([commanded])
        self.command_server.publish()

    def _adopt(self) -> None:
        batch = self.core.state.batch
        try:
            latest = self.reference.latest()
            batches = self.reference.batches(after=min(batch, latest - 1)) if latest != batch else []
        except Failure as failure:
            if not halted(self.core.context):  # A restriction or a new mark may be out of our sight.
                self.engine.turn([Incident("reference", str(failure), halts=True)])
        else:
            if batches:
                self.engine.turn([BatchesAdopted(tuple(batches))])
            if batches and latest < batch:
                lost = f"The reference store has lost its batches after {latest}. Decisions on them will not replay."
                self.engine.turn([Incident("reference", lost)])

    def _look_for_edits(self) -> None:
        if self._config_loader.edited():
            try:
                self.wakeup.post(partial(self._take_up, self._config_loader.load()))
            except Failure as refusal:
                self.wakeup.post(partial(self._refuse, str(refusal)))

    def _take_up(self, loaded: LoadedConfig) -> None:
        old, self._loaded = self._loaded, loaded
        self.command_server.loaded, self.command_server.refused_edit = loaded, None
        self.engine.pricer = loaded.pool
        self._configure()
        if loaded.pool is not old.pool:
            old.pool.close()
        if loaded.pending and loaded.pending != old.pending:
            self.engine.turn([Incident("settings", f"These wait for a restart: {', '.join(loaded.pending)}.")])

    def _refuse(self, refusal: str) -> None:
        self.command_server.refused_edit = f"The last edit is refused, and the old settings stay in force. {refusal}"
        self.engine.turn([Incident("settings", self.command_server.refused_edit)])

    def _configure(self) -> None:
        if configured := with_changes(self._loaded.configured, self.core.state.configured, self._loaded.owner):
            self.engine.turn([configured])

    def _check_numbers(self) -> None:
        for name in self.settings.venue.addresses(*TRADING):
            if self.core.state.numbers.get(name) and self._sessions.next_outbound(name) == 1:
                lost = f"{name.upper()}'s outbound sequence number is lost, as the folder fix/ is new or damaged"
                self.engine.turn([Incident("sequence", f"{lost}; {sequence_cure(name, '--outbound N')}", halts=True)])

    def _follow_hours(self) -> None:
        """Connects OB and MD within the hours only, as the dialler does for the trading sessions."""
        if (is_open := self.core.state.run.closed_until is None) != self._feeds_wanted:
            self._feeds_wanted = is_open
            if is_open:
                self._market.start()
            else:
                self.engine.turn(self._market.pause())

    def _check_clock(self) -> None:
        if (drift := self._wire.drift()) is not None:
            self.engine.turn([ClockChecked(round(drift, 6))])

    def _checkpoint(self) -> None:
        """In a quiet moment, so that no quote's commit has to."""
        if not (self._wire.waiting or self._loaded.pool.waiting) and self.engine.commit():
            with suppress(Failure):  # The log stays whole, and the next commit meets the fault if it matters.
                self.trail.checkpoint()

    def _snapshot(self, least_rows: int = SNAPSHOT_ROWS) -> None:
        if self.engine.commit() and self._unsaved_rows >= least_rows:
            try:
                self.trail.save_snapshot(encode_snapshot(self.core.state))
                self._unsaved_rows = 0
            except Failure as failure:
                log.warning("No snapshot was saved, so the next start will be slower. %s", failure)

    def _committed(self, entries: Sequence[Entry]) -> None:
        self._unsaved_rows += len(entries)
        for entry in entries:
            if isinstance(entry.record, CommandDone):
                self.command_server.answer(entry.record)
        for listener in self.on_commit:
            listener(entries)

    def _alerted(self, alert: Alerted) -> None:
        kind = "halted" if alert.topic == "halt" else "alerted"
        log.warning("%s", alert.text, extra={"fields": {"kind": kind, "topic": alert.topic}})
        if self.engine.trail_failed and alert.topic == "halt":
            self.command_server.keep_halt()
        for listener in self.on_alert:
            listener(alert)

    def _stand_in(self) -> None:
        """While the engine is held up, heartbeats and logouts must still go, and what arrives be stamped."""
        self._initiator.turn()
        self.wakeup.ring()

    def _cut_off(self) -> None:
        """A stuck engine withdraws nothing, but the venue cancels our quotes when we log out."""
        for session in self.settings.venue.addresses(*TRADING):
            self._wire.log_out(session, stay_out=True)
        self.post(Incident("stuck", "it was stuck for seconds, and logged out; check the disk or the database", True))
        self.wakeup.post(self._come_back)

    def _come_back(self) -> None:
        if self.engine.commit():  # Or else the engine logs on once the trail is mended.
            self._wire.log_on()
