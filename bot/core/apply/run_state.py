"""How starts, FIX sessions, settings, halts and the start of a day change the state."""

from datetime import UTC, datetime, time, timedelta

from bot.bonds.calendar import NEW_YORK, day_of
from bot.core.apply.adjustments import schedule_lapse
from bot.core.apply.trades import BREAK_SECONDS
from bot.core.state.state import ASSUMED_MARK_MOVE, RunState, State, TradingDay
from bot.model import facts, inputs
from bot.model.estimates import FAILED_FIT
from bot.model.moment import Moment

KEPT_RECEIPTS = 100
MARKET_STATE_SECONDS = 10.0
"""How long after TR's logon the market's state may stay unknown before that raises an alert."""
KEPT_TRADES = timedelta(days=35)
"""How long a trade is remembered one by one, so that a positions file or a trades file can be checked against it."""
KEPT_ORDERS = 500
"""How many orders the ledger keeps for that long. It forgets the others after a day, until they are recalled."""


def start_day(state: State, now: Moment) -> None:
    """Starts the day's counts again, and forgets the trades that are older than `KEPT_TRADES`."""
    day, cutoff = day_of(now.wall), now.wall - KEPT_TRADES
    state.today = TradingDay(day, datetime.combine(day + timedelta(days=1), time(), NEW_YORK).astimezone(UTC))
    state.run.revalue_all()
    if any(each.waiting for each in state.breaks.values()):  # What is being recalled must still fit when it comes.
        return
    began = sorted(order.began for order in state.ledger.orders.values())
    state.ledger.forget_before(max(cutoff, min([now.wall - timedelta(days=1), *began[-KEPT_ORDERS:]])))
    state.positions.forget_before(cutoff, state.ledger.seen)
    state.imported_trades = {trade: done for trade, done in state.imported_trades.items() if done >= cutoff}


def on_started(state: State, started: inputs.Started, now: Moment) -> None:
    waiting = [key for key, open_break in state.breaks.items() if not open_break.overdue]
    breaks_due = dict.fromkeys(waiting, now.steady + BREAK_SECONDS)
    state.run = RunState(f"{now.wall:%y%m%d%H%M%S}", started.trading, breaks_due=breaks_due)
    schedule_lapse(state, now)
    _mark_quotes_maybe_gone(state)
    for benchmark in state.benchmarks.values():
        if benchmark.lost is None:
            benchmark.lost = benchmark.samples[-1][0]
            benchmark.samples.append((benchmark.lost, None))


def on_stopping(state: State, _: inputs.Stopping, now: Moment) -> None:
    state.run.stopping = True


def on_configured(state: State, new: inputs.Configured, now: Moment) -> None:
    """Takes the new settings. A strategy whose code or parameters have changed is forgiven its failures."""

    def strategies(configured: inputs.Configured | None) -> dict[str, object]:
        pairs = zip(configured.plugins, configured.params, strict=True) if configured else ()
        return {plugin.name: (plugin, params) for plugin, params in pairs}

    before, after = strategies(state.configured), strategies(new)
    state.failures = {name: count for name, count in state.failures.items() if before[name] == after.get(name)}
    state.switched_off = [name for name in state.switched_off if name in state.failures]
    state.configured = new
    state.version += 1
    state.run.revalue_all()


def on_restrictions_waiting(state: State, waiting: inputs.RestrictionsWaiting, now: Moment) -> None:
    state.waiting_restrictions = waiting.entries


def on_batches_adopted(state: State, adopted: inputs.BatchesAdopted, now: Moment) -> None:
    """Notes which bonds have new data. A store that has lost batches may have changed for any bond."""
    for batch in adopted.batches:
        if batch.bonds is not None and batch.number > state.batch:
            state.run.marked_bonds |= dict.fromkeys(batch.bonds)
        else:
            state.run.revalue_all(0.0 if batch.kind in ("curve", "restricted", FAILED_FIT) else ASSUMED_MARK_MOVE)
    state.batch = adopted.batches[-1].number


def on_logged_on(state: State, event: inputs.LoggedOn, now: Moment) -> None:
    state.run.sessions[event.session] = False
    state.run.logout_reasons.pop(event.session, None)
    state.numbered_at[event.session] = now.wall
    if event.session == "tr":
        state.run.market_due = now.steady + MARKET_STATE_SECONDS


def on_caught_up(state: State, event: inputs.CaughtUp, now: Moment) -> None:
    state.run.sessions[event.fix.session] = True


def on_logged_out(state: State, event: inputs.LoggedOut, now: Moment) -> None:
    state.run.sessions.pop(event.session, None)
    state.run.logout_reasons[event.session] = event.note
    state.run.venue_silent &= event.session != "rq"
    if event.session == "tr":
        state.run.market, state.run.market_due = "unknown", None
    if event.session != "dc":
        _mark_quotes_maybe_gone(state)


def on_hours_changed(state: State, change: inputs.HoursChanged, now: Moment) -> None:
    state.run.closed_until = change.closed_until


def on_venue_silent(state: State, change: inputs.VenueSilent, now: Moment) -> None:
    state.run.venue_silent = change.silent


def on_messages_skipped(state: State, skipped: inputs.MessagesSkipped, now: Moment) -> None:
    state.numbers[skipped.fix.session] = skipped.last or skipped.fix.number


def on_feed_status(state: State, status: inputs.FeedStatus, now: Moment) -> None:
    if status.up:
        state.run.sessions[status.session] = True
    else:
        state.run.sessions.pop(status.session, None)


def on_market_status(state: State, status: inputs.MarketStatus, now: Moment) -> None:
    state.run.market = status.state
    state.run.market_due = now.steady + MARKET_STATE_SECONDS if status.state == "unknown" else None
    if status.state != "open":
        _mark_quotes_maybe_gone(state)


def on_cancel_all(state: State, _: inputs.BookCleared | facts.CancellingAll, now: Moment) -> None:
    _mark_quotes_maybe_gone(state)


def _mark_quotes_maybe_gone(state: State) -> None:
    for rfo in state.rfos.values():
        rfo.maybe_gone = True


def on_day_ended(state: State, ended: inputs.DayEnded, now: Moment) -> None:
    state.day_ended = ended.day


def on_inbound_number_set(state: State, number_set: facts.InboundNumberSet, now: Moment) -> None:
    state.numbers[number_set.session] = number_set.inbound - 1
    state.numbered_at[number_set.session] = now.wall


def on_halted(state: State, halt: facts.Halted, now: Moment) -> None:
    state.halt, state.halted_at = halt, now.wall


def on_resumed(state: State, _: facts.Resumed, now: Moment) -> None:
    state.halt = state.halted_at = None
    state.failures, state.switched_off = {}, []
    state.run.reject_times, state.run.filled_cents = [], []


def on_command_done(state: State, done: facts.CommandDone, now: Moment) -> None:
    state.receipts = dict([*state.receipts.items(), (done.id, done.receipt)][-KEPT_RECEIPTS:])
