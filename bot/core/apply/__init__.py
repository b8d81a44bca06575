"""How each record changes the state. Nothing here decides anything, so a restart can run it alone."""

from collections.abc import Callable
from datetime import timedelta
from typing import Any

from bot.core.apply import market, process, rfos, trades
from bot.core.state.state import State
from bot.model import facts, inputs
from bot.model.moment import Moment

NO_TIME, TWO_DAYS = timedelta(), timedelta(days=2)

_APPLIERS: dict[type, Callable[[State, Any, Moment], None]] = {
    inputs.Started: process.on_started,
    inputs.Stopping: process.on_stopping,
    inputs.Configured: process.on_configured,
    inputs.BatchesAdopted: process.on_adopted,
    inputs.LoggedOn: process.on_logged_on,
    inputs.CaughtUp: process.on_caught_up,
    inputs.LoggedOut: process.on_logged_out,
    inputs.HoursChanged: process.on_hours_changed,
    inputs.VenueSilent: process.on_venue_silent,
    inputs.MessagesSkipped: process.on_messages_skipped,
    inputs.FeedStatus: process.on_feed_status,
    inputs.MarketStatus: process.on_market_status,
    inputs.BookCleared: process.mark_quotes_maybe_gone,
    facts.CancellingAll: process.mark_quotes_maybe_gone,
    inputs.DayEnded: process.on_day_ended,
    facts.InboundNumberSet: process.on_renumbered,
    facts.Halted: process.on_halted,
    facts.Resumed: process.on_resumed,
    facts.CommandDone: process.on_done,
    inputs.QuoteRequest: rfos.on_request,
    facts.RfoOpened: rfos.on_opened,
    facts.PriceRequested: rfos.on_price_requested,
    inputs.StrategyAnswered: rfos.on_answer,
    facts.StrategySwitchedOff: rfos.on_switched_off,
    facts.Passed: rfos.on_passed,
    facts.Quoted: rfos.on_quoted,
    facts.QuoteChanged: rfos.on_changed,
    facts.PriceKept: rfos.on_price_kept,
    facts.Withdrawn: rfos.on_withdrawn,
    inputs.Sent: rfos.on_sent,
    inputs.QuoteStatusReport: rfos.on_quote_report,
    facts.QuoteTransition: rfos.on_transition,
    facts.RejectCounted: rfos.on_reject_counted,
    inputs.BookChanged: market.on_book_changed,
    facts.BenchmarkObserved: market.on_observed,
    inputs.ExecutionReport: trades.on_execution,
    facts.Booked: trades.on_booked,
    facts.TradeImported: trades.on_entered,
    facts.PositionsSet: trades.on_positions_set,
    facts.ReconciliationBreak: trades.on_break,
    facts.BreakResolved: trades.on_reconciled,
    facts.OpeningPricesSet: trades.on_valued,
}


def apply(state: State, record: inputs.Record, now: Moment) -> None:
    if isinstance(record, inputs.Input):
        if not NO_TIME < state.today.ends - now.wall < TWO_DAYS:  # Further ahead, a wrong clock had put it.
            process.turn_day(state, now)
        # A Reject is handed on even when it is ahead of a gap, so its number proves nothing.
        if isinstance(record, inputs.Message) and type(record) is not inputs.MessageRejected:
            state.numbers[record.fix.session] = record.fix.number
            if record.fix.session == "rq" and not record.fix.resent:
                state.run.lag = (now.wall - record.fix.sent).total_seconds()
    if applier := _APPLIERS.get(type(record)):
        applier(state, record, now)
