"""How each record changes the state. Nothing here decides anything, so a restart can run it alone."""

from bisect import bisect_left
from collections.abc import Callable
from datetime import UTC, datetime, time, timedelta
from heapq import heappush
from typing import Any, TypeVar

from msgspec.structs import replace

from bot.bonds.calendar import NEW_YORK, day_of
from bot.core.life import ON_THE_BOOK, TRANSITIONS, OpenRfo, PastQuote, Phase
from bot.core.positions import Move
from bot.core.state import Benchmark, Day, Flow, Run, State, Working
from bot.model import facts, inputs
from bot.model.facts import Event, Order
from bot.model.holdings import Side, Trade
from bot.model.limits import LONGEST_WINDOW
from bot.model.moment import Moment
from bot.model.view import Fault, Rfo

REPEAT_SECONDS = 2.0
"""Between withdrawals of one quote, for the first few."""
REPEATS_BEFORE_ALERT = 3
SLOW_REPEAT_SECONDS = 30.0
LONGEST_LAG = 5.0
"""The confirmation may be behind a backlog, which repeats would only lengthen, so we wait up to this much more."""
FADE_SECONDS = 2.0
REPRIEVE_SECONDS = 0.1
DOUBT_SECONDS = 30.0
"""How long the sessions have to deliver the rest of an order's reports."""
VALUATION_SECONDS = 1.0

KEPT_IDS = 50_000
KEPT_RECEIPTS = 100
KEPT_SAMPLES = 1500
KEPT_TRADES = timedelta(days=35)
NO_TIME, TWO_DAYS = timedelta(), timedelta(days=2)

R = TypeVar("R", bound=inputs.Record)
Applier = Callable[[State, R, Moment], None]
_APPLIERS: dict[type, Applier[Any]] = {}


def apply(state: State, record: inputs.Record, now: Moment) -> None:
    if isinstance(record, inputs.Input):
        if not NO_TIME < state.today.ends - now.wall < TWO_DAYS:  # Further ahead, a wrong clock had put it.
            _turn_day(state, now)
        # A Reject is handed on even when it is ahead of a gap, so its number proves nothing.
        if isinstance(record, inputs.Message) and not isinstance(record, inputs.MessageRejected):
            state.numbers[record.fix.session] = record.fix.number
            if record.fix.session == "rq" and not record.fix.resent:
                state.run.lag = (now.wall - record.fix.sent).total_seconds()
    if applier := _APPLIERS.get(type(record)):
        applier(state, record, now)


def _on(*kinds: type[R]) -> Callable[[Applier[R]], Applier[R]]:
    def register(applier: Applier[R]) -> Applier[R]:
        _APPLIERS.update(dict.fromkeys(kinds, applier))
        return applier

    return register


# The process and its sessions


def _turn_day(state: State, now: Moment) -> None:
    day, cutoff = day_of(now.wall), now.wall - KEPT_TRADES
    state.today = Day(day, datetime.combine(day + timedelta(days=1), time(), NEW_YORK).astimezone(UTC))
    state.ledger.forget_before(cutoff)
    state.positions.forget_before(cutoff)
    state.entered = {trade: done for trade, done in state.entered.items() if done >= cutoff}


@_on(inputs.Started)
def _started(state: State, _: inputs.Started, now: Moment) -> None:
    state.run = Run(id=f"{now.wall:%y%m%d%H%M%S}", doubts_due=dict.fromkeys(state.doubts, now.steady + DOUBT_SECONDS))
    for rfo in state.rfos.values():
        rfo.maybe_gone = True
    for benchmark in state.benchmarks.values():
        if benchmark.lost is None:
            benchmark.lost = benchmark.samples[-1][0]
            benchmark.samples.append((benchmark.lost, None))


@_on(inputs.Stopping)
def _stopping(state: State, _: inputs.Stopping, now: Moment) -> None:
    state.run.stopping = True


@_on(inputs.Configured)
def _configured(state: State, new: inputs.Configured, now: Moment) -> None:
    def strategies(configured: inputs.Configured | None) -> dict[str, object]:
        pairs = zip(configured.plugins, configured.params, strict=True) if configured else ()
        return {plugin.name: (plugin, params) for plugin, params in pairs}

    before, after = strategies(state.configured), strategies(new)
    state.failures = {name: count for name, count in state.failures.items() if before[name] == after.get(name)}
    state.switched_off = [name for name in state.switched_off if name in state.failures]
    state.configured = new
    state.version += 1


@_on(inputs.Adopted)
def _adopted(state: State, adopted: inputs.Adopted, now: Moment) -> None:
    state.batch = adopted.batches[-1].number


