"""The risk gate (promise 4). Every quote and every change comes through here, and no withdrawal does.

Each rule bears the name of its setting, and raises a Refusal with the limit and the value.
"""

from bisect import bisect_right
from decimal import Decimal

from bot.bonds.terms import Bond
from bot.config.limits import TotalLimits
from bot.core.context import Context
from bot.core.risk.exposure import ALL, Exposure, RiskTotals, issuer_of
from bot.core.state.lifecycle import OpenRfo
from bot.core.state.state import NOTHING_WORKING
from bot.model.reasons import Reason, Refusal
from bot.model.trades import Side
from bot.model.view import MAX_PRICE, Fair


def check_price(context: Context, rfo: OpenRfo, bond: Bond, fair: Fair, price: Decimal, face: int) -> None:
    """Checks the limits that look at the quote alone: its size, and its distance from fair value."""
    limits = context.settings.limits.by_product[bond.product]
    margin = rfo.terms.sign * (fair.price - float(price))
    _at_most("max_quote_face", limits.max_quote_face, face)
    _at_least("min_quote_face", limits.min_quote_face, face)
    _at_most("max_price_gap", limits.max_price_gap, round(abs(margin), 8))
    _at_least("min_margin", limits.min_margin, round(margin - context.settings.fees.points(face), 8))
    if not 0 < price < MAX_PRICE:
        raise Refusal(Reason.STRATEGY_FAILED, f"{price} is not a bond's price")


def check_exposure(context: Context, exposure: Exposure, bond: Bond, side: Side, face: int) -> None:
    """Checks the limits on what we would hold and have traded, if this much more face were to fill."""
    state, limits = context.state, context.settings.limits
    own = limits.by_product[bond.product]
    working = exposure.working.get(bond.id, NOTHING_WORKING).plus(side, face)
    after = exposure.totals_with(bond.id, working)
    change = after.less(exposure.bond(bond.id))
    position = after.long if side is Side.BID else -after.short

    if state.halt and position > 0:
        raise Refusal(Reason.REDUCE_ONLY, state.halt.reason)
    if side is Side.OFFER:
        _at_most("max_short_face", own.max_short_face, working.offers - state.positions.available(bond.id))
    _at_most("max_position_face", own.max_position_face, position)
    if change.gross > 0:
        _at_most("max_issuer_face", own.max_issuer_face, exposure.group(issuer_of(bond)).gross + change.gross)
    _check_totals("", limits, exposure.group(ALL).plus(change), change, side)
    if (product := limits.totals[bond.product]).model_fields_set:
        _check_totals(f"{bond.product}.", product, exposure.group(bond.product).plus(change), change, side)


def _check_totals(prefix: str, limits: TotalLimits, after: RiskTotals, change: RiskTotals, side: Side) -> None:
    """Checks the limits on a sum over bonds. A portfolio that is past one may still trade its way back."""
    net, cents = (after.long, after.long_cents) if side is Side.BID else (-after.short, -after.short_cents)
    if change.gross > 0:
        _at_most(f"{prefix}max_gross_face", limits.max_gross_face, after.gross)
    _at_most(f"{prefix}max_net_face", limits.max_net_face, net)
    _at_most(f"{prefix}max_dv01", limits.max_dv01, cents / 100)
    _at_most(f"{prefix}max_daily_face", limits.max_daily_face, after.traded)


def check_live_quotes(context: Context, others: int) -> None:
    """Checks that there is room for one more quote beside so many others."""
    _at_most("max_live_quotes", context.settings.limits.max_live_quotes, others + 1)


def check_message_rate(context: Context) -> None:
    """Checks that one more message may be sent. Withdrawals count towards the rate, but are never refused."""
    messages = context.state.run.message_times
    recent = len(messages) - bisect_right(messages, context.now.steady - 1)
    _at_most("max_messages_per_second", context.settings.limits.max_messages_per_second, recent + 1)


def check_blackouts(context: Context, rfo: OpenRfo) -> None:
    """Refuses a quote that would be live during a blackout, even one that has not started yet."""
    limits, now = context.settings.limits, context.now
    if limits.blackouts and (found := limits.blackouts_at(now.wall, now.until(rfo.expires), context.state.today.day)):
        raise Refusal(Reason.BLACKOUT, found[0])


def _at_most(rule: str, limit: float | None, value: float) -> None:
    if limit is not None and value > limit:
        raise Refusal(rule, f"{value:,} is over the limit of {limit:,}", limit, value)


def _at_least(rule: str, limit: float | None, value: float) -> None:
    if limit is not None and value < limit:
        raise Refusal(rule, f"{value:,} is under the limit of {limit:,}", limit, value)
