"""The entry to the core: an input and the time go in, and facts come out.

`DECIDERS`, at the end of this file, names the function that decides on each kind of input.
"""

from collections.abc import Callable
from contextlib import suppress
from heapq import heappop
from itertools import chain
from math import inf
from typing import Any

from msgspec.structs import replace

from bot.core.apply import HANDLERS, apply_input
from bot.core.context import Context, Facts
from bot.core.decide import adjustments, commands, fills, quotes, requests, sessions
from bot.core.decide.order_book import observe_benchmark
from bot.core.risk import halts
from bot.core.state.lifecycle import OpenRfo, Phase
from bot.core.state.state import State
from bot.model import inputs
from bot.model.entry import Entry
from bot.model.estimates import FAILED_FIT
from bot.model.facts import Alerted, Order, PriceKept, PriceRequested, RejectCounted, StrategySwitchedOff
from bot.model.inputs import Action, Input
from bot.model.moment import Moment
from bot.model.reasons import Reason, Refusal
from bot.model.reference import Reference
from bot.model.view import PricingJob

MAX_FAILURES_IN_A_ROW = 5
ROUTINE = frozenset({inputs.QuoteRequest, inputs.StrategyAnswered, inputs.Sent, inputs.QuoteStatusReport})
"""The inputs of an RFO's usual course. Each is quick to decide on.

None may change a fair value, a restriction or an adjustment, because `Context.just_valued` is kept across them.
"""
_SENT_WHILE: dict[Action, Phase] = {"quote": Phase.READY, "change": Phase.CHANGING, "withdrawal": Phase.WITHDRAWING}
"""The phase that an RFO must still be in for each kind of message to be sent."""


class Core:
    """The state machine that makes every trading decision, with no I/O: inputs go in, and decisions come out.

    The same state, inputs and times always give the same facts.
    """

    def __init__(self, state: State, reference: Reference) -> None:
        self.state = state
        self.context = Context(state, reference)

    def step(self, event: Input, now: Moment) -> list[Entry]:
        """Decides on one input and updates the state. Returns the trail's entries: the input, and then its facts."""
        state, context, kind = self.state, self.context, type(event)
        subject = _SUBJECTS.get(kind)
        entries = [Entry(now, event, subject(state, event) if subject else getattr(event, "rfo", None))]
        apply_input(state, event, now)
        context.advance(now, values_stand=kind in ROUTINE)
        if decide := DECIDERS.get(kind):
            for fact in decide(context, event):
                if handler := HANDLERS.get(type(fact)):
                    handler(state, fact, now)
                entries.append(Entry(now, fact, getattr(fact, "rfo", None)))
        return entries

    def next_due(self) -> float:
        """Returns when a `TimerFired` is next due, on the steady clock, or infinity if none is."""
        run, soonest = self.state.run, inf
        while run.timers:
            due, rfo_id = run.timers[0]
            if _timer_owner(self.state, due, rfo_id):
                soonest = due
                break
            heappop(run.timers)
        if run.lapse_due is not None and run.lapse_due < soonest:
            soonest = run.lapse_due
        if run.breaks_due or run.valuation_due is not None or run.market_due is not None:
            dues = soonest, run.valuation_due, run.market_due, *run.breaks_due.values()
            return min(due for due in dues if due is not None)
        return soonest

    def job(self, asked: PriceRequested) -> PricingJob | None:
        """Returns what to show the strategy, or None if the request is void. Call it straight after its step."""
        try:
            return requests.job_for(self.context, asked) if self.awaits(asked.rfo, asked.ask) else None
        except Refusal:  # The reference store has just gone away, so the window will close unanswered.
            return None

    def awaits(self, rfo: str, ask: int) -> bool:
        """Whether the answer to this price request is still wanted."""
        return rfo in self.state.rfos and self.state.rfos[rfo].ask == ask

    def order(self, rfo_id: str, action: Action, now: Moment) -> Order | None:
        """Returns the message to send at this very moment, or None if it is no longer wanted.

        Raises a Refusal if it is too late for a quote or a change (promise 1). A withdrawal is never too late.
        """
        rfo = self.state.rfos.get(rfo_id)
        if rfo is None or rfo.phase is not _SENT_WHILE[action]:
            return None
        if action == "withdrawal":
            return replace(rfo.quote, price=rfo.quote.price * 0, face=0, all_or_none=False)
        deadline = rfo.answer_by if action == "quote" else quotes.change_deadline(self.context, rfo)
        if now.until(deadline) <= 0:
            raise Refusal(Reason.WINDOW_CLOSED)
        return rfo.latest