@_on(inputs.LoggedOn)
def _logged_on(state: State, event: inputs.LoggedOn, now: Moment) -> None:
    state.run.sessions[event.session] = False


@_on(inputs.CaughtUp)
def _caught_up(state: State, event: inputs.CaughtUp, now: Moment) -> None:
    state.run.sessions[event.fix.session] = True


@_on(inputs.LoggedOut)
def _logged_out(state: State, event: inputs.LoggedOut, now: Moment) -> None:
    state.run.sessions.pop(event.session, None)
    if event.session == "tr":
        state.run.market = "unknown"
    if event.session != "dc":
        _maybe_all_gone(state, event, now)


@_on(inputs.FeedStatus)
def _feed_status(state: State, status: inputs.FeedStatus, now: Moment) -> None:
    if status.up:
        state.run.sessions[status.session] = True
    else:
        state.run.sessions.pop(status.session, None)


@_on(inputs.MarketStatus)
def _market_status(state: State, status: inputs.MarketStatus, now: Moment) -> None:
    state.run.market = status.state
    if status.state != "open":
        _maybe_all_gone(state, status, now)


@_on(inputs.BookCleared, facts.CancellingAll)
def _maybe_all_gone(state: State, _: inputs.Record, now: Moment) -> None:
    for rfo in state.rfos.values():
        rfo.maybe_gone = True


@_on(inputs.DayEnded)
def _day_ended(state: State, ended: inputs.DayEnded, now: Moment) -> None:
    state.day_ended = ended.day


@_on(facts.Renumbered)
def _renumbered(state: State, renumbered: facts.Renumbered, now: Moment) -> None:
    state.numbers[renumbered.session] = renumbered.inbound - 1


@_on(facts.Halted)
def _halted(state: State, halt: facts.Halted, now: Moment) -> None:
    state.halt, state.halted_at = halt, now.wall


@_on(facts.Resumed)
def _resumed(state: State, _: facts.Resumed, now: Moment) -> None:
    state.halt = state.halted_at = None
    state.failures, state.switched_off = {}, []
    state.run.rejects, state.run.filled_dv01 = [], []


@_on(facts.RejectCounted)
def _reject_counted(state: State, _: facts.RejectCounted, now: Moment) -> None:
    _stamp(state.run.rejects, now, keep=60)


@_on(facts.Done)
def _done(state: State, done: facts.Done, now: Moment) -> None:
    state.receipts = dict([*state.receipts.items(), (done.id, done.receipt)][-KEPT_RECEIPTS:])


# RFOs and quotes


@_on(inputs.Request)
def _request(state: State, request: inputs.Request, now: Moment) -> None:
    state.run.request = request


@_on(facts.Opened)
def _opened(state: State, opened: facts.Opened, now: Moment) -> None:
    request = state.run.request
    assert request is not None
    terms = Rfo(opened.rfo, request.side, request.face, request.summon)
    rfo = OpenRfo(terms, request.security, opened.bond, request.book, opened.answer_by, opened.expires)
    state.rfos[rfo.id] = rfo
    state.by_security.setdefault(rfo.security.id, {})[rfo.id] = None
    _wake_at(state, rfo, rfo.answer_by.steady)


@_on(facts.Asked)
def _asked(state: State, asked: facts.Asked, now: Moment) -> None:
    rfo = state.rfos[asked.rfo]
    rfo.strategy, rfo.seen = asked.strategy, (asked.fair.price, rfo.book)
    rfo.ask = state.ask_count = asked.ask
    if asked.urgent:
        rfo.reprieve = now.steady + REPRIEVE_SECONDS
        heappush(state.run.alarms, (rfo.reprieve, rfo.id))


@_on(inputs.Answer)
def _answer(state: State, answer: inputs.Answer, now: Moment) -> None:
    if (rfo := state.rfos.get(answer.rfo)) and rfo.ask == answer.ask:
        failed = isinstance(answer.result, Fault)
        state.failures[rfo.strategy] = state.failures.get(rfo.strategy, 0) + 1 if failed else 0


@_on(facts.SwitchedOff)
def _switched_off(state: State, off: facts.SwitchedOff, now: Moment) -> None:
    state.switched_off.append(off.strategy)


@_on(facts.Passed)
def _passed(state: State, passed: facts.Passed, now: Moment) -> None:
    if passed.repeat:
        return
    if rfo := state.rfos.get(passed.rfo):
        _move(state, rfo, Event.PASSED)
    else:
        _remember(state, passed.rfo)


