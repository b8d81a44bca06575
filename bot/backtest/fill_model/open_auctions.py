"""The auctions that are open at one moment of a recording."""

from collections.abc import Callable
from heapq import heappop, heappush
from operator import attrgetter

from bot.backtest.fill_model.auction import TOLERANCE_SECONDS, Auction, FillEstimate, RestingQuote
from bot.backtest.fill_model.reserves import ReserveCurves
from bot.backtest.recording.bounded_dict import BoundedDict
from bot.backtest.recording.events import OwnQuote, Recorded, by_type
from bot.config.settings import Venue
from bot.core.decide.order_book import without_prices
from bot.model import facts, inputs
from bot.model.view import Book

GRACE_SECONDS = 1.0
"""The seconds after an auction's end for which its last fill may still be on its way."""


class OpenAuctions:
    """The recorded auctions that are still open, each gathering the prints, fills and rival prices that concern it.

    When one closes, `on_estimate` is told how our simulated quote would have fared, and `reserves` learns from it.
    """

    def __init__(self, venue: Venue, on_estimate: Callable[[Auction, FillEstimate], None]) -> None:
        self.open: dict[str, Auction] = {}
        self.reserves = ReserveCurves()
        self.has_market_data = False
        self._venue, self._on_estimate = venue, on_estimate
        self._by_security: dict[str, dict[str, Auction]] = {}
        self._closing: list[tuple[float, str]] = []
        self._feeds: dict[bool, set[str]] = {False: set(), True: set()}
        """The market data sessions that are up: under False in our trail, and under True in the imported logs."""
        self._early_quotes = BoundedDict[Recorded]()
        """The quotes that a log dates before their requests, since they bear another clock's time."""
        self._handlers: dict[type, Callable[..., Auction | None]] = by_type(
            {
                inputs.BookChanged: self._on_book_changed,
                inputs.TradePrinted: self._on_print,
                facts.Booked: self._on_fill,
                OwnQuote: self._on_own_quote,
                inputs.FeedStatus | inputs.Started | inputs.Stopping | inputs.MarketStatus: self._on_coverage_change,
            }
        )

    def start(self, event: Recorded, request: inputs.QuoteRequest) -> None:
        """Opens the auction for a recorded request."""
        sent, received, venue = request.fix.sent, request.fix.received.wall.timestamp(), self._venue
        valid, expiry = request.valid_until, request.expire_time
        collected = received + (valid - sent).total_seconds() if valid else event.at + venue.collection_seconds
        expires = received + (expiry - sent).total_seconds() if expiry else collected + venue.firm_seconds
        feeds, security = self._feeds[event.imported], request.security.id
        rivals = self.rivals_book(security, request.book, event.imported).rivals(request.side)
        sign, sees_book, sees_prints = request.side.sign, bool(feeds), "md" in feeds
        auction = Auction(request.rfo, security, sign, request.face, collected, expires, rivals, sees_book, sees_prints)
        self.open[request.rfo] = auction
        self._by_security.setdefault(security, {})[request.rfo] = auction
        heappush(self._closing, (expires + GRACE_SECONDS, request.rfo))
        self.has_market_data |= sees_book
        if early := self._early_quotes.pop(request.rfo, None):
            self.handle(early)

    def rivals_book(self, security: str, book: Book, imported: bool) -> Book:
        """Returns the order book without the recorded bot's own quotes, which only the OB session leaves out."""
        if "ob" in self._feeds[imported] or not (book.bids or book.offers):
            return book
        auctions = self._by_security.get(security, {}).values()
        own = {(each.sign, price) for each in auctions if each.recorded for price in each.recorded.prices}
        return without_prices(book, own)

    def handle(self, event: Recorded) -> Auction | None:
        """Hands a recorded event to the auctions that it concerns. Returns the one that has had a trade, if any."""
        handler = self._handlers.get(type(event.record))
        return handler(event, event.record) if handler else None

    def close_due(self, now: float) -> None:
        """Closes the auctions that have ended, and estimates the fill in each one that we quoted in."""
        while self._closing and self._closing[0][0] <= now:
            auction = self.open.pop(heappop(self._closing)[1])
            del self._by_security[auction.security][auction.rfo]
            if not self._by_security[auction.security]:
                del self._by_security[auction.security]
            if auction.simulated:
                self._on_estimate(auction, auction.estimate_fill(auction.simulated, self.reserves))
            auction.train(self.reserves)

    def _on_print(self, event: Recorded, printed: inputs.TradePrinted) -> Auction | None:
        if auction := self._auction_of_print(printed.security, event.at):
            auction.observe_trade(auction.prints, printed.price, printed.face, event.at)
        return auction

    def _on_fill(self, event: Recorded, booked: facts.Booked) -> Auction | None:
        if (fill := booked.trade) and not booked.replaces and (auction := self.open.get(booked.rfo or "")):
            auction.observe_trade(auction.fills, float(fill.price), fill.face, event.at)
            return auction
        return None

    def _on_own_quote(self, event: Recorded, record: OwnQuote) -> None:
        """Follows the recorded bot's quote. Any event but a change ends it as evidence."""
        auction = self.open.get(record.rfo or "")
        if type(record) is facts.Quoted:
            if auction and not record.shadow:
                auction.recorded = RestingQuote([float(record.price)], record.face, record.all_or_none)
            elif event.imported:
                self._early_quotes.put(record.rfo, event)
        elif auction and (own := auction.recorded):
            if type(record) is facts.QuoteChanged:
                auction.place(own, float(record.price), record.face, own.all_or_none, event.at)
            elif event.at < own.ended_at:
                own.ended_at = event.at

    def _on_book_changed(self, event: Recorded, change: inputs.BookChanged) -> None:
        for auction in self._by_security.get(change.security, {}).values():
            if auction.collecting and event.at < auction.collection_ends:
                book = self.rivals_book(change.security, change.book, event.imported)
                auction.rivals = book.bids if auction.sign > 0 else book.offers

    def _auction_of_print(self, security: str, now: float) -> Auction | None:
        """Returns the one auction that a print counts for, since a print proves one fill at most.

        Trades come as collection ends, so it is the auction whose collection ended last.
        """
        auctions = self._by_security.get(security, {}).values()
        firm = [auction for auction in auctions if auction.collection_ends - TOLERANCE_SECONDS <= now]
        return max(firm, key=attrgetter("collection_ends")) if firm else next(iter(auctions), None)

    def _on_coverage_change(self, event: Recorded, record: inputs.Input) -> None:
        """Notes a gap in the market data. After one, seeing no trade does not show that a reserve was missed."""
        match record:
            case inputs.FeedStatus(up=True):
                self._feeds[event.imported].add(record.session)
                return
            case inputs.MarketStatus(state="open"):
                return
            case inputs.FeedStatus():
                self._feeds[event.imported].discard(record.session)
            case inputs.Started() | inputs.Stopping():
                self._feeds[False].clear()
        for auction in self.open.values():
            auction.sees_book = auction.sees_prints = False
