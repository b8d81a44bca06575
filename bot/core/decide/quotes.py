"""A quote from the moment it is decided: sent, acknowledged, changed and withdrawn (promises 1 and 2).

Theory of operation
-------------------
A quote, its changes and its withdrawal are all a 35=S with the same QuoteID (117). A withdrawal has a price and size of
zero. The venue answers each with a 35=AI that accepts (297=0), cancels (297=1) or rejects (297=5), and that bears the
QuoteID and nothing else to say which of our messages it answers. So we work that out, from three things:

- At most one priced message is unanswered at a time, which `OpenRfo.awaiting_ack` records. A change waits for the
  answer to the quote or change before it. A withdrawal waits for nothing, so it may be unanswered too.
- We take it that the venue answers the messages of a session in order.
- A report may echo the price of the message that it answers.

`on_quote_report` therefore reads a report like this:

1. A cancellation ends the quote, whatever we last sent.
2. While a priced message is unanswered, the report answers that, unless we are withdrawing and it echoes a price of
   zero. A rejected quote has ended, and a rejected change leaves the old price live. An acceptance that echoes the old
   price during a change is a duplicate, and is ignored.
3. Otherwise, if we are withdrawing, it answers the withdrawal. An acceptance ends the quote, unless it echoes a price
   other than zero. A reject is routine if the quote has expired, has filled or may have been removed by the venue. Any
   other reject leaves the quote counted as live, and a timer repeats the withdrawal and in the end raises an alert.

A mistake must err towards "still live", since a quote that we wrongly think has ended is firm and unwatched. That is
also why a quote that ends during a change is withdrawn all the same: the change may put it back on the order book.
`bot.core.state.lifecycle` has the table of phases.

A worked sequence
-----------------
A bid is changed, and expires before the change is answered. ">" is from us, and "<" is from the venue.

    Message                          Phase after   How it is read
    > 35=S  117=Q1 132=99.75         PENDING       The bid is firm from here on.
    < 35=AI 117=Q1 297=0 132=99.75   LIVE          It answers the quote (rule 2).
    > 35=S  117=Q1 132=99.70         CHANGING      Either price may trade.
    > 35=S  117=Q1 132=0 134=0       WITHDRAWING   ExpireTime has come, and two messages are unanswered.
    < 35=AI 117=Q1 297=5 132=99.70   WITHDRAWING   It rejects the change, and not the withdrawal (rule 2).
    < 35=AI 117=Q1 297=5 132=0       FADING        It rejects the withdrawal, which is routine after expiry (rule 3).
    Two seconds pass.                ENDED         No fill came on another session, so the face stops counting.
"""

from collections.abc import Collection
from datetime import timedelta
from decimal import Decimal

from bot.core.apply.rfos import REPEATS_BEFORE_ALERT
from bot.core.context import Context, Facts
from bot.core.decide import requests
from bot.core.risk import gate
from bot.core.state.lifecycle import STANDING, UNSENT, WANTED, OpenRfo, Phase
from bot.core.state.state import State
from bot.model.adjustments import Widening
from bot.model.facts import (
    UNCHANGED,
    Alerted,
    Order,
    PriceKept,
    QuoteChanged,
    QuoteEvent,
    QuoteTransition,
    RejectCounted,
    Withdrawn,
)
from bot.model.inputs import MessageRejected, QuoteStatusReport, Sent, Unsent
from bot.model.moment import Moment
from bot.model.reasons import Reason, Refusal
from bot.model.view import Quote, StrategyResult

EXPIRED = "expired"


def pass_or_withdraw(context: Context, rfo: OpenRfo, why: Refusal) -> Facts:
    """Takes us out of an RFO: passes it if no quote has been sent, and withdraws the quote if one stands."""
    if rfo.phase in UNSENT:
        yield requests.passed(context, rfo.id, why)
    elif rfo.phase in STANDING:
        yield Withdrawn(rfo.id, str(why))


def pass_or_withdraw_all(context: Context, why: Refusal) -> Facts:
    for rfo in list(context.state.rfos.values()):
        yield from pass_or_withdraw(context, rfo, why)


