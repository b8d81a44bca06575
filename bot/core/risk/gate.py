"""The risk gate (promise 4). Every quote and every change comes through here, and no withdrawal does.

Each rule bears the name of its setting, and raises a Refusal with the limit and the value.
"""

from bisect import bisect_right
from decimal import Decimal

from bot.bonds.terms import Bond
from bot.config.limits import BondLimits, TotalLimits
from bot.core.context import Context
from bot.core.risk.exposure import ALL, BondRisk, Exposure, RiskTotals
from bot.core.risk.groups import Groups, LimitedGroup
from bot.core.risk.portfolio import PortfolioRisk
from bot.core.state.lifecycle import OpenRfo
from bot.model.reasons import Reason, Refusal
from bot.model.trades import Side
from bot.model.view import MAX_PRICE, Fair

MOST_LIVE_QUOTES = 5000
"""The most quotes that the bot has live at once, whatever the settings say, so that it can withdraw all in a second."""
_ROUNDING = 1e-8
"""The step, in points, to which a margin is rounded for its checks. One well inside its limit needs no rounding."""


def check_price(context: Context, rfo: OpenRfo, bond: Bond, fair: Fair, price: Decimal, face: int) -> None:
    """Checks the limits that look at the quote alone: its size, and its distance from fair value."""
    limits = context.settings.limits.by_product[bond.product]
    margin = rfo.terms.sign * (fair.price - float(price))
    _at_most("max_quote_face", limits.max_quote_face, round(face * fair.principal))
    if fair.band_bp is not None:
        check_band(limits, fair)
        _at_most("max_estimate_face", limits.max_estimate_face, round(face * fair.principal))
    _at_least("min_quote_face", limits.min_quote_face, face)
    if limits.max_price_gap is not None and abs(margin) > limits.max_price_gap - _ROUNDING:
        _at_most("max_price_gap", limits.max_price_gap, round(abs(margin), 8))
    if limits.min_margin is not None:
        after_fees = margin - context.settings.fees.points(face) / fair.principal
        _at_least("min_margin", limits.min_margin, round(after_fees, 8))
    if not 0 < price < MAX_PRICE:
        raise Refusal(Reason.STRATEGY_FAILED, f"{price} is not a bond's price")


def check_band(limits: BondLimits, fair: Fair) -> None:
    _at_most("max_band_bp", limits.max_band_bp, fair.band_bp or 0)


def check_room(context: Context, bond: Bond, side: Side, face: int) -> None:
    """Checks the limits on what we would hold, lose and have traded, if this much more face were to fill."""
    portfolio, limits = context.portfolio(), context.settings.limits
    risk, dv01_doubt = portfolio.risk_of(bond.id), 0.0
    if portfolio.revaluing:
        check_counted(portfolio)
        loss, dv01_doubt = round(portfolio.loss + portfolio.loss_doubt, 2), portfolio.dv01_doubt
        if limits.max_daily_loss is not None and loss > limits.max_daily_loss:
            raise Refusal(Reason.REVALUING, "today's loss may be over its limit", limits.max_daily_loss, loss)
    check_exposure(context, portfolio.exposure, bond.id, risk, side, face, dv01_doubt)


def check_counted(portfolio: PortfolioRisk) -> None:
    if portfolio.uncounted:
        raise Refusal(Reason.REVALUING, f"{len(portfolio.waiting):,} positions have yet to be counted")


def check_exposure(
    context: Context, exposure: Exposure, bond: str, risk: BondRisk, side: Side, face: int, dv01_doubt: float = 0.0
) -> None:
    """Checks the limits on positions, and on sums of them, against the given exposure."""
    state, limits = context.state, context.settings.limits
    if risk.groups == (ALL,):
        raise Refusal(Reason.UNKNOWN_BOND, f"{bond} is not in the reference store")
    _, product, issuer = risk.groups
    own = limits.by_product[product]
    working = risk.working.plus(side, face)
    before, after = risk.totals, exposure.totals_with(bond, risk, working)
    position, grows = after.long if side is Side.BID else -after.short, after.gross - before.gross
    # Gross face counts only a bond's larger side. A quote on the smaller side still adds face once the other has ended.
    adds_face = grows > 0 or position > round(abs(state.positions.face(bond)) * risk.principal)

    if state.halt and position > 0:
        raise Refusal(Reason.REDUCE_ONLY, state.halt.reason)
    if side is Side.OFFER:
        short = working.offers - state.positions.available(bond)
        _at_most("max_short_face", own.max_short_face, short if risk.principal == 1 else round(short * risk.principal))
    _at_most("max_position_face", own.max_position_face, position)
    if adds_face and own.max_issuer_face is not None:
        _at_most("max_issuer_face", own.max_issuer_face, exposure.group(issuer).gross + grows)
    if risk.limited:
        _check_groups(risk.limited, before, after, side, adds_face, dv01_doubt)
    _check_totals("", limits, exposure.total, before, after, side, adds_face, dv01_doubt)
    if totals := limits.product_totals.get(product):
        _check_totals(f"{product}.", totals, exposure.group(product), before, after, side, adds_face, dv01_doubt)


