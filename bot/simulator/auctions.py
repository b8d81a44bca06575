"""A request's life on the book: responses rest, the requester trades the best of them, and the rest go."""

from collections.abc import Callable
from decimal import Decimal

from msgspec import Struct

from bot.simulator.event_queue import Agenda
from bot.simulator.feeds import Feeds, Order
from bot.simulator.flow import tradable
from bot.simulator.market import Market
from bot.simulator.minima import Minima
from bot.simulator.records import Ending, Fate, Fill, Quote, Request, ReserveStep, VenueRecords
from bot.simulator.reports import Reports
from bot.simulator.scenario import Scenario
from bot.simulator.text import Fields, Session

_ENDINGS_KEPT = 50_000
_REPRICED_BY = Decimal("0.05")


class Auction(Struct):
    request: Request
    rivals_left: list[int]
    quotes: list[Quote] = []
    look: ReserveStep | None = None
    """None during collection."""
    traded: int = 0


class Auctions:
    def __init__(
        self,
        market: Market,
        scenario: Scenario,
        agenda: Agenda,
        records: VenueRecords,
        reports: Reports,
        feeds: Feeds,
        send: Callable[[Session, str, Fields], None],
    ) -> None:
        self._market = market
        self._scenario = scenario
        self._behaviour = scenario.behaviour
        self._agenda = agenda
        self._records = records
        self._reports = reports
        self._feeds = feeds
        self._send = send
        fills_on = self._behaviour.fills_on
        self._fills_on: tuple[Session, ...] = ("rq", "tr") if fills_on == "both" else (fills_on,)
        self.open: dict[str, Auction] = {}
        self.endings: dict[str, Ending] = {}
        """Of the latest quotes."""

    def start(self, request: Request) -> None:
        auction = self.open[request.id] = Auction(request, [rival.face for rival in request.rivals])
        self._records.requested += 1
        if self._records.history:
            self._records.requests[request.id] = request
        self._send("rq", "R", self._reports.request(request))
        if self._feeds.live:
            for index, rival in enumerate(request.rivals):
                self._agenda.at(rival.at, self._show_rival, auction, index)
        for look in request.looks:
            self._agenda.at(look.at, self._look, auction, look)
        self._agenda.at(request.expires + 0.001, self._expire, auction)

    def add(self, quote: Quote) -> None:
        self.open[quote.request.id].quotes.append(quote)
        self._records.resting[quote.id] = quote
        if self._records.history:
            self._records.quotes[quote.id] = quote
        self._show(quote)

    def changed(self, quote: Quote) -> None:
        """In the firm window the requester's order rests too, and a change that crosses it trades."""
        self._show(quote)
        self._match(self.open[quote.request.id])

    def cancel(self, quote: Quote, ending: Ending, report_on: Session | None) -> None:
        suffix = "" if ending == "withdrawn" else "-CANCEL"
        if report_on:
            self._send(report_on, "AI", self._reports.status(quote, 1, suffix))
        self._end(quote, ending)
        if quote.fills:
            report = self._reports.rest_cancelled(quote, suffix, self._agenda.now)
            for session in self._fills_on:
                self._send(session, "8", report)
            self._complete(quote)

    def cancel_all(self, ending: Ending) -> None:
        for quote in list(self._records.resting.values()):
            self.cancel(quote, ending, "rq" if self._behaviour.reports_mass_cancels else None)

    def abandon(self, ending: Ending) -> None:
        """Everybody's orders go, and with them the open requests."""
        self.cancel_all(ending)
        self.open.clear()
        self._feeds.clear(self._agenda.now)

    def _look(self, auction: Auction, look: ReserveStep) -> None:
        auction.look = look
        # A quote comes only during collection, so with none and no feed, nobody would see the trades.
        if auction.request.id in self.open and (auction.quotes or self._feeds.live):
            self._match(auction)

    def _match(self, auction: Auction) -> None:
        """By price and then by time, each at the responder's own price."""
        request, look = auction.request, auction.look
        if look is None:
            return
        sign = request.sign
        responses: list[tuple[float, float, int | Quote]] = [
            *((-sign * rival.price, rival.at, index) for index, rival in enumerate(request.rivals)),
            *((-sign * float(quote.price), quote.at, quote) for quote in auction.quotes if not quote.ending),
        ]
        for rank, _, response in sorted(responses, key=lambda each: each[:2]):
            wanted = look.face - auction.traded
            if rank > -sign * look.reserve or not wanted:
                break
            if isinstance(response, int):
                face = Minima.of(request.bond).most_to_take(wanted, auction.rivals_left[response])
            else:
                face = response.most_to_take(wanted)
            if not face:
                continue
            auction.traded += face
            self._feeds.print_trade(request.bond.id, sign, abs(rank), face, self._agenda.now)
            if isinstance(response, int):
                auction.rivals_left[response] -= face
                self._show_rival(auction, response)
            else:
                self.fill(response, face)

    def fill(self, quote: Quote, face: int) -> None:
        request, now = quote.request, self._agenda.now
        true_price = self._market.true_price(request.bond.id, now)
        exec_id = self._reports.ids.take()
        fill = Fill(exec_id, now, quote.id, request.id, request.bond.id, request.sign, face, quote.price, true_price)
        quote.fills.append(fill)
        quote.left -= face
        self._records.book(fill)
        self._report(self._reports.fill(quote, fill), *self._fills_on)
        if quote.left and self._behaviour.change_size == "cancel-on-fill":
            self.cancel(quote, "cancel on fill", None)
        elif quote.left:
            self._show(quote)
        else:
            self._end(quote, "filled")
            self._complete(quote)

    def _expire(self, auction: Auction) -> None:
        request = auction.request
        self.open.pop(request.id, None)
        if self._feeds.live:
            for index in range(len(request.rivals)):
                self._feeds.remove((request.id, index), self._agenda.now)
        for quote in auction.quotes:
            if not quote.ending and self._behaviour.automatic_removal:
                self.cancel(quote, "expired", "rq")

    def _end(self, quote: Quote, ending: Ending) -> None:
        quote.ending, quote.ended_at = ending, self._agenda.now
        del self._records.resting[quote.id]
        self._feeds.remove(quote.id, self._agenda.now)
        self.endings[quote.id] = ending
        if len(self.endings) > 2 * _ENDINGS_KEPT:
            self.endings = dict(list(self.endings.items())[-_ENDINGS_KEPT:])

    def _complete(self, quote: Quote) -> None:
        self._report(self._reports.ticket(quote), *self._fills_on)
        if quote.request.fate != "stands":
            self._agenda.at(self._agenda.now + self._scenario.firm_seconds, self.amend, quote, quote.request.fate)

    def amend(self, quote: Quote, fate: Fate) -> None:
        """Corrects or busts the first fill of a quote that has ended."""
        fill, request, now = quote.fills[0], quote.request, self._agenda.now
        self._records.unbook(fill)
        if fate == "bust":
            del quote.fills[0]
            self._report(self._reports.bust(quote, fill, now), "tr")
            return
        if fate == "resized" and (half := tradable(request.bond, fill.face // 2)):
            fill.face = half
        else:
            fill.price -= request.sign * _REPRICED_BY  # A price worse than its quote would halt the dealer.
        self._records.book(fill)
        self._report(self._reports.correction(quote, fill, now), "tr")

    def _report(self, report: Fields, *sessions: Session) -> None:
        for session in sessions:
            self._send(session, "8", report)
        self._send("dc", "8", report)

    def _show(self, quote: Quote) -> None:
        request = quote.request
        price = float(quote.price)
        order = Order(request.bond.id, request.sign, price, quote.left, True, quote.all_or_none, quote.minima)
        self._feeds.show(quote.id, order, self._agenda.now)

    def _show_rival(self, auction: Auction, index: int) -> None:
        request, left = auction.request, auction.rivals_left[index]
        if left and request.id in self.open:
            order = Order(request.bond.id, request.sign, request.rivals[index].price, left)
            self._feeds.show((request.id, index), order, self._agenda.now)
        else:
            self._feeds.remove((request.id, index), self._agenda.now)
