"""Halting, and the limits on which the bot halts itself: rejects, clock drift, one-way fills and the day's loss."""

from bisect import bisect_right

from bot.core.context import Context, Facts
from bot.core.decide.quotes import pass_or_withdraw_all
from bot.core.state.state import DayTrading, State
from bot.model.facts import Alerted, Halted, OpeningPricesSet
from bot.model.inputs import ClockChecked
from bot.model.reasons import Reason, Refusal

THE_BOT = "the bot"
"""The author of a halt that no person ordered. It is not "rfobot", which is the user that the service runs as."""


def halt(context: Context, reason: str, by: str = THE_BOT) -> Facts:
    """Halts the bot, raises an alert and withdraws every quote.

    The first reason stands until `resume`, except that a person's reason must not hide a later one of the bot's own.
    """
    if (earlier := context.state.halt) is None or earlier.reduce_only:
        yield Halted(reason, by)
    elif by == THE_BOT and earlier.by != THE_BOT:
        yield Halted(f"{reason} (and before that by {earlier.by}: {earlier.reason})", by)
    yield Alerted("halt", f"Halted by {by}: {reason.rstrip('.')}. Quoting restarts only with `rfobot resume`.")
    yield from pass_or_withdraw_all(context, Refusal(Reason.HALTED, reason))


def halted(context: Context) -> bool:
    """Whether the bot is fully halted, which it is not under reduce-only."""
    return context.state.halt is not None and not context.state.halt.reduce_only


def check_rejects(context: Context) -> Facts:
    rejects, limit = context.state.run.reject_times, context.settings.limits.max_rejects_per_minute
    recent = len(rejects) - bisect_right(rejects, context.now.steady - 60)
    if limit is not None and recent >= max(limit, 1) and not halted(context):
        yield from halt(context, f"{recent} unexpected rejects in a minute (max_rejects_per_minute)")


def check_clock(context: Context, checked: ClockChecked) -> Facts:
    limit = context.settings.limits.max_clock_drift
    if limit is not None and abs(checked.drift) >= limit and not halted(context):
        way = "ahead of" if checked.drift > 0 else "behind"
        yield from halt(context, f"our clock is {abs(checked.drift):.3f} s {way} the venue's (max_clock_drift)")
    yield from check_loss(context)  # On a quiet night, nothing else records the new day's opening prices.


def check_one_way(context: Context) -> Facts:
    """Halts if too much DV01 has filled on one side in a short time, which is the sign of a stale price."""
    limits = context.settings.limits
    if limits.max_one_way_dv01 is None or halted(context):
        return
    since = context.now.steady - limits.one_way_window
    recent = [dv01 for time, dv01 in context.state.run.filled_dv01 if time > since]
    for side, sign in (("bought", 1), ("sold", -1)):
        if (total := sum(max(sign * dv01, 0) for dv01 in recent)) > limits.max_one_way_dv01:
            within = f"{limits.one_way_window:g} s"
            yield from halt(context, f"${total:,.0f} of DV01 {side} within {within} (max_one_way_dv01)")


def check_loss(context: Context) -> Facts:
    """Halts if the day's loss is over its limit. A bond's first value of the day is recorded on the way."""
    state = context.state
    if state.configured is None or (limit := context.settings.limits.max_daily_loss) is None:
        return
    prices = _fair_prices(context)
    if first := {bond: price for bond, price in prices.items() if bond not in state.today.opening_prices}:
        yield OpeningPricesSet(state.today.day, first)
    if (loss := -_profit(state, prices)) > limit and not halted(context):
        yield from halt(context, f"today's loss is ${loss:,.2f}, over the limit of ${limit:,.2f} (max_daily_loss)")


def profit_today(context: Context) -> float:
    return _profit(context.state, _fair_prices(context))


def _profit(state: State, prices: dict[str, float]) -> float:
    """Returns today's profit in dollars: on today's trades from their prices, and on the rest from the opening."""
    profit = 0.0
    for bond, price in prices.items():
        face, trading = state.positions.face(bond), state.today.trading.get(bond, DayTrading())
        opening = state.today.opening_prices.get(bond, price)
        profit += (face * price - (face - trading.face) * opening) / 100 - trading.paid
    return round(profit, 2)


def _fair_prices(context: Context) -> dict[str, float]:
    bonds = {**context.state.positions.bonds, **context.state.today.trading}
    return {bond: fair.price for bond in bonds if (fair := context.valuer.estimate(bond, context.now.wall))}