def change_deadline(context: Context, rfo: OpenRfo) -> Moment:
    """Returns the last moment at which a change may be sent, which is ExpireTime less the safety margin."""
    margin = context.settings.timing.send_margin_ms / 1000
    return Moment(rfo.expires.wall - timedelta(seconds=margin), rfo.expires.steady - margin)


def on_sent(context: Context, sent: Sent) -> Facts:
    """Acknowledges a shadow quote, change or withdrawal at once, since the venue never sees it."""
    if (rfo := context.state.rfos.get(sent.rfo or "")) and rfo.quote.shadow:
        event = QuoteEvent.CANCELLED if sent.action == "withdrawal" else QuoteEvent.ACCEPTED
        yield QuoteTransition(rfo.id, event, "shadow")


def on_unsent(context: Context, unsent: Unsent) -> Facts:
    """Undoes a quote or a change that did not go. An unsent withdrawal is repeated, or its session is down."""
    if rfo := context.state.rfos.get(unsent.rfo or ""):
        if unsent.action == "quote" and rfo.phase is Phase.READY:
            yield requests.passed(context, rfo.id, Refusal(unsent.reason, "when the quote was about to be sent"))
        elif unsent.action == "change" and rfo.allows(QuoteEvent.CHANGE_FAILED):
            yield QuoteTransition(rfo.id, QuoteEvent.CHANGE_FAILED, unsent.reason)
            yield from recheck(context, rfo, may_reprice=False)


def on_quote_report(context: Context, report: QuoteStatusReport) -> Facts:
    """Works out which of our messages a report answers, by the rules at the top of this file."""
    rfo = context.state.rfos.get(rfo_reported(context.state, report) or "")
    if rfo is None or rfo.order is None or rfo.order.shadow:
        return  # Usually the quote has ended, and this report lost a race with its fill or its removal.
    answers_withdrawal = rfo.phase not in STANDING and not (rfo.awaiting_ack and report.price != 0)
    if report.status == "cancelled" or (report.status == "accepted" and answers_withdrawal and not report.price):
        yield from end(rfo, QuoteEvent.CANCELLED, report.note)
    elif answers_withdrawal:
        if report.status == "rejected" and rfo.phase is Phase.WITHDRAWING:
            if rfo.maybe_gone or rfo.filled >= rfo.quote.face or context.now.until(rfo.expires) <= 0:
                yield QuoteTransition(rfo.id, QuoteEvent.GONE, report.note)
            else:
                yield RejectCounted(report.note, rfo.id)
    elif rfo.awaiting_ack:
        if report.status == "accepted":
            if rfo.change and report.price == rfo.quote.price != rfo.change.price:
                return  # This is a second acknowledgement of the old price.
            yield QuoteTransition(rfo.id, QuoteEvent.ACCEPTED)
        else:
            yield QuoteTransition(rfo.id, QuoteEvent.CHANGE_FAILED if rfo.change else QuoteEvent.REJECTED, report.note)
            if not rfo.maybe_gone:  # A whole list is rejected if it is in flight at the close, and that must not halt.
                yield RejectCounted(report.note, rfo.id)
        if rfo.filled:
            yield from check_remainder(context, rfo)
        if rfo.changes or _reprices(context, rfo):
            yield from recheck(context, rfo)


def rfo_reported(state: State, report: QuoteStatusReport) -> str | None:
    """Returns the ID of the RFO that a report is about. The venue adds "-CANCEL" to a QuoteID when it removes it."""
    return state.rfo_id_of(report.quote_id.removesuffix("-CANCEL")) or report.request_id


def on_message_rejected(context: Context, rfo: OpenRfo, rejected: MessageRejected) -> Facts:
    """Undoes a quote or a change that drew a 35=j or 35=3. A withdrawal that drew one is repeated in time."""
    if rfo.awaiting_ack and rejected.price == rfo.latest.price:
        yield QuoteTransition(rfo.id, QuoteEvent.CHANGE_FAILED if rfo.change else QuoteEvent.REJECTED, rejected.note)
        yield from check_remainder(context, rfo)
        yield from recheck(context, rfo)


