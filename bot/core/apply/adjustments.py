"""How the start and the end of a trader's adjustments change the state.

Each change makes a new dictionary, which is how `bot.core.context` knows that its index is out of date.
"""

from bot.core.state.state import State
from bot.model import facts
from bot.model.moment import Moment


def on_adjusted(state: State, adjusted: facts.Adjusted, now: Moment) -> None:
    state.adjustment_count = number = adjusted.adjustment.number
    state.adjustments = state.adjustments | {number: adjusted.adjustment}
    schedule_lapse(state, now)


def on_ended(state: State, ended: facts.AdjustmentEnded, now: Moment) -> None:
    state.adjustments = dict(state.adjustments)
    del state.adjustments[ended.adjustment.number]
    schedule_lapse(state, now)


def schedule_lapse(state: State, now: Moment) -> None:
    """Sets the timer for the first adjustment that is to end."""
    first = min((each.until for each in state.adjustments.values()), default=None)
    state.run.lapse_due = None if first is None else now.steady + (first - now.wall).total_seconds()
