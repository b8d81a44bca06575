"""The life of a request: responses rest on the book, the requester trades the best, and the others expire."""

from dataclasses import dataclass
from decimal import Decimal

from msgspec import Struct

from bot.simulator.event_queue import EventQueue
from bot.simulator.feeds import Feeds, Order
from bot.simulator.fix_text import Fields, Send, Session
from bot.simulator.market import Market
from bot.simulator.messages import VenueMessages
from bot.simulator.minima import Minima
from bot.simulator.records import Ending, Fate, Fill, Quote, Request, ReserveStep, VenueRecords
from bot.simulator.scenario import Scenario

_ENDINGS_KEPT = 50_000
_CORRECTION_POINTS = Decimal("0.05")


class Auction(Struct):
    """An open request, with the dealer's quotes on it and the face that each rival has left."""

    request: Request
    rivals_left: list[int]
    quotes: list[Quote] = []
    step: ReserveStep | None = None
    """The requester's present reserve, or None during collection."""
    traded: int = 0


@dataclass
class Auctions:
    """The simulator's matching engine, which runs each request and fills, cancels and amends the dealer's quotes."""

    market: Market
    scenario: Scenario
    events: EventQueue
    records: VenueRecords
    reports: VenueMessages
    feeds: Feeds
    send: Send

    def __post_init__(self) -> None:
        fills_on = self.scenario.behaviour.fills_on
        self._fills_on: tuple[Session, ...] = ("rq", "tr") if fills_on == "both" else (fills_on,)
        self.open: dict[str, Auction] = {}
        self.endings: dict[str, Ending] = {}
        """How each of the most recent quotes ended, by its QuoteID."""

    def start(self, request: Request) -> None:
        auction = self.open[request.id] = Auction(request, [rival.face for rival in request.rivals])
        self.records.requested += 1
        if self.records.history:
            self.records.requests[request.id] = request
        self.send("rq", "R", self.reports.request(request))
        if self.feeds.live:
            for index, rival in enumerate(request.rivals):
                self.events.at(rival.at, self._show_rival, auction, index)
        for step in request.reserve_steps:
            self.events.at(step.at, self._enter_step, auction, step)
        self.events.at(request.expires + 0.001, self._expire, auction)

    def add(self, quote: Quote) -> None:
        self.open[quote.request.id].quotes.append(quote)
        self.records.resting[quote.id] = quote
        if self.records.history:
            self.records.quotes[quote.id] = quote
        self._show(quote)

    def changed(self, quote: Quote) -> None:
        """Shows a changed quote. In the firm window the requester's order rests too, so the change may trade."""
        self._show(quote)
        self._match(self.open[quote.request.id])

    def cancel(self, quote: Quote, ending: Ending, report_on: Session | None) -> None:
        suffix = "" if ending == "withdrawn" else "-CANCEL"
        if report_on:
            self.send(report_on, "AI", self.reports.status(quote, 1, suffix))
        self._end(quote, ending)
        if quote.fills:
            report = self.reports.rest_cancelled(quote, suffix)
            for session in self._fills_on:
                self.send(session, "8", report)
            self._send_ticket(quote)

    def cancel_all(self, ending: Ending) -> None:
        for quote in list(self.records.resting.values()):
            self.cancel(quote, ending, "rq" if self.scenario.behaviour.reports_mass_cancels else None)

    def clear_book(self, ending: Ending) -> None:
        """Cancels everybody's orders, and drops the open requests."""
        self.cancel_all(ending)
        self.open.clear()
        self.feeds.clear()

    def _enter_step(self, auction: Auction, step: ReserveStep) -> None:
        auction.step = step
        # Quotes come only during collection. Without a quote or a feed, nobody would see the trades.
        if auction.request.id in self.open and (auction.quotes or self.feeds.live):
            self._match(auction)

    def _match(self, auction: Auction) -> None:
        """Trades the responses in order of price and then of time, each at the responder's own price."""
        request, step = auction.request, auction.step
        if step is None:
            return
        sign = request.sign
        # A response is a quote of the dealer's, or the index of a rival.
        responses: list[tuple[float, float, int | Quote]] = [
            *((-sign * rival.price, rival.at, index) for index, rival in enumerate(request.rivals)),
            *((-sign * float(quote.price), quote.at, quote) for quote in auction.quotes if not quote.ending),
        ]
        for rank, _, response in sorted(responses, key=lambda each: each[:2]):
            wanted = step.face - auction.traded
            if rank > -sign * step.reserve or not wanted:
                break
            if isinstance(response, int):
                face = Minima.of(request.bond).most_to_take(wanted, auction.rivals_left[response])
            else:
                face = response.most_to_take(wanted)
            if not face:
                continue
            auction.traded += face
            self.feeds.print_trade(request.bond.id, sign, abs(rank), face)
            if isinstance(response, int):
                auction.rivals_left[response] -= face
                self._show_rival(auction, response)
            else:
                self.fill(response, face)

    def fill(self, quote: Quote, face: int) -> None:
        """Trades `face` of the dealer's quote at its own price, and reports the fill."""
        request, now = quote.request, self.events.now
        true_price = self.market.true_price(request.bond.id, now)
        exec_id = self.reports.ids.take()
        fill = Fill(exec_id, now, quote.id, request.id, request.bond.id, request.sign, face, quote.price, true_price)
        fill.principal = self.market.valuation(request.bond.id, now).principal
        quote.fills.append(fill)
        quote.left -= face
        self.records.book(fill)
        self._report(self.reports.fill(quote, fill), *self._fills_on)
        if quote.left and self.scenario.behaviour.change_size == "cancel-on-fill":
            self.cancel(quote, "cancel on fill", None)
        elif quote.left:
            self._show(quote)
        else:
            self._end(quote, "filled")
            self._send_ticket(quote)

    def _expire(self, auction: Auction) -> None:
        request = auction.request
        self.open.pop(request.id, None)
        if self.feeds.live:
            for index in range(len(request.rivals)):
                self.feeds.remove((request.id, index))
        for quote in auction.quotes:
            if not quote.ending and self.scenario.behaviour.automatic_removal:
                self.cancel(quote, "expired", "rq")

    def _end(self, quote: Quote, ending: Ending) -> None:
        quote.ending, quote.ended_at = ending, self.events.now
        del self.records.resting[quote.id]
        self.feeds.remove(quote.id)
        self.endings[quote.id] = ending
        if len(self.endings) > 2 * _ENDINGS_KEPT:
            self.endings = dict(list(self.endings.items())[-_ENDINGS_KEPT:])

    def _send_ticket(self, quote: Quote) -> None:
        self._report(self.reports.ticket(quote), *self._fills_on)
        if quote.request.fate != "stands":
            self.events.at(self.events.now + self.scenario.firm_seconds, self.amend, quote, quote.request.fate)

    def amend(self, quote: Quote, fate: Fate) -> None:
        """Corrects or busts the first fill of a quote that has ended."""
        fill, request = quote.fills[0], quote.request
        self.records.unbook(fill)
        if fate == "bust":
            del quote.fills[0]
            self._report(self.reports.bust(quote, fill), "tr")
            return
        if fate == "resized" and (half := Minima.of(request.bond).round_down(fill.face // 2)):
            fill.face = half
        else:
            fill.price -= request.sign * _CORRECTION_POINTS  # A worse price than quoted would halt the dealer.
        self.records.book(fill)
        self._report(self.reports.correction(quote, fill), "tr")

    def _report(self, report: Fields, *sessions: Session) -> None:
        """Sends an execution report on these sessions, and its drop copy on DC."""
        for session in (*sessions, "dc"):
            self.send(session, "8", report)

    def _show(self, quote: Quote) -> None:
        request = quote.request
        price = float(quote.price)
        order = Order(request.bond.id, request.sign, price, quote.left, True, quote.all_or_none, quote.minima)
        self.feeds.show(quote.id, order)

    def _show_rival(self, auction: Auction, index: int) -> None:
        request, left = auction.request, auction.rivals_left[index]
        if left and request.id in self.open:
            order = Order(request.bond.id, request.sign, request.rivals[index].price, left)
            self.feeds.show((request.id, index), order)
        else:
            self.feeds.remove((request.id, index))
