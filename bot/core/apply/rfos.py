"""How requests, prices, quotes and the venue's answers change the state of an RFO."""

from bisect import bisect_left
from heapq import heappush

from msgspec.structs import replace

from bot.core.state.lifecycle import ON_THE_BOOK, TRANSITIONS, OpenRfo, Phase
from bot.core.state.state import MAX_PASS_REASONS, NOTHING_WORKING, State
from bot.model import facts, inputs
from bot.model.facts import Order, QuoteEvent
from bot.model.moment import Moment
from bot.model.trades import PastQuote, Side
from bot.model.view import Rfo, StrategyFault

REPEAT_SECONDS = 2.0
"""The wait before an unconfirmed withdrawal is repeated. After the alert it is `SLOW_REPEAT_SECONDS`."""
REPEATS_BEFORE_ALERT = 3
SLOW_REPEAT_SECONDS = 30.0
MAX_LAG_SECONDS = 5.0
"""The most that a backlog adds to that wait. The confirmation may be in it, and repeats would only lengthen it."""
FADE_SECONDS = 2.0
"""How long a quote that has left the order book still counts against the limits, in case its fill is on the way."""
REPRICE_DEADLINE_SECONDS = 0.1
"""How long a price that breaks a limit may stay live while its change is under way."""
KEPT_IDS = 50_000
"""How many ended RFOs are remembered, to recognise a repeated request or a late fill."""


def on_request(state: State, request: inputs.QuoteRequest, now: Moment) -> None:
    state.run.request = request


def on_opened(state: State, opened: facts.RfoOpened, now: Moment) -> None:
    request = state.run.request
    assert request is not None
    terms = Rfo(opened.rfo, request.side, request.face, request.summon)
    rfo = OpenRfo(opened.rfo, terms, request.security, opened.bond, request.book, opened.answer_by, opened.expires)
    state.rfos[opened.rfo] = rfo
    state.by_security.setdefault(rfo.security.id, {})[opened.rfo] = None
    _wake_at(state, rfo, rfo.answer_by.steady)


def on_price_requested(state: State, asked: facts.PriceRequested, now: Moment) -> None:
    rfo = state.rfos[asked.rfo]
    rfo.strategy, rfo.last_shown = asked.strategy, (asked.fair.price, rfo.book)
    rfo.ask = state.ask_count = asked.ask
    if asked.afresh:
        rfo.outdated_price = rfo.quote.price
    if asked.urgent:
        rfo.reprice_deadline = now.steady + REPRICE_DEADLINE_SECONDS
        heappush(state.run.timers, (rfo.reprice_deadline, rfo.id))


def on_answer(state: State, answer: inputs.StrategyAnswered, now: Moment) -> None:
    if (rfo := state.rfos.get(answer.rfo)) and rfo.ask == answer.ask:
        failed = isinstance(answer.result, StrategyFault)
        state.failures[rfo.strategy] = state.failures.get(rfo.strategy, 0) + 1 if failed else 0


def on_switched_off(state: State, off: facts.StrategySwitchedOff, now: Moment) -> None:
    state.switched_off.append(off.strategy)


def on_passed(state: State, passed: facts.Passed, now: Moment) -> None:
    passes = state.today.counts.passes
    reason = passed.reason if passed.reason in passes or len(passes) < MAX_PASS_REASONS else "other"
    passes[reason] = passes.get(reason, 0) + 1
    if passed.repeat:
        return
    if rfo := state.rfos.get(passed.rfo):
        _transition(state, rfo, QuoteEvent.PASSED)
    else:
        _remember_id(state, passed.rfo)


def on_quoted(state: State, quoted: facts.Quoted, now: Moment) -> None:
    rfo = state.rfos[quoted.rfo]
    rfo.order = Order(
        rfo.id,
        quoted.quote_id,
        rfo.security,
        quoted.side,
        quoted.price,
        quoted.face,
        rfo.terms.summon,
        quoted.all_or_none,
        quoted.shadow,
        quoted.widening,
    )
    rfo.prices, rfo.ask = [quoted.price], None
    state.quote_count += 1
    max_face = 0 if quoted.shadow else quoted.face
    state.quotes[quoted.quote_id] = PastQuote(rfo.id, rfo.bond, quoted.side, max_face, quoted.price)
    _record_time(state.run.message_times, now, keep_seconds=1)
    _transition(state, rfo, QuoteEvent.QUOTED)


def on_changed(state: State, changed: facts.QuoteChanged, now: Moment) -> None:
    rfo = state.rfos[changed.rfo]
    rfo.change = replace(rfo.quote, price=changed.price, face=changed.face, widening=changed.widening)
    rfo.prices.append(changed.price)
    rfo.changes += 1
    rfo.ask = None
    past = state.quotes[rfo.quote.quote_id]
    refill = changed.face if state.changes_may_refill and not rfo.quote.shadow else 0
    worst_price = (max if past.side is Side.BID else min)(past.worst_price, changed.price)
    state.quotes[rfo.quote.quote_id] = replace(past, max_face=past.max_face + refill, worst_price=worst_price)
    _record_time(state.run.message_times, now, keep_seconds=1)
    _transition(state, rfo, QuoteEvent.CHANGED)


def on_price_kept(state: State, kept: facts.PriceKept, now: Moment) -> None:
    rfo = state.rfos[kept.rfo]
    rfo.ask = None
    if kept.reason == facts.UNCHANGED:
        rfo.outdated_price = None


