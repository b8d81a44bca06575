"""What a recording is made of."""

from collections.abc import Callable
from typing import Any, get_args

from msgspec import Struct

from bot.model import facts, inputs

Requests = inputs.QuoteRequest | inputs.BadQuoteRequest
Market = inputs.BookChanged | inputs.TradePrinted | inputs.FeedStatus | inputs.MarketStatus
Connection = inputs.Started | inputs.Stopping | inputs.LoggedOn | inputs.CaughtUp | inputs.LoggedOut
OwnQuote = facts.Quoted | facts.QuoteChanged | facts.Withdrawn | facts.QuoteTransition | inputs.Unsent
Trades = facts.Booked | facts.TradeImported | facts.PositionsSet
Kept = Requests | Market | Connection | OwnQuote | Trades | facts.Halted | facts.Resumed


class Recorded(Struct, frozen=True, array_like=True):
    at: float
    """In seconds since 1970, which is a backtest's steady clock too."""
    record: Kept
    imported: bool = False


def by_type(handlers: dict[Any, Any]) -> dict[type, Callable[..., Any]]:
    """With each union spelled out. One look-up for each event is far quicker than a chain of `isinstance`."""
    return {kind: handler for kinds, handler in handlers.items() for kind in get_args(kinds) or (kinds,)}