@_on(facts.Quoted)
def _quoted(state: State, quoted: facts.Quoted, now: Moment) -> None:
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
    )
    rfo.prices, rfo.ask = [quoted.price], None
    state.quote_count += 1
    state.quotes[quoted.quote_id] = PastQuote(rfo.id, rfo.bond, quoted.side, 0 if quoted.shadow else quoted.face)
    _stamp(state.run.messages, now, keep=1)
    _move(state, rfo, Event.QUOTED)


@_on(facts.Changed)
def _changed(state: State, changed: facts.Changed, now: Moment) -> None:
    rfo = state.rfos[changed.rfo]
    rfo.change = replace(rfo.quote, price=changed.price, face=changed.face)
    rfo.prices.append(changed.price)
    rfo.ask = None
    if state.changes_may_refill and not rfo.quote.shadow:
        past = state.quotes[rfo.quote.quote_id]
        state.quotes[rfo.quote.quote_id] = replace(past, most=past.most + changed.face)
    _stamp(state.run.messages, now, keep=1)
    _move(state, rfo, Event.CHANGED)


@_on(facts.Kept)
def _kept(state: State, kept: facts.Kept, now: Moment) -> None:
    state.rfos[kept.rfo].ask = None


@_on(facts.Withdrawn)
def _withdrawn(state: State, withdrawn: facts.Withdrawn, now: Moment) -> None:
    rfo = state.rfos[withdrawn.rfo]
    rfo.withdrawals += 1
    rfo.ask = rfo.reprieve = None
    _stamp(state.run.messages, now, keep=1)
    _move(state, rfo, Event.WITHDRAWN)
    patience = REPEAT_SECONDS if rfo.withdrawals <= REPEATS_BEFORE_ALERT else SLOW_REPEAT_SECONDS
    _wake_at(state, rfo, now.steady + patience + min(max(state.run.lag, 0), LONGEST_LAG))


@_on(inputs.Sent)
def _sent(state: State, sent: inputs.Sent, now: Moment) -> None:
    if sent.rfo is not None and sent.action != "withdrawal":
        rfo = state.rfos[sent.rfo]
        rfo.unanswered = True
        if sent.action == "quote":
            _move(state, rfo, Event.SENT)
            _wake_at(state, rfo, rfo.expires.steady)


@_on(facts.Moved)
def _moved(state: State, moved: facts.Moved, now: Moment) -> None:
    rfo = state.rfos[moved.rfo]
    if moved.event in (Event.ACCEPTED, Event.CHANGE_FAILED):
        if moved.event is Event.ACCEPTED and rfo.change:
            rfo.order = rfo.change
        rfo.change, rfo.unanswered = None, False
    elif moved.event is Event.DISCONNECTED:
        rfo.due = rfo.reprieve = rfo.ask = None
        rfo.withdrawals, rfo.unanswered = 0, False
    elif moved.event is Event.CROSSED:
        rfo.maybe_gone = True
    elif moved.event is Event.GONE:
        _wake_at(state, rfo, now.steady + FADE_SECONDS)
    _move(state, rfo, moved.event)


def _move(state: State, rfo: OpenRfo, event: Event) -> None:
    before, rfo.phase = rfo.phase, TRANSITIONS[rfo.phase][event]
    state.on_the_book += (rfo.phase in ON_THE_BOOK) - (before in ON_THE_BOOK)
    _count_risk(state, rfo)
    if rfo.phase is Phase.ENDED:
        del state.rfos[rfo.id], state.by_security[rfo.security.id][rfo.id]
        if not state.by_security[rfo.security.id]:
            del state.by_security[rfo.security.id]
        _remember(state, rfo.id)


def _count_risk(state: State, rfo: OpenRfo) -> None:
    if rfo.order is None or rfo.phase is Phase.ENDED:
        face = 0
    elif rfo.changes and state.changes_may_refill and not rfo.order.all_or_none:
        face = rfo.order.face + (rfo.change.face if rfo.change else 0)
    else:
        face = max(rfo.order.face - rfo.filled, 0)
    if face != rfo.at_risk:
        state.quotes_out += bool(face) - bool(rfo.at_risk)
        _add_working(state, rfo.bond, rfo.terms.side, face - rfo.at_risk)
        rfo.at_risk = face


def _add_working(state: State, bond: str, side: Side, face: int) -> None:
    state.working[bond] = state.working.get(bond, Working()).plus(side, face)
    if state.working[bond] == Working():
        del state.working[bond]
    state.run.touched.add(bond)


def _wake_at(state: State, rfo: OpenRfo, due: float) -> None:
    rfo.due = due
    heappush(state.run.alarms, (due, rfo.id))


