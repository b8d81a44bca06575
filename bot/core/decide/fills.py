"""What an execution report leads to: its bookings, the end of its quote, and any halt (promise 6).

`bot.core.state.ledger` works out which reports are trades, and explains how.
"""

from collections.abc import Container, Iterator
from datetime import datetime
from operator import attrgetter

from msgspec.structs import replace

from bot.bonds.identifiers import isin_of, source_of
from bot.core.context import Context, Facts
from bot.core.decide import quotes
from bot.core.risk.fill_checks import check_booking
from bot.core.risk.halts import check_loss, check_one_way, halt
from bot.core.state.lifecycle import STANDING
from bot.core.state.state import State, recall_key
from bot.model.facts import Alerted, Booked, BreakResolved, QuoteEvent, ReconciliationBreak
from bot.model.inputs import ExecutionReport, OrderRecalled, TradeReport, order_key
from bot.model.reasons import Refusal
from bot.model.trades import PastQuote, Side, Trade

_TERMS = attrgetter(*Trade.__struct_fields__[2:])
"""Reads from a `TradeReport` the values for each field of a `Trade` after the first two, which are its IDs."""


def on_execution(context: Context, execution: ExecutionReport) -> Facts:
    """Books a report, or has it wait for its order to be recalled if the ledger has not taken it."""
    state, report = context.state, execution.report
    if report.exec_id in state.ledger.seen:
        while overtaker := _amendment_waiting_for(state, report):
            yield BreakResolved(overtaker.key, overtaker.rfo)
        yield from _book(context, execution, context.now.wall)
    elif not state.ledger.is_old_copy(report):
        problem = f"the {report.form} {report.exec_id} waits for its order to be found in the trail"
        bond, rfo = _bond_id(context, report), state.rfo_id_of(report.quote_id)
        # A bust moves the position the other way. A correction may move it either way, and a ticket does not move it.
        side = Side.BID if (report.side is Side.BID) != (report.form == "bust") else Side.OFFER
        face = report.face if report.form in ("fill", "bust") else 0
        yield ReconciliationBreak(recall_key(execution), problem, bond, side, face, rfo, waiting=execution)


def _amendment_waiting_for(state: State, fill: TradeReport) -> ReconciliationBreak | None:
    """Returns the break of a correction or bust that overtook this new fill, and so has no order to be recalled."""
    for each in state.breaks.values():
        if each.waiting is None or state.ledger.origin(report := each.waiting.report) is not fill:
            continue
        if _is_copy(report, state.ledger.seen.get(report.exec_id, report), state.quotes):
            return each
    return None


def on_order_recalled(context: Context, recalled: OrderRecalled) -> Facts:
    """Books the report that waited. If its order could not be read, it halts the bot and the report goes on waiting."""
    if (waited := context.state.breaks.get(recall_key(recalled.execution))) is None:
        return
    if recalled.problem:
        yield replace(waited, problem=recalled.problem, overdue=True)
        yield from halt(context, recalled.problem)
    else:
        yield BreakResolved(waited.key, waited.rfo)
        yield from _book(context, recalled.execution, recalled.execution.fix.received.wall)
        for bond in recalled.moves:
            if context.state.positions.bonds[bond].unfolded:
                problem = f"The cost of {bond} may be off, as an archive with its older trades cannot be read"
                yield Alerted("odd report", f"{problem}. A positions file with a price sets it right.", waited.rfo)


def _book(context: Context, execution: ExecutionReport, arrived: datetime) -> Facts:
    """Books what a report adds, which is nothing for a copy or a ticket. The ledger has the report already."""
    state, ledger = context.state, context.state.ledger
    report = ledger.seen[execution.report.exec_id]
    if not _is_copy(execution.report, report, state.quotes):
        yield from halt(context, f"the ExecID {report.exec_id} is on two different reports, so a fill may be missing")
        return
    if report.odd:
        text = f"The report {report.exec_id} has an undocumented form, and is not booked as a fill."
        yield Alerted("odd report", text)
    for key in [key for key in state.breaks if key in ledger.seen and ledger.has_fill_for(ledger.seen[key])]:
        yield BreakResolved(key)
    if report.refers_to is not None and not ledger.has_fill_for(report) and report.exec_id not in state.breaks:
        problem = f"the {report.form} {report.exec_id} refers to {report.refers_to}, a fill that we have not seen"
        yield ReconciliationBreak(report.exec_id, problem, _bond_id(context, report), report.side, 0)
    if (origin := ledger.origin(report)) is None:
        return

    # A resent report counts from when it was first sent, since a positions file loaded meanwhile may include it.
    effective = report.sent if execution.fix.resent else arrived
    past = state.quotes.get(origin.quote_id)
    rfo = state.rfos.get(past.rfo) if past and past.max_face else None
    was_standing = rfo is not None and rfo.phase in STANDING
    bookings = list(_bookings(context, origin, report.exec_id, effective))
    yield from bookings
    yield from _reconcile(context, origin)
    yield from _check_corrections(context, origin, report)
    if rfo and rfo.order:
        if report.done or (rfo.filled >= rfo.order.face and not rfo.changes):
            yield from quotes.end(rfo, QuoteEvent.FILLED if rfo.filled >= rfo.order.face else QuoteEvent.CANCELLED)
        elif bookings:
            yield from quotes.check_remainder(context, rfo)
    for booking in bookings:
        yield from check_booking(context, booking, past)
    if bookings:
        yield from _check_consequences(context, origin, past, bookings, was_standing)


