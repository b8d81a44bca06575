"""What a recording is made of."""

from msgspec import Struct

from bot.model import facts, inputs

Requests = inputs.Request | inputs.BadRequest
Market = inputs.BookChanged | inputs.Printed | inputs.FeedStatus | inputs.MarketStatus
Connection = inputs.Started | inputs.Stopping | inputs.LoggedOn | inputs.CaughtUp | inputs.LoggedOut
OwnQuote = facts.Quoted | facts.Changed | facts.Withdrawn | facts.Moved | inputs.Unsent
Trades = facts.Booked | facts.Entered | facts.PositionsSet
Kept = Requests | Market | Connection | OwnQuote | Trades | facts.Halted | facts.Resumed


class Recorded(Struct, frozen=True, array_like=True):
    at: float
    """In seconds since 1970, which is a backtest's steady clock too."""
    record: Kept
    imported: bool = False
