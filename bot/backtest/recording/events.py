"""The kinds of event in a recording."""

from collections.abc import Callable
from typing import Any, get_args

from msgspec import Struct

from bot.model import facts, inputs

AnyRequest = inputs.QuoteRequest | inputs.BadQuoteRequest
MarketEvent = inputs.BookChanged | inputs.TradePrinted | inputs.FeedStatus | inputs.MarketStatus
ConnectionEvent = inputs.Started | inputs.Stopping | inputs.LoggedOn | inputs.CaughtUp | inputs.LoggedOut
OwnQuote = facts.Quoted | facts.QuoteChanged | facts.Withdrawn | facts.QuoteTransition | inputs.Unsent
"""The records about a quote of the recorded bot. Its acceptance by the venue is left out."""
PositionFact = facts.Booked | facts.TradeImported | facts.PositionsSet
AnyRecord = AnyRequest | MarketEvent | ConnectionEvent | OwnQuote | PositionFact | facts.Halted | facts.Resumed
"""Every kind of record that a backtest reads."""


class Recorded(Struct, frozen=True, array_like=True):
    """One event of a recording, which is something that the bot received or decided, with its time."""

    at: float
    """The time in seconds since 1970, which is also what a backtest's steady clock reads."""
    record: AnyRecord
    imported: bool = False
    """Whether the event comes from another engine's log and not from our trail."""


def by_type(handlers: dict[Any, Any]) -> dict[type, Callable[..., Any]]:
    """Returns the handlers with a key for each member of a union. A look-up is far quicker than `isinstance` tests."""
    return {kind: handler for kinds, handler in handlers.items() for kind in get_args(kinds) or (kinds,)}
