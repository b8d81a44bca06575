"""What we hold: the last positions file, and every trade since."""

from collections.abc import Iterable
from datetime import datetime
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from bot.model.facts import Booked, TradeImported
from bot.model.trades import Holding


class PositionChange(Struct, frozen=True, array_like=True):
    """What one trade, or the undoing of one, did to a position."""

    time: datetime
    trade_id: str
    face: int
    """The face bought, or negative for face sold."""
    price: Decimal


class Position(Struct):
    """Our position in one bond: a line of a positions file as its base, and the trades on top of that."""

    base: Holding
    as_of: datetime | None
    """The time of `base`, which already includes the moves up to then."""
    moves: list[PositionChange] = []
    face: int = 0
    base_acquired: datetime | None = None
    """When the face in `base` was acquired, on average."""

    @property
    def available(self) -> int:
        """The face that may be sold."""
        return self.face if self.base.available is None else self.base.available + self.face - self.base.face

    @property
    def cost(self) -> Decimal | None:
        """The average price of what is held, if it is known."""
        trades: dict[tuple[str, Decimal], int] = {}  # Moves are netted, so that a bust leaves no trace.
        for move in filter(self.counts, self.moves):
            trades[move.trade_id, move.price] = trades.get((move.trade_id, move.price), 0) + move.face
        held, cost = self.base.face, self.base.price
        for (_, price), face in trades.items():
            if held * (held + face) <= 0:
                cost = price
            elif held * face > 0 and cost is not None:
                cost = round((cost * held + price * face) / (held + face), 6)
            held += face
        return cost if held else None

    def acquired(self, up_to: datetime | None = None) -> tuple[int, datetime | None]:
        """Returns the face held at a time, or now, and when that face was acquired on average."""
        trades: dict[str, tuple[datetime, int]] = {}
        for move in self.moves:
            if self.counts(move) and (up_to is None or move.time <= up_to):
                time, face = trades.get(move.trade_id, (move.time, 0))
                trades[move.trade_id] = time, face + move.face
        held, acquired = self.base.face, self.base_acquired
        for time, face in sorted(trades.values()):
            held, acquired = held + face, _acquired_after(held, acquired, face, time)
        return held, acquired

    def folded(self) -> "Position":
        """Returns a position of the same face, cost and age that has no moves."""
        held, acquired = self.acquired()
        return Position(Holding(self.base.id, held, self.cost), self.as_of, [], held, acquired)

    def is_separable_at(self, count: int) -> bool:
        """Whether the moves from `count` on are of other and later trades, so that those before can be folded."""
        later = self.moves[count:]
        first, trades = min(move.time for move in later), {move.trade_id for move in later}
        return all(move.time < first and move.trade_id not in trades for move in self.moves[:count])

    def counts(self, move: PositionChange) -> bool:
        """Whether a move is later than the base, and so is not included in it."""
        return self.as_of is None or move.time > self.as_of

    def since(self, time: datetime) -> int:
        """Returns the net face bought after the given time."""
        return sum(move.face for move in self.moves if move.time > time) if self.moves else 0


class Positions(Struct):
    """Our positions in all bonds, by the ID of the bond."""

    bonds: dict[str, Position] = {}
    as_of: datetime | None = None
    """The time of the last file that gave all our positions."""
    horizon: datetime | None = None
    """Moves up to this time are folded into the bases."""

    def face(self, bond: str) -> int:
        return position.face if (position := self.bonds.get(bond)) else 0

    def available(self, bond: str) -> int:
        return position.available if (position := self.bonds.get(bond)) else 0

    def book(self, fact: Booked | TradeImported) -> None:
        """Moves the position by a fill, a correction, a bust or a trade done elsewhere."""
        legs, time = (fact.legs, fact.effective) if isinstance(fact, Booked) else ([(fact.trade, 1)], fact.trade.time)
        for trade, sign in legs:
            position = self._position(trade.id)
            position.moves.append(move := PositionChange(time, trade.trade_id, sign * trade.signed_face, trade.price))
            if position.counts(move):
                position.face += move.face

    def with_our_cost(self, holding: Holding, as_of: datetime) -> Holding:
        """Gives a line with no price our own average cost at the file's time, unless we were on the other side."""
        if holding.price is not None or (position := self.bonds.get(holding.id)) is None:
            return holding
        if (position.face - position.since(as_of)) * holding.face <= 0:
            return holding
        then = replace(position, moves=[move for move in position.moves if move.time <= as_of])
        return replace(holding, price=then.cost)

    def restated(self, holdings: Iterable[Holding], as_of: datetime, partial: bool) -> dict[str, Holding]:
        """Returns the bases that a positions file would set. A bond stays as it is if a later file gave it."""
        listed = {} if partial else {bond: Holding(bond, 0) for bond in self.bonds}
        listed.update((holding.id, holding) for holding in holdings)
        return {bond: holding for bond, holding in listed.items() if not self._is_newer(bond, as_of)}

    def restate(self, holdings: Iterable[Holding], as_of: datetime, partial: bool) -> list[str]:
        """Takes a positions file, and returns the bonds whose face it changes. Later trades count on top of it."""
        changed = []
        for bond, holding in self.restated(holdings, as_of, partial).items():
            position = self._position(bond)
            # A file says nothing of age, so what we already had keeps its age, and the rest is as old as the file.
            held, acquired = (
                position.acquired(as_of) if position.moves else (position.base.face, position.base_acquired)
            )
            position.base_acquired = _acquired_after(held, acquired, holding.face - held, as_of)
            position.base, position.as_of = holding, as_of
            if (face := holding.face + position.since(as_of)) != position.face:
                position.face = face
                changed.append(bond)
        if not partial:
            self.as_of = as_of
        return changed

    def forget_before(self, cutoff: datetime) -> None:
        """Folds the moves from before the cutoff into the bases, and drops the positions that are empty."""
        for bond, position in list(self.bonds.items()):
            if old := [move for move in position.moves if move.time < cutoff]:
                latest = max(move.time for move in old)
                self.horizon = max(latest, self.horizon or latest)
                then = Position(position.base, position.as_of, old)
                then.face = position.base.face + sum(move.face for move in old if position.counts(move))
                available = None if position.base.available is None else then.available
                position.base_acquired = position.acquired(latest)[1]
                position.base = Holding(bond, then.face, then.cost, available)
                position.moves = [move for move in position.moves if move.time >= cutoff]
            if not (position.moves or position.face or position.available) and position.as_of == self.as_of:
                del self.bonds[bond]

    def _is_newer(self, bond: str, as_of: datetime) -> bool:
        position = self.bonds.get(bond)
        return position is not None and position.as_of is not None and position.as_of > as_of

    def _position(self, bond: str) -> Position:
        if bond not in self.bonds:
            self.bonds[bond] = Position(Holding(bond, 0), self.as_of)
        return self.bonds[bond]


def _acquired_after(held: int, acquired: datetime | None, face: int, time: datetime) -> datetime | None:
    """Returns the average time of acquisition after a trade. As with the cost, one that reduces leaves it as it is."""
    if acquired is None or held * (held + face) <= 0:
        return time if held + face else None
    return acquired + (time - acquired) * (face / (held + face)) if held * face > 0 else acquired
