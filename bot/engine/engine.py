"""One step of the bot: decide, commit, check the clock again, send, and record what was sent."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from math import inf
from typing import Any

from msgspec.structs import replace

from bot.core.core import ROUTINE, Core
from bot.core.decide.requests import deadlines
from bot.engine.ports import Feed, Pricer, Trail, Wire
from bot.model import facts, inputs
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.inputs import Action, Input, QuoteRequest, Sent, Unsent
from bot.model.moment import Moment
from bot.model.reasons import Reason, Refusal
from bot.system.clock import Clock

COMMIT_SECONDS = 0.1
"""How long rows that nobody waits for may stay in memory, so that they can share a commit."""
RETRY_SECONDS = 1.0
INPUTS_PER_READING = 16
"""How many routine inputs share one reading of the clock. They take about a millisecond. Each send reads it anew."""


class Engine:
    """Feeds events to the decision-making core, writes its decisions to the audit trail, and then sends its quotes.

    A price is sent only after its commit, and only if its deadline has still not passed (promises 1 and 5). A
    withdrawal is sent at once (promise 2).
    """

    def __init__(self, core: Core, clock: Clock, trail: Trail, pricer: Pricer, wire: Wire, feed: Feed | None) -> None:
        self.core, self.pricer = core, pricer
        self._clock, self._trail, self._wire, self._feed = clock, trail, wire, feed
        self.on_commit: list[Callable[[Sequence[Entry]], None]] = []
        """Each is called on the engine's thread with what has just become durable, and so must be quick."""
        self.on_alert: list[Callable[[facts.Alerted], None]] = []
        """Each is called with an alert before its commit, since the alert may be that the trail cannot be written."""
        self.in_background: Callable[[Callable[[], None]], Callable[[], None]] = lambda work: work
        """Starts a commit, and returns a function that waits for it. Only the live driver uses another thread."""
        self.trail_errors: list[str] = []
        """The different errors that the trail has raised since it last worked."""
        self._uncommitted: list[Entry] = []
        self._staged = 0
        """How many of the uncommitted entries the trail has been given already."""
        self._now = clock()
        self._commit_by = inf
        self._outbox: list[tuple[str, Action]] = []
        self._effects: dict[type, Callable[[Any], None]] = {
            facts.Quoted: lambda fact: self._send_after_commit(fact.rfo, "quote"),
            facts.QuoteChanged: lambda fact: self._send_after_commit(fact.rfo, "change"),
            facts.Withdrawn: lambda fact: self._send(fact.rfo, "withdrawal"),
            facts.CancellingAll: lambda fact: self._record_send(None, "cancel all", wire.cancel_all(fact.id)),
            facts.LoggingOut: lambda fact: wire.log_out(fact.session, fact.stay_out),
            facts.Alerted: self._alert,
            **dict.fromkeys((facts.Booked, facts.Halted, facts.CommandDone, facts.InboundNumberSet), self._commit_soon),
        }

    @property
    def trail_failed(self) -> bool:
        return bool(self.trail_errors)

    def turn(self, events: Iterable[Input] = (), many: bool = False) -> None:
        """Decides on the inputs, on the strategies' answers and on the timers that are due. Then commits and sends.

        If the inputs are `many`, as in a list, the answers go first, and are committed while the inputs are decided.
        """
        if many:
            self._step_all(self.pricer.collect(self.core.awaits))
        if many and self._outbox and not self.trail_errors:
            self.commit(meanwhile=events)
        else:
            self._step_all(events)
        if answers := self.pricer.collect(self.core.awaits):
            self._step_all(answers)
        if self._fire_timers().steady >= self._commit_by:
            self.commit()
        outbox, self._outbox = self._outbox, []
        for rfo, action in outbox:
            self._send(rfo, action)
        if self.core.context.revaluing:
            self._step(inputs.RevaluationDue())

    def finish_revaluing(self) -> None:
        """Values all the bonds that wait. It is for drivers whose clock stands still meanwhile."""
        while self.core.context.revaluing:
            self.turn()

    def next_turn(self) -> float:
        """Returns when a turn is due even if nothing happens, on the steady clock."""
        return -inf if self.core.context.revaluing else min(self.core.next_due(), self._commit_by)

    def commit(self, meanwhile: Iterable[Input] | None = None) -> bool:
        """Commits all that has happened so far, and returns whether it is now on disk.

        The inputs in `meanwhile` are decided while the trail is being written, and belong to the next commit.
        """
        entries, self._commit_by = self._uncommitted[:], inf
        append: Callable[[], None] = partial(self._trail.append, entries)
        if meanwhile is not None:
            append = self.in_background(append)
            self._step_all(meanwhile)
        try:
            if entries:
                append()
        except Failure as failure:
            self.on_trail_error(str(failure))
            return False
        self._uncommitted, self._staged = self._uncommitted[len(entries) :], 0
        for listener in self.on_commit:
            listener(entries)
        if self.trail_failed:
            self.trail_errors.clear()
            self._step(inputs.TrailRecovered())
            self._wire.log_on()
            return self.commit()
        return True

    def stage(self) -> None:
        """Inserts the uncommitted rows while the engine is idle, so that the next quote's commit has less to do.

        It leaves the trail's write transaction open until that commit, which is at most `COMMIT_SECONDS` away.
        """
        try:
            if len(self._uncommitted) > self._staged and not self.trail_errors:
                self._trail.stage(self._uncommitted)
                self._staged = len(self._uncommitted)
        except Failure as failure:
            self.on_trail_error(str(failure))

    def _alert(self, alert: facts.Alerted) -> None:
        for listener in self.on_alert:
            listener(alert)

    def on_trail_error(self, text: str) -> None:
        """Halts and logs out, and tries to commit every second until that works."""
        if text not in self.trail_errors:
            event = inputs.Incident("trail", text) if self.trail_errors else inputs.TrailFailed(text)
            self.trail_errors.append(text)
            self._step(event)
        self._commit_by = self._clock().steady + RETRY_SECONDS

    def _step_all(self, events: Iterable[Input]) -> None:
        """Decides on the inputs in order, with the timers that fall due between them.

        A few routine inputs in a row share one reading of the clock, and one look at the timers.
        """
        shares_left = 0
        for event in events:
            kind = type(event)
            if shares_left and kind in ROUTINE:
                shares_left -= 1
            else:  # The timers that exist before `Started` belong to a run that has ended, and must not fire.
                self._now = self._clock() if kind is inputs.Started else self._fire_timers()
                shares_left = INPUTS_PER_READING - 1 if kind in ROUTINE else 0
            self._step(self._with_book(event) if type(event) is QuoteRequest else event, self._now)

    def _fire_timers(self) -> Moment:
        """Lets the core act on the timers that are due, and returns the time afterwards."""
        due, now = self.core.next_due(), self._clock()
        if due > now.steady:
            return now
        self._step(inputs.TimerFired(), now)
        return self._clock()

    def _with_book(self, request: QuoteRequest) -> QuoteRequest:
        if self._feed is None or request.fix.resent:
            return request
        expiry = deadlines(request, self.core.context.settings.venue)[1]
        book = self._feed.watch(request.security.id, (expiry - request.fix.sent).total_seconds())
        return request if book is request.book else replace(request, book=book)

    def _step(self, event: Input, at: Moment | None = None) -> None:
        now = self._now = at or self._clock()
        entries = self.core.step(event, now)
        self._uncommitted += entries
        if self._commit_by == inf:
            self._commit_by = now.steady + COMMIT_SECONDS
        if len(entries) == 1:
            return
        effects = []
        for entry in entries:  # The jobs are made first, because an effect is a further step that changes the state.
            if type(record := entry.record) is facts.PriceRequested:
                if job := self.core.job(record):
                    self.pricer.submit(job)
            elif effect := self._effects.get(type(record)):
                effects.append((effect, record))
        for effect, record in effects:
            effect(record)

    def _commit_soon(self, _: facts.Fact) -> None:
        if not self.trail_failed:
            self._commit_by = 0.0

    def _send_after_commit(self, rfo: str, action: Action) -> None:
        self._outbox.append((rfo, action))
        self._commit_by = 0.0

    def _send(self, rfo: str, action: Action) -> None:
        try:
            if self.trail_errors and action != "withdrawal":
                raise Refusal(Reason.HALTED)
            order = self.core.order(rfo, action, self._clock())
        except Refusal as refusal:
            self._step(Unsent(rfo, action, refusal.reason))
            return
        if order is not None:
            deadline = self.core.state.rfos[rfo].answer_by.steady if action == "quote" else inf
            self._record_send(rfo, action, "" if order.shadow else self._wire.send(order, deadline))

    def _record_send(self, rfo: str | None, action: Action, text: str | None) -> None:
        self._step(Unsent(rfo, action, Reason.DISCONNECTED.value) if text is None else Sent(rfo, action, text))
