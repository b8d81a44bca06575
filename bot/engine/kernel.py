"""The bot without its process: how it restores, starts, adopts reference data, takes commands and stops.

A driver hands the kernel its parts, calls `start`, and then calls `turn` whenever input has arrived or `next_turn` has
come. The live process waits on sockets between turns, and the simulations move a virtual clock instead. So the fault
simulation tests the loop that ships.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from importlib.metadata import version
from math import inf

from bot.config.hours import WITHDRAWAL_SECONDS
from bot.core.core import Core
from bot.core.risk.halts import halted
from bot.engine.engine import Engine
from bot.engine.follower import TrailFollower, encode_snapshot
from bot.engine.ports import BatchedReference, Feed, Pricer, Trail, Wire
from bot.model import inputs
from bot.model.commands import Command, Receipt
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.inputs import Configured, Incident, Input
from bot.plugins.versions import with_changes
from bot.system.clock import Clock

log = logging.getLogger(__name__)

MESSAGES_A_TURN = 128
MANY_MESSAGES = 16
"""With fewer messages in a turn, handing a commit to another thread would cost more time than it saves."""
HOUSEKEEPING_SECONDS = 0.1
CLOCK_CHECK_SECONDS = 15.0
CHECKPOINT_SECONDS = 5.0
SNAPSHOT_SECONDS = 60.0
SNAPSHOT_ROWS = 20_000


class Kernel:
    """The bot's main loop, shared by live trading, backtests and tests: it restores, starts, takes turns and stops."""

    def __init__(
        self,
        *,
        clock: Clock,
        trail: Trail,
        reference: BatchedReference,
        pricer: Pricer,
        wire: Wire,
        feed: Feed | None = None,
        follower: TrailFollower | None = None,
    ) -> None:
        """A standby hands over the `follower` with which it has kept up, so that few rows are left to read."""
        self._clock, self._trail, self._reference, self._wire, self._feed = clock, trail, reference, wire, feed
        follower = follower or TrailFollower(trail)
        follower.catch_up()
        self._rows_since_snapshot, self.state = follower.rows_read, follower.state
        self.core = Core(self.state, reference)
        self.engine = Engine(self.core, clock, trail, pricer, wire, feed)
        self.engine.on_commit.append(self._count_rows)
        self.before_messages: list[Callable[[Sequence[Input]], None]] = []
        """Each is called with the messages that have just arrived, before the core sees them."""
        self.pending_commands: Callable[[], Iterable[inputs.CommandReceived]] = tuple
        """Returns the operator's commands that are new since its last call."""
        self.housekeeping_due = 0.0
        self._intervals: dict[Callable[[], None], float] = {
            self._check_clock: CLOCK_CHECK_SECONDS,
            self._checkpoint: CHECKPOINT_SECONDS,
            self.save_snapshot: SNAPSHOT_SECONDS,
        }
        self._due = {task: clock().steady + seconds for task, seconds in self._intervals.items()}

    def start(self, configured: Configured | None, owner: str = "") -> None:
        """Begins a run with these settings and the latest reference data. Without settings, the run does not trade."""
        self.handle(inputs.Started(version("rfobot"), trading=configured is not None))
        if configured:
            self.configure(configured, owner)
            self.adopt()
            self.handle(*self._wire.take(0))  # The wire reads the hours and restarts its numbers before anything dials.

    def configure(self, configured: Configured, owner: str) -> None:
        """Puts the settings in force, unless they already are. `owner` is the user who owns their file."""
        if changed := with_changes(configured, self.state.configured, owner):
            self.handle(changed)

    def adopt(self) -> None:
        """Lets the core see the batches of reference data that have been imported since it last looked."""
        adopted = self.state.batch
        try:
            latest = self._reference.latest()
            batches = self._reference.batches(after=min(adopted, latest - 1)) if latest != adopted else []
        except Failure as failure:
            if not halted(self.core.context):  # A restriction or a new mark may be out of our sight.
                self.handle(Incident("reference", str(failure), halts=True))
            return
        if batches:
            self.handle(inputs.BatchesAdopted(tuple(batches)))
        if batches and latest < adopted:
            lost = f"The reference store has lost its batches after {latest}. Decisions on them will not replay."
            self.handle(Incident("reference", lost))

    def command(self, command_id: str, user: str, command: Command) -> Receipt:
        """Carries out a command, unless one with this ID has been carried out already."""
        self.handle(inputs.CommandReceived(command_id, user, command))
        return self.state.receipts[command_id]

    def handle(self, *events: Input) -> None:
        """Decides on these inputs at once, ahead of any that are waiting on the wire."""
        self.engine.turn(events)

    def turn(self, market_moved: bool = True) -> None:
        """Handles a batch of waiting input and whatever is due. The feed is read only if it may have news."""
        now, wire = self._clock().steady, self._wire
        housekeeping = now >= self.housekeeping_due
        if waiting := wire.waiting:
            self.adopt()
        self.engine.turn(self._take_input(now, market_moved or housekeeping), many=waiting >= MANY_MESSAGES)
        if not wire.waiting:  # We would only wait, for the strategy or for the next request.
            self.engine.stage()
        if housekeeping:
            self.do_housekeeping()

    def next_turn(self) -> float:
        """Returns when a turn is due even if no input arrives, on the steady clock.

        It leaves out `housekeeping_due`, so that a simulation can skip idle hours.
        """
        if self._wire.waiting:
            return -inf
        return min(self.engine.next_turn(), self._wire.next_take(), self._feed.next_take() if self._feed else inf)

    def do_housekeeping(self) -> None:
        """Adopts new reference data, takes the operator's commands, and runs the periodic tasks that are due."""
        now = self._clock().steady
        self.housekeeping_due = now + HOUSEKEEPING_SECONDS
        self.adopt()
        for command in self.pending_commands():
            self.handle(command)
        for task, due in self._due.items():
            if due <= now:
                self._due[task] = now + self._intervals[task]
                task()

    def stop(self, wait_and_turn: Callable[[], None], log_out: Callable[[], None]) -> None:
        """Withdraws every quote, runs the driver's loop until that is confirmed, logs out, and saves a snapshot."""
        self.handle(inputs.Stopping())
        deadline = self._clock().steady + WITHDRAWAL_SECONDS
        while self.state.on_the_book and self._clock().steady < deadline:
            wait_and_turn()
        log_out()
        self.handle(*self._wire.take(self._wire.waiting))
        self.save_snapshot(least_rows=0)

    def save_snapshot(self, least_rows: int = SNAPSHOT_ROWS) -> None:
        """Commits, and saves a snapshot if at least `least_rows` rows have been written since the last one."""
        if self.engine.commit() and self._rows_since_snapshot >= least_rows:
            try:
                self._trail.save_snapshot(encode_snapshot(self.state))
                self._rows_since_snapshot = 0
            except Failure as failure:
                log.warning("No snapshot was saved, so the next start will be slower. %s", failure)

    def _take_input(self, now: float, market_moved: bool) -> Iterator[Input]:
        """Yields the market's news and the venue's messages. They are decoded only when the engine gets to them."""
        if feed := self._feed:
            feed.follow_benchmarks(self.core.context.settings, self.state, self._reference)
            if market_moved or feed.next_take() <= now:
                yield from feed.take()
        messages = self._wire.take(MESSAGES_A_TURN)
        self._read_ahead(messages)
        for listener in self.before_messages:
            listener(messages)
        yield from feed.observe(messages) if feed else messages

    def _read_ahead(self, messages: Sequence[Input]) -> None:
        """Looks up all the bonds of a list in one query."""
        if len(messages) > 1:
            bonds = [message.security.id for message in messages if type(message) is inputs.QuoteRequest]
            with suppress(Failure):  # The core meets the same failure, and passes the requests.
                self._reference.find_all(bonds, self.state.batch)

    def _check_clock(self) -> None:
        if (drift := self._wire.drift()) is not None:
            self.handle(inputs.ClockChecked(round(drift, 6)))

    def _checkpoint(self) -> None:
        """Saves any snapshot that is due and checkpoints the trail in a quiet moment, so that no quote waits for it."""
        if not (self._wire.waiting or self.engine.pricer.waiting) and self.engine.commit():
            self.save_snapshot()
            with suppress(Failure):  # Nothing is lost, and the next commit meets the fault if it matters.
                self._trail.checkpoint()

    def _count_rows(self, entries: Sequence[Entry]) -> None:
        self._rows_since_snapshot += len(entries)
