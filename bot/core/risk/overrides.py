"""What a trader's overrides add to the day's loss.

Positions are valued at their marks, so that nobody can lift the profit, or get round `max_daily_loss`, by overriding a
price. But an override that is worse for our position than its mark is the trader's word that the loss is there. Without
it, buying at an override far under an old mark would also count as a profit, and so make room under the limit.
"""

from contextlib import suppress

from bot.core.adjustment_index import mark_of
from bot.core.context import Context
from bot.model.reasons import Refusal


def loss_on_overrides(context: Context) -> float:
    """Returns the dollars by which overrides value positions worse than their marks do. A better one adds none."""
    state, valuer, now, loss = context.state, context.valuer, context.now.wall, 0.0
    for each in state.adjustments.values():
        if each.kind == "price" and (face := state.positions.face(bond := each.when["id"][0])):
            with suppress(Refusal):
                if (listing := valuer.find(bond)) and (marked := valuer.estimate(bond, now)):
                    points = marked.price - valuer.value_at(listing.bond, mark_of(each), now).price
                    loss += max(face * marked.principal * points / 100, 0)
    return round(loss, 2)
