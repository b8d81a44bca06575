"""Trades, positions, and reports that do not add up."""

from bisect import bisect_left

from bot.bonds.calendar import day_of
from bot.config.limits import LONGEST_WINDOW
from bot.core.apply.rfos import add_working, count_risk
from bot.core.state.positions import Move
from bot.core.state.state import Flow, State
from bot.model import facts, inputs
from bot.model.moment import Moment
from bot.model.trades import Trade

DOUBT_SECONDS = 30.0
"""How long the sessions have to deliver the rest of an order's reports."""


def on_execution(state: State, execution: inputs.Execution, now: Moment) -> None:
    state.ledger.add(execution.report)


def on_booked(state: State, booked: facts.Booked, now: Moment) -> None:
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
        if booked.replaces is None or day_of(trade.time) >= state.today.day:
            flow.filled = max(flow.filled + sign * trade.face, 0)
        if rfo is not None:
            rfo.filled += sign * trade.face
            rfo.maybe_gone |= state.size_model == "cancel-on-fill"
            count_risk(state, rfo)
    state.has_fills = True
    if booked.replaces is None:
        del state.run.filled_dv01[: bisect_left(state.run.filled_dv01, (now.steady - LONGEST_WINDOW, 0.0))]
        state.run.filled_dv01.append((now.steady, booked.dv01))


def on_entered(state: State, entered: facts.Entered, now: Moment) -> None:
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


def on_positions_set(state: State, book: facts.PositionsSet, now: Moment) -> None:
    state.positions.restate(book.holdings, book.as_of, book.partial)
    state.run.touched.update(state.positions.bonds)


def on_doubted(state: State, doubt: facts.Doubted, now: Moment) -> None:
    if earlier := state.doubts.get(doubt.key):
        add_working(state, earlier.bond, earlier.side, -earlier.face)
    if doubt.overdue:
        state.run.doubts_due.pop(doubt.key, None)
    else:
        state.run.doubts_due.setdefault(doubt.key, now.steady + DOUBT_SECONDS)
    state.doubts[doubt.key] = doubt
    add_working(state, doubt.bond, doubt.side, doubt.face)


def on_reconciled(state: State, reconciled: facts.Reconciled, now: Moment) -> None:
    doubt = state.doubts.pop(reconciled.key)
    state.run.doubts_due.pop(reconciled.key, None)
    add_working(state, doubt.bond, doubt.side, -doubt.face)


def on_valued(state: State, valued: facts.Valued, now: Moment) -> None:
    state.today.opening_prices.update(valued.prices)
