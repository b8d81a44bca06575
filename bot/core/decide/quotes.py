"""A quote once it is decided: sent, answered, changed and withdrawn (promises 1 and 2)."""

from datetime import timedelta

from bot.core.apply.rfos import REPEATS_BEFORE_ALERT
from bot.core.context import Context, Facts
from bot.core.decide import requests
from bot.core.risk import gate
from bot.core.risk.exposure import Exposure
from bot.core.state.lifecycle import STANDING, UNSENT, WANTED, OpenRfo, Phase
from bot.core.state.state import NOTHING_WORKING, WorkingFace
from bot.model.facts import (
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
    """Takes us out of the RFO, however far it has got."""
    if rfo.phase in UNSENT:
        yield requests.passed(context, rfo.id, why)
    elif rfo.phase in STANDING:
        yield Withdrawn(rfo.id, str(why))


def pass_or_withdraw_all(context: Context, why: Refusal) -> Facts:
    for rfo in list(context.state.rfos.values()):
        yield from pass_or_withdraw(context, rfo, why)


def change_deadline(context: Context, rfo: OpenRfo) -> Moment:
    margin = context.settings.timing.send_margin_ms / 1000
    return Moment(rfo.expires.wall - timedelta(seconds=margin), rfo.expires.steady - margin)


def on_sent(context: Context, sent: Sent) -> Facts:
    """Nobody else will answer for a shadow quote."""
    if (rfo := context.state.rfos.get(sent.rfo or "")) and rfo.quote.shadow:
        event = QuoteEvent.CANCELLED if sent.action == "withdrawal" else QuoteEvent.ACCEPTED
        yield QuoteTransition(rfo.id, event, "shadow")


def on_unsent(context: Context, unsent: Unsent) -> Facts:
    """A withdrawal that did not go needs nothing here: it is repeated, or its session is down."""
    if rfo := context.state.rfos.get(unsent.rfo or ""):
        if unsent.action == "quote" and rfo.phase is Phase.READY:
            yield requests.passed(context, rfo.id, Refusal(unsent.reason, "when the quote was about to be sent"))
        elif unsent.action == "change" and rfo.allows(QuoteEvent.CHANGE_FAILED):
            yield QuoteTransition(rfo.id, QuoteEvent.CHANGE_FAILED, unsent.reason)
            yield from recheck(context, rfo, may_reprice=False)


def on_quote_report(context: Context, report: QuoteStatusReport) -> Facts:
    rfo = context.state.rfos.get(rfo_reported(context, report) or "")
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
        yield from check_remainder(context, rfo)
        if rfo.changes or _reprices(context, rfo):
            yield from recheck(context, rfo)


def rfo_reported(context: Context, report: QuoteStatusReport) -> str | None:
    """Returns the ID of the RFO that a report is about. The venue adds "-CANCEL" to a QuoteID when it removes it."""
    return context.state.rfo_id_of(report.quote_id.removesuffix("-CANCEL")) or report.request_id


def on_message_rejected(context: Context, rfo: OpenRfo, rejected: MessageRejected) -> Facts:
    """The venue never acted on the message. So a rejected withdrawal leaves the quote live, and is repeated."""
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
    """The venue says that the quote has left the book."""
    if rfo.phase is Phase.CHANGING:
        yield QuoteTransition(rfo.id, QuoteEvent.CROSSED, event.value)
        yield Withdrawn(rfo.id, "its change crossed its end")
    elif rfo.allows(event):
        yield QuoteTransition(rfo.id, event, note)


def on_timer(context: Context, rfo: OpenRfo, due: float) -> Facts:
    if due != rfo.due:
        if rfo.phase in STANDING and (why := _price_refusal(context, rfo, rfo.quote)):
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
    """After a move: asks for a new price if the strategy gives them, or withdraws one that no longer fits."""
    if rfo.phase not in WANTED:
        return
    why = _price_refusal(context, rfo, rfo.latest)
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
    state, order = context.state, rfo.quote
    try:
        quote = Quote(float(order.price)) if result is None else requests.as_quote(rfo, result)
        if quote.face is not None and quote.face <= rfo.filled:
            raise Refusal("filled", f'it has traded all that the strategy "{rfo.strategy}" now wants')
    except Refusal as refusal:
        yield Withdrawn(rfo.id, str(refusal))
        return
    try:
        bond, fair = requests.bond_and_fair_value(context, rfo)
        price = requests.round_to_tick(context, rfo, quote)
        face = _within_minima(rfo, requests.round_to_denomination(bond, quote, order.face))
        if (price, face) == (order.price, order.face) or not _may_change(context, rfo):
            raise Refusal("unchanged")
        requests.check_ready(context, change_deadline(context, rfo))
        gate.check_price(context, rfo, bond, fair, price, face - rfo.filled)
        if state.changes_may_refill and not order.all_or_none:
            gate.check_exposure(context, context.exposure, bond, order.side, face)
        gate.check_message_rate(context)
    except Refusal as why:
        yield PriceKept(rfo.id, why.reason, why.detail, why.limit, why.value)
        yield from recheck(context, rfo)
    else:
        yield QuoteChanged(rfo.id, price, face, fair.price, state.version, state.batch)


def recheck_all(context: Context, may_reprice: bool = False) -> Facts:
    """After new limits, data or positions: admits our quotes afresh, oldest first, and drops the rest."""
    working: dict[str, WorkingFace] = {}
    exposure, admitted = None, 0
    for rfo in [rfo for rfo in context.state.rfos.values() if rfo.phase in WANTED]:
        try:
            if rfo.quote.shadow != (context.settings.mode == "shadow"):
                raise Refusal(Reason.MODE_CHANGED, f"to {context.settings.mode}")
            exposure = exposure or Exposure(context.state, context.valuer, working)
            bond = context.valuer.listing(rfo.security.id).bond
            gate.check_exposure(context, exposure, bond, rfo.terms.side, rfo.working_face)
            gate.check_live_quotes(context, admitted)
            yield from recheck(context, rfo, may_reprice)
            if rfo.phase in WANTED:
                working[rfo.bond] = working.get(rfo.bond, NOTHING_WORKING).plus(rfo.terms.side, rfo.working_face)
                exposure.refresh([rfo.bond])
                admitted += 1
        except Refusal as why:
            yield from pass_or_withdraw(context, rfo, why)


def _price_refusal(context: Context, rfo: OpenRfo, order: Order) -> Refusal | None:
    try:
        gate.check_price(context, rfo, *requests.bond_and_fair_value(context, rfo), order.price, order.face)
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
    """Only under the total size model is a change safe after a fill, since only there can a race not add to it."""
    return _reprices(context, rfo) and not (rfo.filled and context.state.changes_may_refill)


def _reprices(context: Context, rfo: OpenRfo) -> bool:
    plugin = context.plugin(rfo.strategy)
    return plugin is not None and plugin.reprices and plugin.name not in context.state.switched_off