def _rfo_of_execution(state: State, execution: inputs.ExecutionReport) -> str | None:
    return state.rfo_id_of((state.ledger.origin(execution.report) or execution.report).quote_id)


_SUBJECTS: dict[type, Callable[[State, Any], str | None]] = {
    inputs.QuoteStatusReport: quotes.rfo_reported,
    inputs.MessageRejected: lambda state, rejected: state.rfo_id_of(rejected.quote_id),
    inputs.ExecutionReport: _rfo_of_execution,
    inputs.OrderRecalled: lambda _, recalled: next((quote.rfo for quote in recalled.quotes.values()), None),
}
"""How to find the RFO under which the trail files an input, for the inputs that do not name it."""


def _timer_owner(state: State, due: float, rfo_id: str) -> OpenRfo | None:
    """Returns the RFO that an entry of the timer heap is for, or None if the RFO no longer has that timer."""
    rfo = state.rfos.get(rfo_id)
    return rfo if rfo is not None and due in (rfo.due, rfo.reprice_deadline) else None


def _on_timer_fired(context: Context, _: inputs.TimerFired) -> Facts:
    state, run, now = context.state, context.state.run, context.now.steady
    while run.timers and run.timers[0][0] <= now:
        due, rfo_id = heappop(run.timers)
        if rfo := _timer_owner(state, due, rfo_id):
            yield from quotes.on_timer(context, rfo, due)
    for key in [key for key, due in run.breaks_due.items() if due <= now]:
        yield replace(state.breaks[key], overdue=True)
        yield from halts.halt(context, state.breaks[key].problem)
    if run.valuation_due is not None and run.valuation_due <= now:
        run.valuation_due = None
        if context.settings.limits.max_daily_loss is not None:
            run.revalue_all()
        yield from halts.check_loss(context)
    if run.market_due is not None and run.market_due <= now:
        run.market_due = None
        yield from sessions.check_market_known(context)
    if run.lapse_due is not None and run.lapse_due <= now:
        yield from adjustments.lapse(context)


def _on_clock_checked(context: Context, checked: inputs.ClockChecked) -> Facts:
    yield from halts.check_clock(context, checked)
    yield from adjustments.lapse(context)


def _on_answer(context: Context, answer: inputs.StrategyAnswered) -> Facts:
    state = context.state
    rfo = state.rfos.get(answer.rfo)
    if rfo is None or rfo.ask != answer.ask:
        return
    judge = requests.on_price if rfo.phase is Phase.PRICING else quotes.on_new_price
    yield from judge(context, rfo, answer.result)
    if state.failures[rfo.strategy] >= MAX_FAILURES_IN_A_ROW and rfo.strategy not in state.switched_off:
        yield StrategySwitchedOff(rfo.strategy)
        text = f'"{rfo.strategy}" failed {MAX_FAILURES_IN_A_ROW} times in a row, and is off.'
        yield Alerted("strategy", f"{text} Edit it, or run `rfobot resume`.")
        why = Refusal(Reason.STRATEGY_OFF, f'"{rfo.strategy}" failed too often')
        for other in list(state.rfos.values()):
            if other.ask is not None and other.strategy == rfo.strategy:
                yield from quotes.pass_or_withdraw(context, other, why)


def _on_configured(context: Context, _: inputs.Configured) -> Facts:
    """Voids the open price requests, so that each decision rests on one version of the settings."""
    for rfo in [rfo for rfo in context.state.rfos.values() if rfo.ask is not None]:
        if rfo.phase is Phase.PRICING:
            yield from requests.ask_for_price(context, rfo)
        else:
            yield PriceKept(rfo.id, "the settings changed")
    yield from halts.check_loss(context)
    yield from quotes.recheck_all(context)


