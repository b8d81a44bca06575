"""The desk's positions during a backtest."""

from datetime import datetime

from msgspec.structs import replace

from bot.core.apply.run_state import KEPT_TRADES
from bot.core.state.positions import Positions
from bot.model.commands import SetPositions
from bot.model.facts import Booked, PositionsSet, TradeImported
from bot.model.trades import Holding

_DAYS_BETWEEN_PRUNINGS = 7


class Portfolio:
    """The positions that a stream of bookings, trades and positions files leads to, and their gross face."""

    def __init__(self) -> None:
        self.positions = Positions()
        self.gross = 0
        self._pruned_at: datetime | None = None

    def apply(self, fact: Booked | TradeImported | PositionsSet) -> str | None:
        """Returns the bond of a trade, and None for a positions file."""
        if isinstance(fact, PositionsSet):
            self.positions.restate(fact.holdings, fact.as_of, fact.partial)
            self.gross = sum(abs(position.face) for position in self.positions.bonds.values())
            return None
        trade, time = (fact.legs[0][0], fact.effective) if isinstance(fact, Booked) else (fact.trade, fact.trade.time)
        self._book(fact, trade.id, time)
        return trade.id

    def restated_file(self, file: PositionsSet, other: Positions) -> SetPositions:
        """Returns a recorded positions file as it would have read had the desk made the trades of `other` instead."""
        listed = {holding.id: holding for holding in file.holdings}
        if not file.partial:
            listed = {bond: Holding(bond, 0) for bond in (*other.bonds, *self.positions.bonds)} | listed
        holdings = []
        for bond, holding in listed.items():
            more = _face_at(other, bond, file.as_of) - _face_at(self.positions, bond, file.as_of)
            available = None if holding.available is None else holding.available + more
            holdings.append(replace(holding, face=holding.face + more, available=available))
        return SetPositions(tuple(holdings), file.as_of, file.partial, "recorded")

    def _book(self, fact: Booked | TradeImported, bond: str, time: datetime) -> None:
        before = self.positions.face(bond)
        self.positions.book(fact)
        self.gross += abs(self.positions.face(bond)) - abs(before)
        if self._pruned_at is None or (time - self._pruned_at).days >= _DAYS_BETWEEN_PRUNINGS:
            self._pruned_at = time
            self.positions.forget_before(time - KEPT_TRADES)


def _face_at(positions: Positions, bond: str, time: datetime) -> int:
    return position.face - position.since(time) if (position := positions.bonds.get(bond)) else 0