def check_remainder(context: Context, rfo: OpenRfo) -> Facts:
    """Withdraws what is left of a quote that has traded, if it cannot or should not trade again."""
    if not rfo.filled or rfo.phase not in STANDING:
        return
    left = rfo.latest.face - rfo.filled
    if context.state.size_model == "cancel-on-fill":
        yield Withdrawn(rfo.id, "it has traded, and any fill ends a quote on this account")
    elif rfo.changes and context.state.changes_may_refill:
        yield Withdrawn(rfo.id, "it traded after a change, so its open size is unknown")
    elif rfo.changes and left <= 0:
        yield Withdrawn(rfo.id, "it has traded all of its size")
    elif rfo.minima and rfo.minima.tradable(left) != left:
        yield Withdrawn(rfo.id, f"the {left:,} that is left cannot trade under the venue's minima")


def end(rfo: OpenRfo, event: QuoteEvent, note: str = "") -> Facts:
    """Ends a quote that the venue says has left the order book, or withdraws it if a change may put it back."""
    if rfo.phase is Phase.CHANGING:
        yield QuoteTransition(rfo.id, QuoteEvent.CROSSED, event.value)
        yield Withdrawn(rfo.id, "its change crossed its end")
    elif rfo.allows(event):
        yield QuoteTransition(rfo.id, event, note)


def on_timer(context: Context, rfo: OpenRfo, due: float) -> Facts:
    """Acts on the RFO's repricing deadline, or else on the deadline of the phase that it is in."""
    if due != rfo.due:
        if rfo.phase in STANDING and (why := price_refusal(context, rfo, rfo.quote)):
            yield Withdrawn(rfo.id, str(why))
    elif rfo.phase in UNSENT:
        yield requests.passed(context, rfo.id, Refusal(Reason.WINDOW_CLOSED, "no price came in time"))
    elif rfo.phase in STANDING:
        yield Withdrawn(rfo.id, EXPIRED)
    elif rfo.phase is Phase.FADING:
        yield QuoteTransition(rfo.id, QuoteEvent.SETTLED)
    elif rfo.withdrawals > REPEATS_BEFORE_ALERT and context.state.run.market in ("closed", "halted"):
        yield QuoteTransition(rfo.id, QuoteEvent.GONE, f"the market is {context.state.run.market}")
    else:
        if rfo.withdrawals == REPEATS_BEFORE_ALERT:
            text = f"The withdrawal of {rfo.quote.quote_id} is not confirmed. Check the venue's screen."
            yield Alerted("withdrawal", text, rfo.id)
        yield Withdrawn(rfo.id, "repeated")


def recheck(context: Context, rfo: OpenRfo, may_reprice: bool = True) -> Facts:
    """Checks a quote after a move: asks for a new price if the strategy reprices, or withdraws one that fails."""
    if rfo.phase not in WANTED:
        return
    why = price_refusal(context, rfo, rfo.latest)
    if may_reprice and rfo.phase is Phase.LIVE and rfo.ask is None and _may_change(context, rfo):
        try:
            _, fair = requests.bond_and_fair_value(context, rfo)
            if rfo.last_shown != (fair.price, rfo.book):
                yield requests.price_requested(context, rfo, rfo.strategy, fair, urgent=why is not None)
                return
        except Refusal as refusal:
            why = refusal
    if why:
        yield from pass_or_withdraw(context, rfo, why)


def on_new_price(context: Context, rfo: OpenRfo, result: StrategyResult) -> Facts:
    """Turns a strategy's answer about a live quote into a change, a withdrawal, or the old price kept."""
    state, order = context.state, rfo.quote
    try:
        quote = Quote(float(order.strategy_price)) if result is None else requests.as_quote(rfo, result)
        if quote.face is not None and quote.face <= rfo.filled:
            raise Refusal("filled", f'it has traded all that the strategy "{rfo.strategy}" now wants')
    except Refusal as refusal:
        yield Withdrawn(rfo.id, str(refusal))
        return
    try:
        bond, fair = requests.bond_and_fair_value(context, rfo)
        price = requests.round_to_tick(context, rfo, quote)
        if widening := requests.widening_of(context, rfo, bond, fair):
            price -= order.side.sign * widening.points
        face = _within_minima(rfo, requests.round_to_denomination(bond, quote, order.face))
        if (price, face) == (order.price, order.face):
            raise Refusal(UNCHANGED)
        if not is_safe_to_change(context, rfo):
            raise Refusal(UNCHANGED if rfo.outdated_price is None else Reason.ADJUSTED)
        requests.check_ready(context, change_deadline(context, rfo))
        gate.check_price(context, rfo, bond, fair, price, face - rfo.filled)
        if state.changes_may_refill and not order.all_or_none:
            gate.check_room(context, bond, order.side, face)
        gate.check_message_rate(context)
    except Refusal as why:
        yield PriceKept(rfo.id, why.reason, why.detail, why.limit, why.value)
        yield from recheck(context, rfo)
    else:
        yield QuoteChanged(rfo.id, price, face, fair.price, state.version, state.batch, widening)


