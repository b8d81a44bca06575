"""The backtest's wire: a venue that fills our quotes as the recording says, and draws where it cannot say."""

from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from hashlib import blake2b
from heapq import heappop, heappush
from itertools import count
from math import inf

from msgspec.structs import replace

from bot.backtest.fill_model.auction import Auction
from bot.backtest.fill_model.open_auctions import Auctions
from bot.backtest.recording.recent import Recent
from bot.config.settings import Fees
from bot.engine.ports import Wire
from bot.model.facts import Booked, Order
from bot.model.inputs import Envelope, ExecutionReport, Input, QuoteStatusReport, Session, TradeReport
from bot.system.clock import Clock

LAST_LOOK = 0.001
"""Seconds before its expiry at which a quote is judged, so that a drawn fill finds it still standing."""


@dataclass(slots=True)
class Placed:
    order: Order
    filled: int = 0
    by_print: dict[tuple[float, int], TradeReport] = field(default_factory=dict)
    """Our fills, by the price and face of the print that proved each."""


class RecordedVenue(Wire):
    def __init__(self, auctions: Auctions, clock: Clock, fees: Fees, seed: int, expiry: Callable[[str], float]) -> None:
        """`expiry` gives the moment at which the core will withdraw an RFO's quote."""
        self.replies: list[Input] = []
        self._expiry = expiry
        self._last_looks: list[tuple[float, str]] = []
        self._auctions, self._clock, self._fees, self._seed = auctions, clock, fees, seed
        self._placed: dict[str, Placed] = {}
        self._mirrored = Recent[TradeReport]()
        """Our fills, by the ExecID of the recorded fill that proved each."""
        self._exec_ids = count(1)

    def send(self, order: Order, deadline: float) -> str:
        now, auction = self._clock().steady, self._auctions.open.get(order.rfo)
        if order.face and auction:
            auction.ours = auction.place(auction.ours, float(order.price), order.face, order.all_or_none, now)
            if order.rfo not in self._placed:
                heappush(self._last_looks, (self._expiry(order.rfo) - LAST_LOOK, order.rfo))
            self._placed.setdefault(order.rfo, Placed(order)).order = order
            self.replies.append(
                QuoteStatusReport(self.envelope("rq"), order.quote_id, "accepted", order.rfo, order.price)
            )
        else:
            if auction:
                self._end(auction)
            self.replies.append(QuoteStatusReport(self.envelope("rq"), order.quote_id, "cancelled", order.rfo))
        return ""

    def envelope(self, session: Session) -> Envelope:
        now = self._clock()
        return Envelope(session, 0, now.wall, now, "")

    def next_look(self) -> float:
        return self._last_looks[0][0] if self._last_looks else inf

    def look(self) -> None:
        while self.next_look() <= self._clock().steady:
            if auction := self._auctions.open.get(heappop(self._last_looks)[1]):
                self._end(auction)

    def disconnect(self) -> None:
        for rfo in self._placed:
            self._end(self._auctions.open[rfo])

    def forget(self, auction: Auction) -> None:
        del self._placed[auction.rfo]

    def on_trade(self, auction: Auction, proof: Booked | None) -> None:
        """A certain fill comes at the moment of the trade that proves it. A recorded fill may come after its print."""
        if auction.ours is None:
            return
        report = self._fill_up_to(auction, auction.certain(auction.ours))
        by_print = self._placed[auction.rfo].by_print
        if proof and (trade := proof.trade):
            if report := report or by_print.pop((float(trade.price), trade.face), None):
                self._mirrored.put(trade.trade_id, report)
        elif report:
            by_print[auction.prints[-1].price, auction.prints[-1].face] = report

    def on_amendment(self, booked: Booked) -> None:
        """The bust or correction of a recorded fill befalls the fill that it proved."""
        if booked.replaces is None or (fill := self._mirrored.get(booked.replaces.trade_id)) is None:
            return
        envelope = self.envelope("tr")
        report = replace(fill, form="bust", exec_id=self._exec_id(), refers_to=fill.exec_id, sent=envelope.sent)
        if booked.trade:
            price, face = fill.price + booked.trade.price - booked.replaces.price, min(fill.face, booked.trade.face)
            report = replace(report, form="correction", price=price, face=face)
            self._mirrored.put(booked.trade.trade_id, replace(fill, price=price))
        self.replies.append(ExecutionReport(envelope, replace(report, done=False)))

    def _end(self, auction: Auction) -> None:
        """An unknown fill is drawn as the quote ends, when the record has said all that it will."""
        ours, now = auction.ours, self._clock().steady
        if ours is None or ours.ended <= now:
            return
        ours.ended = now
        verdict = auction.verdict(ours, self._auctions.reserves)
        drawn = verdict.likely if verdict.chance and self._draw(auction.rfo) < verdict.chance else 0
        self._fill_up_to(auction, max(verdict.certain, drawn))

    def _draw(self, rfo: str) -> float:
        """The same for any settings, so that two runs differ by their quotes and not by their luck."""
        return int.from_bytes(blake2b(f"{self._seed} {rfo}".encode(), digest_size=6).digest()) / 2**48

    def _fill_up_to(self, auction: Auction, total: int) -> TradeReport | None:
        placed = self._placed[auction.rfo]
        order, face, envelope = placed.order, total - placed.filled, self.envelope("rq")
        if face <= 0:
            return None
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
