"""The desk's positions as a stream of facts leaves them."""

from collections.abc import Iterator
from datetime import datetime

from msgspec.structs import replace

from bot.core.apply.process import KEPT_TRADES
from bot.core.state.positions import PositionChange, Positions
from bot.model.commands import SetPositions
from bot.model.facts import Booked, PositionsSet, TradeImported
from bot.model.trades import Holding, Trade


class Portfolio:
    def __init__(self) -> None:
        self.positions = Positions()
        self.gross = 0
        self._swept: datetime | None = None

    def apply(self, fact: Booked | TradeImported | PositionsSet) -> None:
        if isinstance(fact, PositionsSet):
            self.positions.restate(fact.holdings, fact.as_of, fact.partial)
            self.gross = sum(abs(position.face) for position in self.positions.bonds.values())
        elif isinstance(fact, TradeImported):
            self._move(fact.trade, 1, fact.trade.time)
        else:
            for trade, sign in ((fact.replaces, -1), (fact.trade, 1)):
                if trade:
                    self._move(trade, sign, fact.effective)

    def restating(self, file: PositionsSet, other: Positions) -> SetPositions:
        """The file as it would have read had the desk made the trades of `other` in place of ours."""
        listed = {holding.id: holding for holding in file.holdings}
        if not file.partial:
            listed = {bond: Holding(bond, 0) for bond in (*other.bonds, *self.positions.bonds)} | listed
        return SetPositions(tuple(self._shifted(listed, file.as_of, other)), file.as_of, file.partial, "recorded")

    def _shifted(self, listed: dict[str, Holding], as_of: datetime, other: Positions) -> Iterator[Holding]:
        for bond, holding in listed.items():
            more = _face_at(other, bond, as_of) - _face_at(self.positions, bond, as_of)
            available = None if holding.available is None else holding.available + more
            yield replace(holding, face=holding.face + more, available=available)

    def _move(self, trade: Trade, sign: int, time: datetime) -> None:
        self.gross -= abs(self.positions.face(trade.id))
        self.positions.move(trade.id, PositionChange(time, trade.trade_id, sign * trade.signed_face, trade.price))
        self.gross += abs(self.positions.face(trade.id))
        if self._swept is None or (time - self._swept).days > 0:
            self._swept = time
            self.positions.forget_before(time - KEPT_TRADES)


def _face_at(positions: Positions, bond: str, time: datetime) -> int:
    return position.face - position.since(time) if (position := positions.bonds.get(bond)) else 0