def _is_copy(report: TradeReport, first: TradeReport, ours: Container[str]) -> bool:
    """Whether a report repeats the first one with its ExecID. A copy may name the order differently, or not at all."""
    same_trade = attrgetter("side", "face", "price", "refers_to")
    names_another_quote = report.quote_id != first.quote_id and report.quote_id in ours
    return same_trade(report) == same_trade(first) and not names_another_quote


def _bookings(context: Context, origin: TradeReport, cause: str, effective: datetime) -> Iterator[Booked]:
    """Yields the ledger's bookings for the order of a fill, each with the rate risk that it adds."""
    ledger, key = context.state.ledger, order_key(origin)
    booked = ledger.orders[key].booked
    bond = next(iter(booked.values())).id if booked else _bond_id(context, origin)
    rfo = context.state.rfo_id_of(origin.quote_id)
    for booking in ledger.bookings(key, cause, effective, rfo, lambda fill: Trade(fill.exec_id, bond, *_TERMS(fill))):
        fair = context.valuer.estimate(bond, context.now.wall)
        dv01 = round(booking.trade.signed_face * fair.principal * fair.dv01 / 100, 2) if booking.trade and fair else 0.0
        yield replace(booking, dv01=dv01)


def _reconcile(context: Context, origin: TradeReport) -> Facts:
    """Opens a break if the total that the venue states for an order is not that of its fills, or resolves one."""
    state, key = context.state, order_key(origin)
    rfo = state.rfo_id_of(origin.quote_id)
    if totals := state.ledger.disagreement(key):
        stated, filled = totals
        problem = f"the ticket of {origin.quote_id} gives {stated:,} face, and its fills {filled:,}"
        if key not in state.breaks or state.breaks[key].problem != problem:
            unbooked = max(stated - filled, 0)
            yield ReconciliationBreak(key, problem, _bond_id(context, origin), origin.side, unbooked, rfo)
    elif key in state.breaks:
        yield BreakResolved(key, rfo)


def _check_corrections(context: Context, fill: TradeReport, arrived: TradeReport) -> Facts:
    """Halts if a correction names another side or bond than its fill, since only size and price are amended."""
    for each in context.state.ledger.amendments_of(fill.exec_id):
        is_new = each.form == "correction" and arrived.exec_id in (each.exec_id, fill.exec_id)
        if is_new and (each.side, _bond_id(context, each)) != (fill.side, _bond_id(context, fill)):
            problem = f"the correction {each.exec_id} names another side or bond than its fill {fill.exec_id}"
            yield from halt(context, f"{problem}; check the positions")


def _check_consequences(
    context: Context, origin: TradeReport, past: PastQuote | None, bookings: list[Booked], was_standing: bool
) -> Facts:
    """Halts on a trade that is not ours or counts twice, alerts on a bust, and checks the limits again."""
    face = sum(trade.face for trade in context.state.ledger.orders[order_key(origin)].booked.values())
    new = [booking.trade for booking in bookings if booking.trade and not booking.replaces]
    excess = f"{face:,} face has traded on a quote for {past.max_face:,}" if past and face > past.max_face else ""
    ours = past is not None and not excess and all((trade.id, trade.side) == (past.bond, past.side) for trade in new)
    if new and not ours and not origin.by_hand:
        hint = f" ({excess}; check venue.units and venue.quote_units)" if excess else ""
        yield from halt(context, f"the fill {new[0].trade_id} matches no quote of ours{hint}")
    if twice := [trade.trade_id for trade in new if trade.trade_id in context.state.imported_trades]:
        yield from halt(context, f"the fill {twice[0]} counts twice, as a trades file had it; load a positions file")
    for booking in bookings:
        if excess and booking.replaces and booking.trade and booking.trade.face > booking.replaces.face:
            yield Alerted("odd report", f"After the correction {booking.exec_id}, {excess}.", booking.rfo)
        if booking.replaces and not booking.trade and context.state.ledger.seen[booking.exec_id].form == "bust":
            bust = booking.replaces
            yield Alerted("bust", f"The fill {bust.trade_id}, {bust.face:,} of {bust.id}, was busted.", booking.rfo)
    yield from check_one_way(context)
    yield from check_loss(context)
    # The limits were sure to have room for the fills of standing quotes, and for nothing else.
    if not (ours and was_standing) or len(new) < len(bookings):
        yield from quotes.recheck_all(context)


def _bond_id(context: Context, report: TradeReport) -> str:
    """Returns our own ID for the bond in a report. It never fails, since a fill must be booked in any case."""
    identifier = report.security.id
    try:
        if listing := context.valuer.find(identifier):
            return listing.bond.id
    except Refusal:  # The reference store is out of reach.
        if past := context.state.quotes.get(report.quote_id):
            return past.bond
    return isin_of(identifier) if source_of(identifier) == "cusip" else identifier