def on_withdrawn(state: State, withdrawn: facts.Withdrawn, now: Moment) -> None:
    rfo = state.rfos[withdrawn.rfo]
    rfo.withdrawals += 1
    rfo.ask = rfo.reprice_deadline = None
    _record_time(state.run.message_times, now, keep_seconds=1)
    _transition(state, rfo, QuoteEvent.WITHDRAWN)
    timeout = REPEAT_SECONDS if rfo.withdrawals <= REPEATS_BEFORE_ALERT else SLOW_REPEAT_SECONDS
    _wake_at(state, rfo, now.steady + timeout + min(max(state.run.lag_seconds, 0), MAX_LAG_SECONDS))


def on_sent(state: State, sent: inputs.Sent, now: Moment) -> None:
    if sent.rfo is not None and sent.action != "withdrawal":
        rfo = state.rfos[sent.rfo]
        rfo.awaiting_ack = True
        if sent.action == "quote":
            state.today.counts.quoted += 1
            _transition(state, rfo, QuoteEvent.SENT)
            _wake_at(state, rfo, rfo.expires.steady)


def on_quote_report(state: State, report: inputs.QuoteStatusReport, now: Moment) -> None:
    if report.minima and (rfo := state.rfos.get(state.rfo_id_of(report.quote_id) or "")):
        rfo.minima = report.minima


def on_transition(state: State, transition: facts.QuoteTransition, now: Moment) -> None:
    rfo = state.rfos[transition.rfo]
    if transition.event in (QuoteEvent.ACCEPTED, QuoteEvent.CHANGE_FAILED):
        if transition.event is QuoteEvent.ACCEPTED and rfo.change:
            rfo.order, rfo.outdated_price = rfo.change, None
        rfo.change, rfo.awaiting_ack = None, False
    elif transition.event is QuoteEvent.DISCONNECTED:
        rfo.due = rfo.reprice_deadline = rfo.ask = None
        rfo.withdrawals, rfo.awaiting_ack = 0, False
    elif transition.event is QuoteEvent.CROSSED:
        rfo.maybe_gone = True
    elif transition.event is QuoteEvent.GONE:
        rfo.awaiting_ack = False
        _wake_at(state, rfo, now.steady + FADE_SECONDS)
    _transition(state, rfo, transition.event)


def on_reject_counted(state: State, _: facts.RejectCounted, now: Moment) -> None:
    _record_time(state.run.reject_times, now, keep_seconds=60)


def _transition(state: State, rfo: OpenRfo, event: QuoteEvent) -> None:
    before = rfo.phase
    rfo.phase = after = TRANSITIONS[before][event]
    state.on_the_book += (after in ON_THE_BOOK) - (before in ON_THE_BOOK)
    if after is Phase.ENDED:
        update_working_face(state, rfo)
        in_security = state.by_security[rfo.security.id]
        del state.rfos[rfo.id], in_security[rfo.id]
        if not in_security:
            del state.by_security[rfo.security.id]
        _remember_id(state, rfo.id)
    elif rfo.changes or after is Phase.READY:  # An unchanged quote's face moves only with a fill, in `on_booked`.
        update_working_face(state, rfo)


def update_working_face(state: State, rfo: OpenRfo) -> None:
    """Recounts the face of a quote that may yet fill, and the totals that include it.

    Unless the size in a change is a total, a change that crosses a fill puts its whole size back on the order book. So
    a changed quote then counts in full whatever has filled, and a change that is under way counts on top.
    """
    if rfo.order is None or rfo.phase is Phase.ENDED:
        face = 0
    elif rfo.changes and state.changes_may_refill and not rfo.order.all_or_none:
        face = rfo.order.face + (rfo.change.face if rfo.change else 0)
    else:
        face = max(rfo.order.face - rfo.filled, 0)
    if face != rfo.working_face:
        state.working_quotes += bool(face) - bool(rfo.working_face)
        add_working(state, rfo.bond, rfo.terms.side, face - rfo.working_face)
        rfo.working_face = face


def add_working(state: State, bond: str, side: Side, face: int) -> None:
    working = state.working[bond] = state.working.get(bond, NOTHING_WORKING).plus(side, face)
    if working == NOTHING_WORKING:
        del state.working[bond]
    state.run.quoted_bonds[bond] = None


def _wake_at(state: State, rfo: OpenRfo, due: float) -> None:
    rfo.due = due
    heappush(state.run.timers, (due, rfo.id))


def _remember_id(state: State, rfo: str) -> None:
    """Remembers an ended RFO. IDs are kept by count and not by age, so that none is lost while the bot is down."""
    state.past_rfos[rfo] = None
    if len(state.past_rfos) > KEPT_IDS * 1.2:
        state.past_rfos = dict.fromkeys(list(state.past_rfos)[-KEPT_IDS:])
        traded = {report.quote_id for report in state.ledger.seen.values()}  # A correction must still find its RFO.
        state.quotes = {
            quote_id: past
            for quote_id, past in state.quotes.items()
            if past.rfo in state.past_rfos or past.rfo in state.rfos or quote_id in traded
        }


def _record_time(times: list[float], now: Moment, keep_seconds: float) -> None:
    """Adds the present time to a sorted list, and drops the times that are older than `keep_seconds`."""
    if times and times[0] < now.steady - keep_seconds:
        del times[: bisect_left(times, now.steady - keep_seconds)]
    times.append(now.steady)
