"""The venue of a backtest. It fills quotes where the recording proves a fill, and draws at random where it cannot."""

from collections.abc import Callable
from decimal import Decimal
from hashlib import blake2b
from heapq import heappop, heappush
from itertools import count
from math import inf

from msgspec import Struct
from msgspec.structs import replace

from bot.backtest.fill_model.auction import Auction
from bot.backtest.fill_model.open_auctions import OpenAuctions
from bot.backtest.recording.bounded_dict import BoundedDict
from bot.config.settings import Fees
from bot.engine.ports import Wire
from bot.model.facts import Booked, Order
from bot.model.inputs import Envelope, ExecutionReport, Input, QuoteStatusReport, Session, TradePrinted, TradeReport
from bot.system.clock import Clock

DRAW_LEAD_SECONDS = 0.001
"""An uncertain fill is drawn this long before the quote expires, so that the fill finds the quote still live."""


class PlacedQuote(Struct, gc=False):
    """A backtest's quote as it now stands, and how much of it has filled."""

    order: Order
    filled: int = 0
    fills_by_print: dict[tuple[float, int], TradeReport] = {}
    """The simulated fills, by the price and face of the print that proved each."""


class RecordedVenue(Wire):
    """The backtest's stand-in for the venue, which acknowledges and fills our quotes as the recording suggests.

    The backtest passes its `replies` to the engine.
    """

    def __init__(
        self, auctions: OpenAuctions, clock: Clock, fees: Fees, seed: int, expiry: Callable[[str], float]
    ) -> None:
        """`expiry` returns the moment at which the core will withdraw an RFO's quote."""
        self.replies: list[Input] = []
        self._expiry = expiry
        self._draws: list[tuple[float, str]] = []
        self._auctions, self._clock, self._fees, self._seed = auctions, clock, fees, seed
        self._placed: dict[str, PlacedQuote] = {}
        self._fills_by_exec_id = BoundedDict[TradeReport]()
        """The simulated fills, by the ExecID of the recorded fill that proved each."""
        self._exec_ids = count(1)

    def send(self, order: Order, deadline: float) -> str:
        now, auction = self._clock().steady, self._auctions.open.get(order.rfo)
        if order.face and auction:
            auction.simulated = auction.place(auction.simulated, float(order.price), order.face, order.all_or_none, now)
            if order.rfo not in self._placed:
                heappush(self._draws, (self._expiry(order.rfo) - DRAW_LEAD_SECONDS, order.rfo))
            self._placed.setdefault(order.rfo, PlacedQuote(order)).order = order
            report = QuoteStatusReport(self.envelope("rq"), order.quote_id, "accepted", order.rfo, order.price)
        else:
            if auction:
                self._end_quote(auction)
            report = QuoteStatusReport(self.envelope("rq"), order.quote_id, "cancelled", order.rfo)
        self.replies.append(report)
        return ""

    def envelope(self, session: Session) -> Envelope:
        now = self._clock()
        return Envelope(session, 0, now.wall, now, "")

    def next_draw(self) -> float:
        return self._draws[0][0] if self._draws else inf

    def draw_due_fills(self) -> None:
        while self._draws and self._draws[0][0] <= self._clock().steady:
            if auction := self._auctions.open.get(heappop(self._draws)[1]):
                self._end_quote(auction)

    def disconnect(self) -> None:
        """Ends every quote, as the venue does when a session drops."""
        for rfo in self._placed:
            self._end_quote(self._auctions.open[rfo])

    def forget(self, auction: Auction) -> None:
        del self._placed[auction.rfo]

    def fill_if_certain(self, auction: Auction, seen: Booked | TradePrinted) -> None:
        """Sends the fill that the auction's latest trade proves, which was `seen` as a recorded fill or a print.

        A recorded fill may come after its own print, and is then matched to the fill that the print proved.
        """
        if auction.simulated is None:
            return
        report = self._fill_up_to(auction, auction.certain_face(auction.simulated))
        fills_by_print = self._placed[auction.rfo].fills_by_print
        if isinstance(seen, TradePrinted):
            if report:
                fills_by_print[seen.price, seen.face] = report
        elif (trade := seen.trade) and (report := report or fills_by_print.pop((float(trade.price), trade.face), None)):
            self._fills_by_exec_id.put(trade.trade_id, report)

    def mirror_amendment(self, booked: Booked) -> None:
        """Applies the bust or correction of a recorded fill to the simulated fill that it proved."""
        if booked.replaces is None or (fill := self._fills_by_exec_id.get(booked.replaces.trade_id)) is None:
            return
        envelope = self.envelope("tr")
        report = replace(fill, form="bust", exec_id=self._exec_id(), refers_to=fill.exec_id, sent=envelope.sent)
        if booked.trade:
            price, face = fill.price + booked.trade.price - booked.replaces.price, min(fill.face, booked.trade.face)
            report = replace(report, form="correction", price=price, face=face)
            self._fills_by_exec_id.put(booked.trade.trade_id, replace(fill, price=price))
        self.replies.append(ExecutionReport(envelope, replace(report, done=False)))

    def _end_quote(self, auction: Auction) -> None:
        """Ends the simulated quote and draws its uncertain fill, since the recording has no more to say about it."""
        quote, now = auction.simulated, self._clock().steady
        if quote is None or quote.ended_at <= now:
            return
        quote.ended_at = now
        estimate = auction.estimate_fill(quote, self._auctions.reserves)
        drawn = estimate.if_reserve_met if estimate.chance and self._random(auction.rfo) < estimate.chance else 0
        self._fill_up_to(auction, max(estimate.certain, drawn))

    def _random(self, rfo: str) -> float:
        """Returns a number from 0 to 1 that depends only on the seed and the RFO.

        So two runs with different settings differ by their quotes and not by their luck.
        """
        return int.from_bytes(blake2b(f"{self._seed} {rfo}".encode(), digest_size=6).digest()) / 2**48

    def _fill_up_to(self, auction: Auction, total: int) -> TradeReport | None:
        placed = self._placed[auction.rfo]
        if (face := total - placed.filled) <= 0:
            return None
        order, envelope = placed.order, self.envelope("rq")
        fees = self._fees.dollars(face) - (self._fees.per_ticket if placed.filled else 0)
        placed.filled = total
        report = TradeReport(
            "fill",
            exec_id=self._exec_id(),
            order_id=order.quote_id,
            quote_id=order.quote_id,
            security=order.security,
            side=order.side,
            face=face,
            price=order.price,
            total=total,
            time=envelope.sent,
            sent=envelope.sent,
            done=total >= order.face,
            fees=Decimal(f"{fees:.4f}"),
        )
        self.replies.append(ExecutionReport(envelope, report))
        return report

    def _exec_id(self) -> str:
        return f"backtest {next(self._exec_ids)}"