def _on_batches_adopted(context: Context, adopted: inputs.BatchesAdopted) -> Facts:
    state, run = context.state, context.state.run
    if state.configured is None:
        return
    failures = (batch for batch in adopted.batches if batch.kind == FAILED_FIT)
    for text in {batch.file: None for batch in failures if (context.now.wall - batch.learned).days < 1}:
        yield Alerted("estimates", text)
    moved = set(run.marked_bonds) if run.assumed_move is None else None
    # New terms can move positions between groups. Nothing is quoted until they are counted again, so we count now.
    if context.settings.limits.max_daily_loss is not None or any("bonds" in batch.kind for batch in adopted.batches):
        yield from halts.check_loss(context)
    yield from quotes.recheck_all(context, may_reprice=True, moved=moved)
    for rfo in [rfo for rfo in state.rfos.values() if rfo.phase is Phase.PRICING]:
        yield from requests.ask_again_if_moved(context, rfo)


def _on_revaluation_due(context: Context, _: inputs.RevaluationDue) -> Facts:
    with suppress(Refusal):  # The kernel halts the bot when the reference store is out of reach.
        context.portfolio().value_slice()
    yield from halts.check_loss(context)
    if not context.revaluing:
        yield from quotes.recheck_all(context, moved=())


def _on_book_changed(context: Context, change: inputs.BookChanged) -> Facts:
    if observed := observe_benchmark(context, change.security, change.book):
        yield observed
    for rfo in list(context.state.rfos.values()) if observed else context.state.rfos_in(change.security):
        yield from quotes.recheck(context, rfo)


def _on_quote_report(context: Context, report: inputs.QuoteStatusReport) -> Facts:
    facts = quotes.on_quote_report(context, report)
    return chain(facts, halts.check_rejects(context)) if report.status == "rejected" else facts


def _on_message_rejected(context: Context, rejected: inputs.MessageRejected) -> Facts:
    """If tag 45 leads to no quote, then whichever quote was rejected counts as live until it is withdrawn."""
    rfo_id = context.state.rfo_id_of(rejected.quote_id)
    yield RejectCounted(rejected.note, rfo_id)
    yield Alerted("reject", f"The venue rejected {rejected.quote_id or 'a message of ours'}: {rejected.note}", rfo_id)
    if rfo := context.state.rfos.get(rfo_id or ""):
        yield from quotes.on_message_rejected(context, rfo, rejected)
    yield from halts.check_rejects(context)


DECIDERS: dict[type, Callable[[Context, Any], Facts]] = {
    inputs.QuoteRequest: requests.on_request,
    inputs.BadQuoteRequest: requests.on_request,
    inputs.StrategyAnswered: _on_answer,
    inputs.Sent: quotes.on_sent,
    inputs.Unsent: quotes.on_unsent,
    inputs.QuoteStatusReport: _on_quote_report,
    inputs.ExecutionReport: fills.on_execution,
    inputs.OrderRecalled: fills.on_order_recalled,
    inputs.TimerFired: _on_timer_fired,
    inputs.BookChanged: _on_book_changed,
    inputs.Configured: _on_configured,
    inputs.BatchesAdopted: _on_batches_adopted,
    inputs.RestrictionsWaiting: lambda context, _: quotes.recheck_all(context),
    inputs.RevaluationDue: _on_revaluation_due,
    inputs.CommandReceived: commands.on_command,
    inputs.Started: sessions.on_started,
    inputs.Stopping: sessions.on_stopping,
    inputs.LoggedOn: sessions.on_logged_on,
    inputs.LoggedOut: sessions.on_logged_out,
    inputs.HoursChanged: sessions.on_hours_changed,
    inputs.SequenceRestarted: sessions.on_sequence_restarted,
    inputs.VenueSilent: sessions.on_venue_silent,
    inputs.MessagesSkipped: sessions.on_messages_skipped,
    inputs.MarketStatus: sessions.on_market_status,
    inputs.BookCleared: sessions.on_book_cleared,
    inputs.MessageRejected: _on_message_rejected,
    inputs.MessageLost: sessions.on_message_lost,
    inputs.UnreadableReport: sessions.on_unreadable,
    inputs.ClockChecked: _on_clock_checked,
    inputs.Incident: sessions.on_incident,
    inputs.TrailFailed: sessions.on_trail_failed,
}
