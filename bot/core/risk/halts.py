"""Halting, and the limits on which the bot halts itself: rejects, clock drift, one-way fills and the day's loss."""

from bisect import bisect_right
from contextlib import suppress
from operator import itemgetter

from bot.core.context import Context, Facts
from bot.core.decide.quotes import pass_or_withdraw_all
from bot.core.risk.overrides import loss_on_overrides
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
    with suppress(Refusal):
        context.portfolio().notice_stale_marks()
    yield from check_loss(context)  # On a quiet night, nothing else records the new day's opening prices.


def check_one_way(context: Context) -> Facts:
    """Halts if too much DV01 has filled on one side in a short time, which is the sign of a stale price."""
    limits = context.settings.limits
    if limits.max_one_way_dv01 is None or halted(context):
        return
    fills = context.state.run.filled_cents
    first = bisect_right(fills, context.now.steady - limits.one_way_window, key=itemgetter(0))
    for side, column in (("bought", 1), ("sold", 2)):
        cents = (fills[-1][column] if fills else 0) - (fills[first - 1][column] if first else 0)
        if (total := cents / 100) > limits.max_one_way_dv01:
            within = f"{limits.one_way_window:g} s"
            yield from halt(context, f"${total:,.0f} of DV01 {side} within {within} (max_one_way_dv01)")


def check_loss(context: Context) -> Facts:
    """Brings the portfolio's risk up to date, and halts if the day's loss is certainly over its limit.

    A bond's first value of the day is recorded on the way.
    """
    state = context.state
    if state.configured is None:
        return
    if (limit := context.settings.limits.max_daily_loss) is None and not state.run.trading:
        return
    try:
        portfolio = context.portfolio()
    except Refusal:  # The kernel halts the bot when the reference store is out of reach.
        return
    if openings := portfolio.profit.new_openings:
        portfolio.profit.new_openings = {}
        yield OpeningPricesSet(state.today.day, openings)
    portfolio.override_loss = loss_on_overrides(context) if state.adjustments and limit is not None else 0.0
    loss = portfolio.loss
    if limit is not None and loss - portfolio.loss_doubt > limit and not halted(context):
        yield from halt(context, f"today's loss is ${loss:,.2f}, over the limit of ${limit:,.2f} (max_daily_loss)")
