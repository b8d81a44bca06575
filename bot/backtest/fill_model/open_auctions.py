"""The auctions that are open at a moment of the recording, each gathering its evidence as it comes."""

from collections.abc import Callable
from datetime import datetime
from heapq import heappop, heappush
from operator import attrgetter

from msgspec.structs import replace

from bot.backtest.fill_model.auction import TOLERANCE_SECONDS, Auction, FillEstimate
from bot.backtest.fill_model.reserves import ReserveCurves
from bot.backtest.recording.bounded_dict import BoundedDict
from bot.backtest.recording.events import OwnQuote, Recorded, by_type
from bot.config.settings import Venue
from bot.model import facts, inputs
from bot.model.facts import QuoteEvent
from bot.model.view import Book, Level

GRACE = 1.0
"""How long after an auction's end its last fill may still be on its way."""


class Auctions:
    def __init__(self, venue: Venue, on_estimate: Callable[[Auction, FillEstimate], None]) -> None:
        self.open: dict[str, Auction] = {}
        self.reserves = ReserveCurves()
        self.has_market_data = False
        self._venue, self._on_estimate = venue, on_estimate
        self._by_security: dict[str, dict[str, Auction]] = {}
        self._closing: list[tuple[float, str]] = []
        self._feeds: dict[bool, set[str]] = {False: set(), True: set()}
        """The sessions that are up, in our trail and in the imported logs."""
        self._early = BoundedDict[Recorded]()
        """Quotes that a log dates before their requests, since they bear another clock's time."""
        self._hearers: dict[type, Callable[..., Auction | None]] = by_type(
            {
                inputs.BookChanged: self._book,
                inputs.TradePrinted: self._print,
                facts.Booked: self._fill,
                OwnQuote: self._own_quote,
                inputs.FeedStatus | inputs.Started | inputs.Stopping | inputs.MarketStatus: self._sight,
            }
        )

    def start(self, event: Recorded, request: inputs.QuoteRequest) -> Auction:
        def moment(deadline: datetime | None, otherwise: float) -> float:
            received = request.fix.received.wall.timestamp()
            return received + (deadline - request.fix.sent).total_seconds() if deadline else otherwise

        collected = moment(request.valid_until, event.at + self._venue.collection_seconds)
        expires = moment(request.expire_time, collected + self._venue.firm_seconds)
        feeds, security = self._feeds[event.imported], request.security.id
        rivals = self.others(security, request.book, event.imported).rivals(request.side)
        auction = self.open[request.rfo] = Auction(
            request.rfo,
            security,
            request.side.sign,
            request.face,
            collected,
            expires,
            rivals,
            bool(feeds),
            "md" in feeds,
        )
        self._by_security.setdefault(security, {})[request.rfo] = auction
        heappush(self._closing, (expires + GRACE, request.rfo))
        self.has_market_data |= bool(feeds)
        if early := self._early.pop(request.rfo, None):
            self.hear(early)
        return auction

    def others(self, security: str, book: Book, imported: bool) -> Book:
        """Without OB, the recorded bot's own quotes are in the book, and are no rivals of ours."""
        if "ob" in self._feeds[imported] or not (book.bids or book.offers):
            return book
        quoted = [each for each in self._by_security.get(security, {}).values() if each.recorded]

        def theirs(levels: tuple[Level, ...], sign: int) -> tuple[Level, ...]:
            own = {price for each in quoted if each.recorded and each.sign == sign for price in each.recorded.prices}
            return tuple(level for level in levels if level.price not in own)

        return replace(book, bids=theirs(book.bids, 1), offers=theirs(book.offers, -1))

    def hear(self, event: Recorded) -> Auction | None:
        """Gives the auction that has had a trade, if any."""
        hear = self._hearers.get(type(event.record))
        return hear(event, event.record) if hear else None

    def close_due(self, now: float) -> None:
        while self._closing and self._closing[0][0] <= now:
            auction = self.open.pop(heappop(self._closing)[1])
            del self._by_security[auction.security][auction.rfo]
            if not self._by_security[auction.security]:
                del self._by_security[auction.security]
            if auction.simulated:
                self._on_estimate(auction, auction.estimate_fill(auction.simulated, self.reserves))
            auction.train(self.reserves.curves_to_train(auction.product))

    def _print(self, event: Recorded, printed: inputs.TradePrinted) -> Auction | None:
        if auction := self._likeliest(printed.security, event.at):
            auction.prints.append(auction.observe_trade(printed.price, printed.face, event.at))
        return auction

    def _fill(self, event: Recorded, booked: facts.Booked) -> Auction | None:
        if (fill := booked.trade) and not booked.replaces and (auction := self.open.get(booked.rfo or "")):
            auction.fills.append(auction.observe_trade(float(fill.price), fill.face, event.at))
            return auction
        return None

    def _own_quote(self, event: Recorded, record: OwnQuote) -> None:
        """Whatever else befalls it, such as a rejected change, ends it as evidence."""
        auction = self.open.get(record.rfo or "")
        if isinstance(record, facts.Quoted):
            if auction and not record.shadow:
                auction.recorded = auction.place(None, float(record.price), record.face, record.all_or_none, event.at)
            elif event.imported:
                self._early.put(record.rfo, event)
        elif auction and (own := auction.recorded):
            if isinstance(record, facts.QuoteChanged):
                auction.place(own, float(record.price), record.face, own.all_or_none, event.at)
            elif not (isinstance(record, facts.QuoteTransition) and record.event is QuoteEvent.ACCEPTED):
                own.ended_at = min(own.ended_at, event.at)

    def _book(self, event: Recorded, change: inputs.BookChanged) -> None:
        for auction in self._by_security.get(change.security, {}).values():
            if auction.collecting and event.at < auction.collection_ends:
                book = self.others(change.security, change.book, event.imported)
                auction.rivals = book.bids if auction.sign > 0 else book.offers

    def _likeliest(self, security: str, now: float) -> Auction | None:
        """A print proves one fill at most. Trades come as collection ends, so it goes to the latest to end."""
        auctions = self._by_security.get(security, {}).values()
        firm = [auction for auction in auctions if auction.collection_ends - TOLERANCE_SECONDS <= now]
        return max(firm, key=attrgetter("collection_ends")) if firm else next(iter(auctions), None)

    def _sight(self, event: Recorded, record: inputs.Input) -> None:
        """Once it is lost, that nothing was seen to trade does not mean that the reserve was missed."""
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
