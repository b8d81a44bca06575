"""How execution reports, bookings, positions files and reconciliation breaks change the state."""

from bisect import bisect_left

from bot.bonds.calendar import day_of
from bot.config.limits import LONGEST_WINDOW
from bot.core.apply.rfos import add_working, update_working_face
from bot.core.state.state import DayTrading, State, recall_key
from bot.model import facts, inputs
from bot.model.moment import Moment
from bot.model.trades import Side, Trade

BREAK_SECONDS = 30.0
"""How long the sessions have to deliver the rest of an order's reports, before a break halts the bot."""


def on_execution(state: State, execution: inputs.ExecutionReport, now: Moment) -> None:
    """Adds the report to the ledger, unless its order may have been forgotten and so must first be recalled."""
    ledger, report = state.ledger, execution.report
    state.run.report = report
    if not ledger.horizon or ledger.origin(report):
        ledger.add(report)


def on_order_recalled(state: State, recalled: inputs.OrderRecalled, now: Moment) -> None:
    if recall_key(recalled.execution) in state.breaks and not recalled.problem:
        state.ledger.restore(recalled.reports, recalled.trades)
        for quote_id, quote in recalled.quotes.items():
            state.quotes.setdefault(quote_id, quote)
        for bond, moves in recalled.moves.items():
            state.positions.unfold(bond, moves)


def on_booked(state: State, booked: facts.Booked, now: Moment) -> None:
    state.ledger.book(booked)
    state.positions.book(booked)
    rfo = state.rfos.get(booked.rfo or "")
    counts = state.today.counts
    counts.fills += booked.replaces is None
    for trade, sign in booked.legs:
        if trade.side is Side.BID:
            counts.bought += sign * trade.face
        else:
            counts.sold += sign * trade.face
        trading = _count_trading(state, trade, sign)
        # Amending the fill of an earlier day leaves today's traded face as it is.
        if booked.replaces is None or day_of(trade.time) >= state.today.day:
            trading.filled = max(trading.filled + sign * trade.face, 0)
        if rfo is not None:
            rfo.filled += sign * trade.face
            rfo.maybe_gone |= state.size_model == "cancel-on-fill"
            update_working_face(state, rfo)
    state.has_fills = True
    if booked.replaces is None:
        _record_dv01(state.run.filled_cents, now, round(100 * booked.dv01))


def _record_dv01(fills: list[tuple[float, int, int]], now: Moment, cents: int) -> None:
    """Adds a fill to the running totals. One fill is kept from before the longest window, to count that from."""
    _, bought, sold = fills[-1] if fills else (0.0, 0, 0)
    del fills[: max(bisect_left(fills, (now.steady - LONGEST_WINDOW,)) - 1, 0)]
    fills.append((now.steady, bought + max(cents, 0), sold + max(-cents, 0)))


def on_trade_imported(state: State, imported: facts.TradeImported, now: Moment) -> None:
    trade = imported.trade
    state.imported_trades[trade.trade_id] = trade.time
    state.positions.book(imported)
    state.run.traded_bonds[trade.id] = None
    if day_of(trade.time) >= state.today.day:
        _count_trading(state, trade, 1)


def _count_trading(state: State, trade: Trade, sign: int) -> DayTrading:
    trading = state.today.trading.setdefault(trade.id, DayTrading())
    trading.face += sign * trade.signed_face
    trading.paid += sign * float(trade.signed_face * trade.price / 100)
    trading.fees += sign * float(trade.fees or 0)
    state.run.traded_bonds[trade.id] = None
    return trading


def on_positions_set(state: State, file: facts.PositionsSet, now: Moment) -> None:
    state.run.traded_bonds |= dict.fromkeys(state.positions.restate(file.holdings, file.as_of, file.partial))


def on_break(state: State, open_break: facts.ReconciliationBreak, now: Moment) -> None:
    if (report := state.run.report) and report.exec_id == open_break.key:  # Release 0.1.0 waited without a recall.
        state.ledger.add(report)
    if earlier := state.breaks.get(open_break.key):
        add_working(state, earlier.bond, earlier.side, -earlier.face)
    if open_break.overdue:
        state.run.breaks_due.pop(open_break.key, None)
    else:
        state.run.breaks_due.setdefault(open_break.key, now.steady + BREAK_SECONDS)
    state.breaks[open_break.key] = open_break
    add_working(state, open_break.bond, open_break.side, open_break.face)


def on_break_resolved(state: State, resolved: facts.BreakResolved, now: Moment) -> None:
    open_break = state.breaks.pop(resolved.key)
    state.run.breaks_due.pop(resolved.key, None)
    if open_break.waiting:
        state.ledger.restore([open_break.waiting.report], ())
    add_working(state, open_break.bond, open_break.side, -open_break.face)


def on_opening_prices_set(state: State, opening: facts.OpeningPricesSet, now: Moment) -> None:
    state.today.opening_prices.update(opening.prices)
