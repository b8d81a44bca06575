"""What an operator's commands do. Each takes effect once, however often it is delivered."""

from bot.core.context import Context, Facts, Outcome
from bot.core.decide.adjustments import on_adjust, on_clear
from bot.core.decide.quotes import recheck_all
from bot.core.risk.halts import THE_BOT, check_loss, halt, halted
from bot.model import facts
from bot.model.commands import (
    AddTrades,
    Adjust,
    CancelAll,
    ClearAdjustment,
    Halt,
    Receipt,
    Resume,
    SetPositions,
    SetSequence,
)
from bot.model.inputs import CommandReceived


def on_command(context: Context, received: CommandReceived) -> Facts:
    if received.id in context.state.receipts:
        return
    match command := received.command:
        case Adjust():
            receipt = yield from on_adjust(context, command, received.user)
        case ClearAdjustment():
            receipt = yield from on_clear(context, command, received.user)
        case Halt():
            receipt = yield from _halt(context, command, received.user)
        case CancelAll():
            receipt = yield from _cancel_all(context, command, received)
        case Resume():
            receipt = yield from _resume(context, command, received.user)
        case SetPositions():
            receipt = yield from _set_positions(context, command)
        case AddTrades():
            receipt = yield from _add_trades(context, command)
        case SetSequence():
            receipt = Receipt(applied=1)
            if command.inbound is not None:
                yield facts.InboundNumberSet(command.session, command.inbound)
    if not isinstance(command, Adjust | ClearAdjustment):  # Those see to the quotes themselves.
        yield from check_loss(context)
        yield from recheck_all(context)
    if isinstance(command, Resume) and context.state.halt:
        receipt = Receipt(refusal=f"It halted again at once: {context.state.halt.reason}.")
    yield facts.CommandDone(received.id, receipt)


def _halt(context: Context, command: Halt, user: str) -> Outcome:
    if user == THE_BOT and (earlier := context.state.halt) and earlier.by == THE_BOT:
        return Receipt(applied=1)  # The bot saved this halt for its next start, and has already announced it.
    if not command.reduce_only:
        yield from halt(context, command.reason, user)
    elif halted(context):
        return Receipt(refusal="The bot is fully halted, and only `rfobot resume` ends that.")
    else:
        yield facts.Halted(command.reason, user, reduce_only=True)
    return Receipt(applied=1)


def _cancel_all(context: Context, command: CancelAll, received: CommandReceived) -> Outcome:
    """Halts, and has a Cancel All sent. Nothing else in the bot leads to a 35=Z (promise 10)."""
    yield from halt(context, command.reason, received.user)
    if "tr" not in context.state.run.sessions:
        return Receipt(refusal="The bot is halted, but Cancel All was not sent, since TR is not logged on.")
    yield facts.CancellingAll(f"Z{received.id}")
    return Receipt(applied=1)


def _resume(context: Context, command: Resume, user: str) -> Outcome:
    state = context.state
    if not (state.halt or state.switched_off):
        return Receipt(notes=("It was not halted.",))
    # An overdue break was the cause of a halt, so the operator has seen it.
    seen = [each for each in state.breaks.values() if each.overdue and not each.waiting]
    yield from (facts.BreakResolved(each.key, each.rfo) for each in seen)
    notes = (f"It had halted itself: {state.halt.reason}.",) if state.halt and state.halt.by == THE_BOT else ()
    yield facts.Resumed(command.reason, user)
    return Receipt(applied=1, notes=notes)


def _set_positions(context: Context, command: SetPositions) -> Outcome:
    """Takes a positions file unless it could erase trades. The receipt lists where our own count differed."""
    positions = context.state.positions
    if command.as_of is None and context.state.has_fills:
        cause = "The file has no date and the store has fills, which an old file would erase"
        return Receipt(refusal=f"{cause}. Say when it was true, with --as-of.", misused=True)
    if command.timeless and context.state.today.trading:
        cause = "The file has today's date and no time, and a start-of-day file would erase today's trades"
        return Receipt(refusal=f"{cause}. Give its time, such as --as-of 07:00 or --as-of now.", misused=True)
    as_of = command.as_of or context.now.wall
    if (latest := max(filter(None, (positions.as_of, positions.horizon)), default=as_of)) > as_of:
        return Receipt(refusal=f"The file is older than the positions in the store, which are of {latest:%F %T} UTC.")
    restated = positions.restated(command.holdings, as_of, command.partial)
    counted = {bond: positions.face(bond) for bond in restated} if positions.bonds else {}
    yield facts.PositionsSet(
        tuple(positions.with_our_cost(each, as_of) for each in command.holdings), as_of, command.partial
    )
    notes = [
        f"{bond}: our own count was {face:,}, and the file makes it {positions.face(bond):,}"
        for bond, face in counted.items()
        if face != positions.face(bond)
    ]
    return Receipt(applied=sum(holding.id in restated for holding in command.holdings), notes=tuple(notes))


def _add_trades(context: Context, command: AddTrades) -> Outcome:
    state, notes = context.state, []
    for trade in command.trades:
        if any(trade.trade_id in ids for ids in (state.imported_trades, state.ledger.seen, state.ledger.forgotten)):
            notes.append(f"{trade.trade_id}: already loaded")
        elif state.positions.horizon and trade.time <= state.positions.horizon:
            notes.append(f"{trade.trade_id}: too old to tell whether it is loaded; load a positions file instead")
        else:
            yield facts.TradeImported(trade)
    return Receipt(applied=len(command.trades) - len(notes), notes=tuple(notes))