def recheck_all(context: Context, may_reprice: bool = False, moved: Collection[str] | None = None) -> Facts:
    """Puts our quotes through the risk gate again, oldest first, after new limits, reference data or positions.

    If only the `moved` bonds have new values, the prices of the other quotes are not checked again.
    """
    state, exposure, admitted = context.state, None, 0
    wanted = [rfo for rfo in state.rfos.values() if rfo.phase in WANTED]
    for rfo in wanted:
        try:
            if rfo.quote.shadow != (context.settings.mode == "shadow"):
                raise Refusal(Reason.MODE_CHANGED, f"to {context.settings.mode}")
            portfolio = context.portfolio()
            gate.check_counted(portfolio)
            if exposure is None:
                quoted = dict.fromkeys([*state.working, *(each.bond for each in wanted)])
                exposure = portfolio.exposure.without_quotes({bond: portfolio.risk_of(bond) for bond in quoted})
                risks = dict(exposure.bonds)
                moved = None if moved and portfolio.has_benchmark_among(moved) else moved
            risk = risks[rfo.bond]
            gate.check_exposure(context, exposure, rfo.bond, risk, rfo.terms.side, rfo.working_face)
            gate.check_live_quotes(context, admitted)
            if moved is None or rfo.bond in moved:
                yield from recheck(context, rfo, may_reprice)
            if rfo.phase in WANTED:
                exposure.count(rfo.bond, risk, risk.working.plus(rfo.terms.side, rfo.working_face))
                admitted += 1
        except Refusal as why:
            yield from pass_or_withdraw(context, rfo, why)


def price_refusal(context: Context, rfo: OpenRfo, order: Order) -> Refusal | None:
    """Returns why the risk gate or an adjustment would now refuse this price and size, or None if neither would."""
    try:
        bond, fair = requests.bond_and_fair_value(context, rfo)
        gate.check_price(context, rfo, bond, fair, order.price, order.face)
        if order.price == rfo.outdated_price:
            raise Refusal(Reason.ADJUSTED, "an override has changed its fair value, and it could not be changed")
        if context.state.adjustments and (needed := requests.widening_of(context, rfo, bond, fair)):
            has = order.widening or Widening(Decimal(0), ())
            if needed.points > has.points and (new := set(needed.numbers) - set(has.numbers)):
                raise Refusal(Reason.ADJUSTED, f"adjustment {min(new)} widens it, and it cannot be changed at once")
    except Refusal as refusal:
        return refusal
    return None


def _within_minima(rfo: OpenRfo, face: int) -> int:
    """Rounds a smaller total down until what is open of it can trade. An all-or-none quote is exempt."""
    if rfo.minima is None or face == rfo.quote.face or rfo.quote.all_or_none:
        return face
    if not (left := rfo.minima.tradable(face - rfo.filled)):
        raise Refusal(Reason.DENOMINATION, f"{face - rfo.filled:,} cannot trade under the venue's minima")
    return rfo.filled + left


def _may_change(context: Context, rfo: OpenRfo) -> bool:
    return _reprices(context, rfo) and is_safe_to_change(context, rfo)


def is_safe_to_change(context: Context, rfo: OpenRfo) -> bool:
    """After a fill, a change is safe only if the size in it is a total."""
    return not (rfo.filled and context.state.changes_may_refill)


def _reprices(context: Context, rfo: OpenRfo) -> bool:
    return rfo.strategy in context.repricers and rfo.strategy not in context.state.switched_off
