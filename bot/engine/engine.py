"""The one loop: decide, commit, check the clock again, send, and note what was sent."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from msgspec.structs import replace

from bot.core.core import Core
from bot.core.decide.requests import deadlines
from bot.engine.ports import Feed, Pricer, Trail, Wire
from bot.model import facts
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.inputs import (
    Action,
    Incident,
    Input,
    QuoteRequest,
    Record,
    Sent,
    Started,
    TimerFired,
    TrailFailed,
    TrailRecovered,
    Unsent,
)
from bot.model.moment import Moment
from bot.model.reasons import Reason, Refusal
from bot.system.clock import Clock

COMMIT_SECONDS = 0.1
"""How long rows that nobody waits for may stay in memory, so that they can share a commit."""
RETRY_SECONDS = 1.0


class Engine:
    def __init__(
        self,
        core: Core,
        *,
        clock: Clock,
        trail: Trail,
        pricer: Pricer,
        wire: Wire,
        feed: Feed | None = None,
        on_commit: Callable[[Sequence[Entry]], None] = lambda entries: None,
        on_alert: Callable[[facts.Alerted], None] = lambda alert: None,
    ) -> None:
        self.core = core
        self._failures: set[str] = set()
        """What the trail has said since it last worked."""
        self._clock = clock
        self._trail = trail
        self.pricer = pricer
        self._wire = wire
        self._feed = feed
        self._on_commit = on_commit
        self._uncommitted: list[Entry] = []
        self._commit_by: float | None = None
        self._outbox: list[tuple[str, Action]] = []
        self._acts: dict[type, Callable[[Any], None]] = {
            facts.Quoted: lambda fact: self._send_after_commit(fact.rfo, "quote"),
            facts.QuoteChanged: lambda fact: self._send_after_commit(fact.rfo, "change"),
            facts.Withdrawn: lambda fact: self._send(fact.rfo, "withdrawal"),  # It does not wait for its commit.
            facts.CancellingAll: lambda fact: self._note(None, "cancel all", wire.cancel_all(fact.id)),
            facts.LoggingOut: lambda fact: wire.log_out(fact.session, fact.stay_out),
            facts.Alerted: on_alert,
            **dict.fromkeys((facts.Booked, facts.Halted, facts.CommandDone, facts.InboundNumberSet), self._commit_soon),
        }

    @property
    def trail_failed(self) -> bool:
        return bool(self._failures)

    def turn(self, events: Iterable[Input] = ()) -> None:
        for event in events:
            # Until a start, the alarms are those of a run that has ended.
            now = self._clock() if type(event) is Started else self._wake()
            self._step(self._with_book(event) if type(event) is QuoteRequest else event, now)
        for answer in self.pricer.collect(self.core.awaits):
            self._step(answer, self._wake())
        now = self._wake()
        if self._commit_by is not None and self._commit_by <= now.steady:
            self.commit()
        outbox, self._outbox = self._outbox, []
        for rfo, action in outbox:
            self._send(rfo, action)

    def next_turn(self) -> float | None:
        """When a turn is due even if nothing happens, on the steady clock."""
        return min((due for due in (self.core.next_wake(), self._commit_by) if due is not None), default=None)

    def commit(self) -> bool:
        """Whether all that has happened is now on disk."""
        entries = self._uncommitted
        try:
            if entries:
                self._trail.append(entries)
        except Failure as failure:
            self._note_failure(str(failure))
            return False
        self._uncommitted, self._commit_by = [], None
        self._on_commit(entries)
        if self.trail_failed:
            self._failures.clear()
            self._step(TrailRecovered())
            self._wire.log_on()
            return self.commit()
        return True

    def stage(self, write: Callable[[Sequence[Entry]], None]) -> None:
        """Lets the trail make a start on the next commit, in time that would be spent waiting."""
        try:
            if not self.trail_failed:
                write(self._uncommitted)
        except Failure as failure:
            self._note_failure(str(failure))

    def _note_failure(self, text: str) -> None:
        if text not in self._failures:
            event = Incident("trail", text) if self._failures else TrailFailed(text)
            self._failures.add(text)
            self._step(event)
        self._commit_by = self._clock().steady + RETRY_SECONDS

    def _wake(self) -> Moment:
        """Does what is due, and gives the time."""
        due, now = self.core.next_wake(), self._clock()
        if due is None or due > now.steady:
            return now
        self._step(TimerFired(), now)
        return self._clock()

    def _with_book(self, request: QuoteRequest) -> QuoteRequest:
        if self._feed is None or request.fix.resent:
            return request
        expiry = deadlines(request, self.core.context.settings.venue)[1]
        return replace(request, book=self._feed.watch(request.security.id, (expiry - request.fix.sent).total_seconds()))

    def _step(self, event: Input, at: Moment | None = None) -> None:
        now = at or self._clock()
        entries = self.core.step(event, now)
        self._uncommitted += entries
        if self._commit_by is None:
            self._commit_by = now.steady + COMMIT_SECONDS
        decided = entries[1:]
        for entry in decided:  # The views are taken first, since acting on a fact is a step of its own.
            if type(entry.record) is facts.PriceRequested and (job := self.core.job(entry.record)):
                self.pricer.submit(job)
        for entry in decided:
            if (act := self._acts.get(type(entry.record))) is not None:
                act(entry.record)

    def _commit_soon(self, _: Record) -> None:
        if not self.trail_failed:
            self._commit_by = 0.0

    def _send_after_commit(self, rfo: str, action: Action) -> None:
        self._outbox.append((rfo, action))
        self._commit_by = 0.0

    def _send(self, rfo: str, action: Action) -> None:
        try:
            if self.trail_failed and action != "withdrawal":
                raise Refusal(Reason.HALTED)
            order = self.core.order(rfo, action, self._clock())
        except Refusal as refusal:
            self._step(Unsent(rfo, action, refusal.reason))
            return
        if order is not None:
            self._note(rfo, action, "" if order.shadow else self._wire.send(order))

    def _note(self, rfo: str | None, action: Action, text: str | None) -> None:
        self._step(Unsent(rfo, action, Reason.DISCONNECTED.value) if text is None else Sent(rfo, action, text))
