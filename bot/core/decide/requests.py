"""From a request to a quote, or to a pass with its reason (promises 1, 3 and 7)."""

from contextlib import suppress
from datetime import datetime, timedelta
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from functools import lru_cache
from math import ceil

from bot.bonds.terms import Bond
from bot.config.settings import Venue
from bot.core.context import Context, Facts
from bot.core.decide.order_book import without_our_own
from bot.core.decide.routing import matches, route
from bot.core.risk import gate
from bot.core.state.lifecycle import OpenRfo, Phase
from bot.model.adjustments import Widening
from bot.model.facts import Passed, PriceRequested, Quoted, RfoOpened
from bot.model.inputs import BadQuoteRequest, QuoteRequest
from bot.model.moment import Moment
from bot.model.reasons import Reason, Refusal
from bot.model.trades import Side
from bot.model.view import Fair, LiveQuote, Pass, PricingJob, Quote, StrategyFault, StrategyResult, View

FACE_PER_BOND = 1000
BACKLOG_SECONDS = 0.25
VALUE_HOLDS_SECONDS = 0.25
"""An answer within this time is judged on the fair value that the strategy saw, unless an input may have changed it."""


def on_request(context: Context, request: QuoteRequest | BadQuoteRequest) -> Facts:
    """Opens an RFO and asks for its price, or passes it if no price could lead to a quote."""
    state = context.state
    if request.rfo in state.rfos or request.rfo in state.past_rfos:
        yield Passed(request.rfo, Reason.REPEATED.value, state.version, state.batch, repeat=True)
        return
    try:
        if isinstance(request, BadQuoteRequest):
            raise Refusal(request.reason, request.detail)
        if request.fix.resent:
            raise Refusal(Reason.RESENT, "it was first sent while we were not listening")
        answer_by, expires = _our_deadlines(context, request)
        check_ready(context, answer_by)
        _check_backlog(context, request, answer_by)
        bond = context.valuer.listing(request.security.id).bond
    except Refusal as refusal:
        yield passed(context, request.rfo, refusal)
        return
    yield RfoOpened(request.rfo, bond.id, answer_by, expires)
    yield from ask_for_price(context, state.rfos[request.rfo])


def ask_for_price(context: Context, rfo: OpenRfo) -> Facts:
    """Values the bond and asks the matching strategy for a first price, or passes if either is not to be had."""
    try:
        bond, fair = bond_and_fair_value(context, rfo)
        strategy = route(context.settings.strategy, rfo.terms, bond, context.valuer.settle, fair.basis)
        if strategy in context.state.switched_off:
            raise Refusal(Reason.STRATEGY_OFF, f'"{strategy}" failed too often; edit it, or run `rfobot resume`')
        context.just_valued[rfo.id] = context.now.steady, bond, fair
        yield price_requested(context, rfo, strategy, fair)
    except Refusal as refusal:
        yield passed(context, rfo.id, refusal)


def ask_again_if_moved(context: Context, rfo: OpenRfo) -> Facts:
    """Asks again if fair value has moved, since the old answer would fail the gate or lose to a rival's."""
    with suppress(Refusal):  # If there is no fair value any longer, asking again passes the RFO.
        if rfo.last_shown and rfo.last_shown[0] == bond_and_fair_value(context, rfo)[1].price:
            return
    yield from ask_for_price(context, rfo)


def job_for(context: Context, asked: PriceRequested) -> PricingJob:
    """Returns the RFO and the view that the strategy is shown for a price request."""
    rfo, settings, valuer = context.state.rfos[asked.rfo], context.settings, context.valuer
    order, valued = rfo.order, context.just_valued.get(rfo.id)
    position = context.state.positions.bonds.get(rfo.bond)
    cost, days_held = context.cost_and_days_held(rfo.bond, position) if position and position.face else (None, None)
    view = View(
        bond=(bond := valued[1] if valued else valuer.listing(rfo.security.id).bond),
        fair=asked.fair,
        book=without_our_own(context, rfo.security.id, rfo.book),
        position=position.face if position else 0,
        dv01=asked.dv01,
        time_left=context.now.until(rfo.expires if order else rfo.answer_by),
        settle=valuer.settle_of(bond),
        fees=settings.fees.points(rfo.terms.face) / asked.fair.principal,
        tick=float(settings.venue.tick),
        quote=LiveQuote(float(order.strategy_price), order.face, rfo.changes) if order and not asked.afresh else None,
        cost=cost,
        days_held=days_held,
        _rows=context.table_rows(bond),
    )
    return PricingJob(asked.ask, asked.strategy, rfo.terms, view)


