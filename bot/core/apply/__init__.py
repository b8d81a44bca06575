"""How each input and each fact changes the state. Nothing here decides anything, so a restart can run it alone.

Start with `apply`. It hands a record to the function named `on_...`, in one of the modules here, whose second
parameter is annotated with the record's type. A record with no such function changes nothing more.
"""

from collections.abc import Callable
from datetime import timedelta
from typing import Any, get_args, get_type_hints

from bot.core.apply import adjustments, market, rfos, run_state, trades
from bot.core.state.state import State
from bot.model import inputs
from bot.model.moment import Moment

NO_TIME, TWO_DAYS = timedelta(), timedelta(days=2)


def _record_types(handler: Callable[..., None]) -> tuple[type, ...]:
    """Returns the types in the annotation of a handler's second parameter, which may be a union."""
    _state, record, *_ = get_type_hints(handler).values()
    return get_args(record) or (record,)


HANDLERS: dict[type, Callable[[State, Any, Moment], None]] = {
    record_type: handler
    for module in (adjustments, market, rfos, run_state, trades)
    for name, handler in vars(module).items()
    if name.startswith("on_")
    for record_type in _record_types(handler)
}
_NUMBERED: set[type] = set(inputs.Message.__subclasses__()) - {inputs.MessageRejected}
"""The messages whose sequence numbers count. A Reject is handed on even ahead of a gap, so its number does not."""


def apply(state: State, record: inputs.Record, now: Moment) -> None:
    """Changes the state by one record."""
    if isinstance(record, inputs.Input):
        apply_input(state, record, now)
    elif handler := HANDLERS.get(type(record)):
        handler(state, record, now)


def apply_input(state: State, event: inputs.Input, now: Moment) -> None:
    """Changes the state by one input. Any input may also start a new day, and a message moves its sequence number."""
    # A day that ends two days or more from now was started by a wrong clock.
    if not NO_TIME < state.today.ends - now.wall < TWO_DAYS:
        run_state.start_day(state, now)
    if (kind := type(event)) in _NUMBERED:
        fix = event.fix  # type: ignore[attr-defined]
        state.numbers[fix.session] = fix.number
        if fix.session == "rq" and not fix.resent:
            state.run.lag_seconds = (now.wall - fix.sent).total_seconds()
    if handler := HANDLERS.get(kind):
        handler(state, event, now)
