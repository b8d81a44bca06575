"""How each input and each fact changes the state. Nothing here decides anything, so a restart can run it alone.

Start with `apply`. It hands a record to the function named `on_...`, in one of the four modules here, whose second
parameter is annotated with the record's type. A record with no such function changes nothing more.
"""

from collections.abc import Callable
from datetime import timedelta
from typing import Any, get_args, get_type_hints

from bot.core.apply import market, rfos, run_state, trades
from bot.core.state.state import State
from bot.model import inputs
from bot.model.moment import Moment

NO_TIME, TWO_DAYS = timedelta(), timedelta(days=2)


def _record_types(handler: Callable[..., None]) -> tuple[type, ...]:
    """Returns the types in the annotation of a handler's second parameter, which may be a union."""
    _state, record, *_ = get_type_hints(handler).values()
    return get_args(record) or (record,)


_HANDLERS: dict[type, Callable[[State, Any, Moment], None]] = {
    record_type: handler
    for module in (market, rfos, run_state, trades)
    for name, handler in vars(module).items()
    if name.startswith("on_")
    for record_type in _record_types(handler)
}


def apply(state: State, record: inputs.Record, now: Moment) -> None:
    """Changes the state by one record. Any input may also start a new day, and a message moves its sequence number."""
    if isinstance(record, inputs.Input):
        # A day that ends two days or more from now was started by a wrong clock.
        if not NO_TIME < state.today.ends - now.wall < TWO_DAYS:
            run_state.start_day(state, now)
        # A Reject is handed on even when it is ahead of a gap, so its number proves nothing.
        if isinstance(record, inputs.Message) and type(record) is not inputs.MessageRejected:
            state.numbers[record.fix.session] = record.fix.number
            if record.fix.session == "rq" and not record.fix.resent:
                state.run.lag_seconds = (now.wall - record.fix.sent).total_seconds()
    if handler := _HANDLERS.get(type(record)):
        handler(state, record, now)