def on_price(context: Context, rfo: OpenRfo, result: StrategyResult) -> Facts:
    """Turns a strategy's first answer into a quote or a pass, judged by the state now and not when we asked."""
    assert rfo.phase is Phase.PRICING
    state, valued = context.state, context.just_valued.pop(rfo.id, None)
    try:
        quote = as_quote(rfo, result)
        check_ready(context, rfo.answer_by)
        is_current = valued is not None and context.now.steady - valued[0] < VALUE_HOLDS_SECONDS
        bond, fair = valued[1:] if valued and is_current else bond_and_fair_value(context, rfo)
        price, face = round_to_tick(context, rfo, quote), round_to_denomination(bond, quote, rfo.terms.face)
        if widening := widening_of(context, rfo, bond, fair) if state.adjustments else None:
            price -= rfo.terms.sign * widening.points
        gate.check_price(context, rfo, bond, fair, price, face)
        gate.check_room(context, bond, rfo.terms.side, face)
        gate.check_live_quotes(context, state.working_quotes)
        gate.check_message_rate(context)
    except Refusal as refusal:
        yield passed(context, rfo.id, refusal)
        return
    yield Quoted(
        rfo.id,
        quote_id=f"Q{state.run.id}-{state.quote_count + 1}",
        bond=bond.id,
        side=rfo.terms.side,
        price=price,
        face=face,
        fair=fair.price,
        strategy=rfo.strategy,
        version=state.version,
        batch=state.batch,
        all_or_none=quote.all_or_none,
        shadow=context.settings.mode == "shadow",
        widening=widening,
    )


def _check_backlog(context: Context, request: QuoteRequest, answer_by: Moment) -> None:
    """Passes a request that has spent nearly all of its window waiting.

    Under overload each request reaches us at the end of its window, and pricing them all would make them all late.
    """
    waited, left = (context.now.wall - request.fix.sent).total_seconds(), context.now.until(answer_by)
    if waited > BACKLOG_SECONDS and left < waited / 16:
        raise Refusal(Reason.OVERLOADED, f"it had waited {waited:.3f} s, and had {left:.3f} s left")


def check_ready(context: Context, deadline: Moment) -> None:
    """Raises a Refusal if the deadline has passed, or if anything stops all quoting."""
    if (left := context.now.until(deadline)) <= 0:
        raise Refusal(Reason.WINDOW_CLOSED, f"{-left:.3f} s too late")
    if obstacles := context.state.obstacles():
        raise obstacles[0]


def bond_and_fair_value(context: Context, rfo: OpenRfo) -> tuple[Bond, Fair]:
    """Returns the RFO's bond and its fair value, or raises a Refusal if it may not be quoted just now."""
    valuer = context.valuer
    listing = valuer.listing(rfo.security.id)
    if context.state.waiting_restrictions and context.waiting_restrictions.covers(listing.bond):
        raise Refusal(Reason.RESTRICTED, "the bond or its issuer is on a restricted list in the inbox")
    gate.check_blackouts(context, rfo)
    if not context.state.adjustments:
        return listing.bond, valuer.fair(listing, context.now.wall)
    candidates = context.adjustments.candidates(bond := listing.bond)
    override, now = candidates.override, context.now.wall
    fair = valuer.overridden(bond, override, now) if override else valuer.fair(listing, now)
    for each in candidates.blocks:
        if each.rest is None or matches(each.rest, rfo.terms, bond, valuer.settle, fair.basis):
            raise Refusal(Reason.BLOCKED, str(each.adjustment))
    return bond, fair