def _remember(state: State, rfo: str) -> None:
    """IDs are kept by count and not by age, so that none is lost while the bot is down."""
    state.past_rfos[rfo] = None
    if len(state.past_rfos) > KEPT_IDS * 1.2:
        state.past_rfos = dict.fromkeys(list(state.past_rfos)[-KEPT_IDS:])
        state.quotes = {
            quote_id: past
            for quote_id, past in state.quotes.items()
            if past.rfo in state.past_rfos or past.rfo in state.rfos
        }


def _stamp(times: list[float], now: Moment, keep: float) -> None:
    del times[: bisect_left(times, now.steady - keep)]
    times.append(now.steady)


# Market data


@_on(inputs.BookChanged)
def _book_changed(state: State, change: inputs.BookChanged, now: Moment) -> None:
    for rfo in state.rfos_in(change.security):
        rfo.book = change.book


@_on(facts.Observed)
def _observed(state: State, observed: facts.Observed, now: Moment) -> None:
    if observed.yield_ is None:
        benchmark = state.benchmarks[observed.bond]
        benchmark.lost = now.wall
    else:
        benchmark = state.benchmarks.setdefault(observed.bond, Benchmark(observed.yield_))
        benchmark.yield_, benchmark.lost = observed.yield_, None
    samples = benchmark.samples
    if len(samples) > 1 and samples[-1][0] - samples[-2][0] < timedelta(minutes=1):
        samples.pop()
    samples.append((now.wall, observed.yield_))
    del samples[:-KEPT_SAMPLES]
    if state.run.valuation_due is None:
        state.run.valuation_due = now.steady + VALUATION_SECONDS


# Trades and positions


@_on(inputs.Execution)
def _execution(state: State, execution: inputs.Execution, now: Moment) -> None:
    state.ledger.add(execution.report)


@_on(facts.Booked)
def _booked(state: State, booked: facts.Booked, now: Moment) -> None:
    standing = state.ledger.orders[booked.order].booked
    rfo = state.rfos.get(booked.rfo or "")
    for trade, sign in ((booked.replaces, -1), (booked.trade, 1)):
        if trade is None:
            continue
        if sign > 0:
            standing[trade.trade_id] = trade
        else:
            del standing[trade.trade_id]
        state.positions.move(trade.id, Move(booked.effective, trade.trade_id, sign * trade.signed_face, trade.price))
        flow = _count_flow(state, trade, sign)
        flow.filled = max(flow.filled + sign * trade.face, 0)
        if rfo is not None:
            rfo.filled += sign * trade.face
            _count_risk(state, rfo)
    state.has_fills = True
    if booked.replaces is None:
        del state.run.filled_dv01[: bisect_left(state.run.filled_dv01, (now.steady - LONGEST_WINDOW, 0.0))]
        state.run.filled_dv01.append((now.steady, booked.dv01))


@_on(facts.Entered)
def _entered(state: State, entered: facts.Entered, now: Moment) -> None:
    trade = entered.trade
    state.entered[trade.trade_id] = trade.time
    state.positions.move(trade.id, Move(trade.time, trade.trade_id, trade.signed_face, trade.price))
    state.run.touched.add(trade.id)
    if day_of(trade.time) >= state.today.day:
        _count_flow(state, trade, 1)


def _count_flow(state: State, trade: Trade, sign: int) -> Flow:
    flow = state.today.flows.setdefault(trade.id, Flow())
    flow.face += sign * trade.signed_face
    flow.paid += sign * float(trade.signed_face * trade.price / 100 + (trade.fees or 0))
    state.run.touched.add(trade.id)
    return flow


@_on(facts.PositionsSet)
def _positions_set(state: State, book: facts.PositionsSet, now: Moment) -> None:
    state.positions.restate(book.holdings, book.as_of, book.partial)
    state.run.touched.update(state.positions.bonds)


@_on(facts.Doubted)
def _doubted(state: State, doubt: facts.Doubted, now: Moment) -> None:
    if earlier := state.doubts.get(doubt.key):
        _add_working(state, earlier.bond, earlier.side, -earlier.face)
    else:
        state.run.doubts_due[doubt.key] = now.steady + DOUBT_SECONDS
    state.doubts[doubt.key] = doubt
    _add_working(state, doubt.bond, doubt.side, doubt.face)


@_on(facts.Reconciled)
def _reconciled(state: State, reconciled: facts.Reconciled, now: Moment) -> None:
    doubt = state.doubts.pop(reconciled.key)
    state.run.doubts_due.pop(reconciled.key, None)
    _add_working(state, doubt.bond, doubt.side, -doubt.face)


@_on(facts.Valued)
def _valued(state: State, valued: facts.Valued, now: Moment) -> None:
    state.today.opening_prices.update(valued.prices)
