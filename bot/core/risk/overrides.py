"""What a trader's overrides add to the day's loss.

Positions are valued at their marks, so that nobody can lift the profit, or get round `max_daily_loss`, by overriding a
price. But an override that is worse for our position than its mark is the trader's word that the loss is there. Without
it, buying at an override far under an old mark would also count as a profit, and so make room under the limit.

A bond with no mark is left out of the day's profit. So today's trades in it are valued on its override, and count if
they have lost money.
"""

from contextlib import suppress

from bot.core.adjustment_index import mark_of
from bot.core.context import Context
from bot.model.reasons import Refusal
from bot.valuation.profit import price_gain


def loss_on_overrides(context: Context) -> float:
    """Returns the dollars by which overrides value positions worse than their marks do. A better one adds none."""
    state, valuer, now, loss = context.state, context.valuer, context.now.wall, 0.0
    for each in state.adjustments.values():
        if each.kind != "price":
            continue
        bond = each.when["id"][0]
        face, trading = state.positions.face(bond), state.today.trading.get(bond)
        with suppress(Refusal):
            if (face or trading) and (listing := valuer.find(bond)):
                override = valuer.value_at(listing.bond, mark_of(each), now)
                if marked := valuer.estimate(bond, now):
                    loss += max(face * marked.principal * (marked.price - override.price) / 100, 0)
                elif trading:
                    gain = price_gain(trading.face, override.price, trading.paid, override.principal)
                    loss += max(trading.fees - gain, 0)
    return round(loss, 2)