def widening_of(context: Context, rfo: OpenRfo, bond: Bond, fair: Fair) -> Widening | None:
    """Returns the sum of the widenings that bear on the RFO, rounded up to the tick, or None if none does."""
    points, numbers = 0.0, []
    for each in context.adjustments.candidates(bond).widenings:
        if each.rest is None or matches(each.rest, rfo.terms, bond, context.valuer.settle, fair.basis):
            points += each.adjustment.points or (each.adjustment.bp or 0) * fair.dv01
            numbers.append(each.adjustment.number)
    if not numbers:
        return None
    tick = context.settings.venue.tick
    return Widening(ceil(points / float(tick) - 1e-6) * tick, tuple(sorted(numbers)))


def price_requested(context: Context, rfo: OpenRfo, strategy: str, fair: Fair, urgent: bool = False) -> PriceRequested:
    state = context.state
    dv01 = context.portfolio().exposure.total.held_cents / 100
    return PriceRequested(rfo.id, state.ask_count + 1, strategy, fair, dv01, state.version, state.batch, urgent)


def passed(context: Context, rfo: str, why: Refusal) -> Passed:
    return Passed(rfo, why.reason, context.state.version, context.state.batch, why.detail, why.limit, why.value)


def as_quote(rfo: OpenRfo, result: StrategyResult) -> Quote:
    """Returns the strategy's quote, or raises a Refusal for a pass or a failure."""
    if isinstance(result, Quote):
        return result
    if isinstance(result, Pass):
        raise Refusal(result.reason, f'said the strategy "{rfo.strategy}"')
    fault = result or StrategyFault("it returned None")
    raise Refusal(Reason.STRATEGY_TIMED_OUT if fault.timed_out else Reason.STRATEGY_FAILED, fault.error)


def round_to_tick(context: Context, rfo: OpenRfo, quote: Quote) -> Decimal:
    """Rounds in our favour, once the float's noise is gone: 99.7499999999 is a bid of 99.750, not 99.749."""
    tick = context.settings.venue.tick
    rounding = ROUND_FLOOR if rfo.terms.side is Side.BID else ROUND_CEILING
    return int((Decimal(f"{quote.price:.9f}") / tick).to_integral_value(rounding)) * tick


def round_to_denomination(bond: Bond, quote: Quote, most: int) -> int:
    """Returns the face to quote: all of `most` if that can trade, or the strategy's part rounded down."""
    face = most if quote.face is None else min(quote.face, most)
    least = max(bond.min_denomination or 0, FACE_PER_BOND)
    step = max(bond.increment or 0, FACE_PER_BOND)
    fitted = face - (face - least) % step
    if fitted < least or (face == most and fitted != face):
        raise Refusal(Reason.DENOMINATION, f"{face:,} is not {least:,} plus a multiple of {step:,}")
    return fitted


def deadlines(request: QuoteRequest, venue: Venue) -> tuple[datetime, datetime]:
    """Returns ValidUntilTime and ExpireTime. Absent ones come from the settings, in whole seconds like the venue's."""
    sent = request.fix.sent
    valid = request.valid_until or (sent + timedelta(seconds=venue.collection_seconds)).replace(microsecond=0)
    return valid, request.expire_time or valid + timedelta(seconds=venue.firm_seconds)


def _our_deadlines(context: Context, request: QuoteRequest) -> tuple[Moment, Moment]:
    """Returns the last moment at which a quote may be sent, and the moment at which it is withdrawn."""
    valid, expiry = deadlines(request, context.settings.venue)
    # We take the earlier reading: the wall clock catches a backlog, and the time since receipt a slow clock.
    fix, now = request.fix, context.now
    sent = min(now.steady + (fix.sent - now.wall).total_seconds(), fix.received.steady)
    answer_by = min(valid, expiry) - _milliseconds(context.settings.timing.send_margin_ms)
    return (
        Moment(answer_by, round(sent + (answer_by - fix.sent).total_seconds(), 6)),
        Moment(expiry, round(sent + (expiry - fix.sent).total_seconds(), 6)),
    )


@lru_cache(maxsize=1)
def _milliseconds(count: float) -> timedelta:
    return timedelta(milliseconds=count)