def _check_groups(
    groups: Groups, before: RiskTotals, after: RiskTotals, side: Side, adds_face: bool, doubt: float
) -> None:
    """Checks the limits of `[[limits.group]]`. A trade that brings a group back towards a limit always fits that."""
    grows, is_bid = after.gross - before.gross, side is Side.BID
    cents = after.long_cents - before.long_cents if is_bid else before.short_cents - after.short_cents
    for group in groups:
        if adds_face and group.gross + grows > group.max_face:
            _refuse_for_group(group, "max_face", group.max_face, group.gross + grows)
        if (dv01 := (cents + (group.long_cents if is_bid else -group.short_cents)) / 100 + doubt) > group.max_dv01:
            _refuse_for_group(group, "max_dv01", group.max_dv01, dv01)


def _refuse_for_group(group: LimitedGroup, rule: str, limit: float, value: float) -> None:
    raise Refusal(f"group.{group.by}.{rule}", f"{group}: {value:,} is over the limit of {limit:,}", limit, value)


def _check_totals(
    prefix: str,
    limits: TotalLimits,
    group: RiskTotals,
    before: RiskTotals,
    after: RiskTotals,
    side: Side,
    adds_face: bool,
    doubt: float,
) -> None:
    """Checks the limits on a sum over bonds. A portfolio that is past one may still trade its way back."""
    if side is Side.BID:
        net, cents = group.long + after.long - before.long, group.long_cents + after.long_cents - before.long_cents
    else:
        net = before.short - after.short - group.short
        cents = before.short_cents - after.short_cents - group.short_cents
    if adds_face:
        _at_most("max_gross_face", limits.max_gross_face, group.gross + after.gross - before.gross, prefix)
    _at_most("max_net_face", limits.max_net_face, net, prefix)
    _at_most("max_dv01", limits.max_dv01, cents / 100 + doubt, prefix)
    _at_most("max_daily_face", limits.max_daily_face, group.traded + after.traded - before.traded, prefix)


def check_live_quotes(context: Context, others: int) -> None:
    """Checks that there is room for one more quote beside so many others."""
    _at_most("max_live_quotes", context.settings.limits.max_live_quotes, others + 1)
    if others >= MOST_LIVE_QUOTES:
        detail = f"more than {MOST_LIVE_QUOTES:,} could not all be withdrawn within a second"
        raise Refusal(Reason.TOO_MANY_QUOTES, detail, MOST_LIVE_QUOTES, others + 1)


def check_message_rate(context: Context) -> None:
    """Checks that one more message may be sent. Withdrawals count towards the rate, but are never refused."""
    if (limit := context.settings.limits.max_messages_per_second) is None:
        return
    messages = context.state.run.message_times
    recent = len(messages) - bisect_right(messages, context.now.steady - 1)
    _at_most("max_messages_per_second", limit, recent + 1)


def check_blackouts(context: Context, rfo: OpenRfo) -> None:
    """Refuses a quote that would be live during a blackout, even one that has not started yet."""
    limits, now = context.settings.limits, context.now
    if limits.blackouts and (found := limits.blackouts_at(now.wall, now.until(rfo.expires), context.state.today.day)):
        raise Refusal(Reason.BLACKOUT, found[0])


def _at_most(rule: str, limit: float | None, value: float, prefix: str = "") -> None:
    if limit is not None and value > limit:
        raise Refusal(prefix + rule, f"{value:,} is over the limit of {limit:,}", limit, value)


def _at_least(rule: str, limit: float | None, value: float) -> None:
    if limit is not None and value < limit:
        raise Refusal(rule, f"{value:,} is under the limit of {limit:,}", limit, value)
