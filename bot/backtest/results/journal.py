"""What a backtest hands to its tally. Nothing goes the other way, so the tally can be in another process."""

from msgspec import Struct

from bot.backtest.fill_model.auction import FillEstimate
from bot.backtest.recording.events import AnyRequest, PositionFact
from bot.model import facts
from bot.model.entry import Entry

RfoFact = facts.RfoOpened | facts.PriceRequested | facts.Passed | facts.Quoted | facts.QuoteChanged
Counted = AnyRequest | RfoFact | PositionFact | facts.Halted
"""Every kind of record that a backtest's tally reads."""


class CountedEntry(Entry, frozen=True):
    """An entry whose record can be decoded, since its possible kinds are named."""

    record: Counted


class Journal(Struct):
    """What one backtest did during a stretch of its recording."""

    entries: list[CountedEntry] = []
    estimates: list[tuple[str, FillEstimate]] = []
    """The estimate of the fill in each auction that closed, with the ID of its RFO."""
    late: list[str] = []
    """The RFOs that were priced on data that was loaded after the fact."""
    while_halted: int = 0
    """The number of RFOs that came while the recorded bot was halted."""
    has_market_data: bool = False
    """Whether any auction so far has had the order book or prints."""
