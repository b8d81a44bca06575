"""What we hold: the last positions file, and every trade since."""

from collections.abc import Container, Iterable
from datetime import datetime
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from bot.model.facts import Booked, TradeImported
from bot.model.trades import Holding, PositionChange


class Position(Struct):
    """Our position in one bond: a line of a positions file as its base, and the trades on top of that."""

    base: Holding
    as_of: datetime | None
    """The time of `base`, which already includes the moves up to then."""
    moves: list[PositionChange] = []
    face: int = 0
    base_acquired: datetime | None = None
    """When the face in `base` was acquired, on average."""
    unfolded: tuple[Holding, datetime | None] | None = None
    """What `base` and `base_acquired` were before any move was folded into them."""

    @property
    def available(self) -> int:
        """The face that may be sold."""
        return self.face if self.base.available is None else self.base.available + self.face - self.base.face

    @property
    def cost(self) -> Decimal | None:
        """The average price of what is held, if it is known."""
        # A trade's moves are netted, so that a bust leaves no trace and a correction takes the place of its fill.
        trades: dict[str, dict[Decimal, int]] = {}
        for move in filter(self.counts, self.moves):
            faces = trades.setdefault(move.trade_id, {})
            faces[move.price] = faces.get(move.price, 0) + move.face
        held, cost = self.base.face, self.base.price
        for price, face in (leg for faces in trades.values() for leg in faces.items()):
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

    def unfold(self, recalled: Iterable[PositionChange]) -> None:
        """Takes the folded moves out of the base again, so that amending one of them gives the right cost and age."""
        base, acquired = self.unfolded or (self.base, self.base_acquired)
        kept = set(self.moves)
        folded = [move for move in recalled if self.counts(move) and move not in kept]
        if base.face + sum(move.face for move in folded) == self.base.face:  # Otherwise some of them are missing.
            self.base, self.base_acquired, self.unfolded = base, acquired, None
            self.moves = folded + self.moves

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
        for bond, move in moves_of(fact):
            position = self._position(bond)
            position.moves.append(move)
            if position.counts(move):
                position.face += move.face

    def unfold(self, bond: str, recalled: Iterable[PositionChange]) -> None:
        self._position(bond).unfold(recalled)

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
            position.base, position.as_of, position.unfolded = holding, as_of, None
            if (face := holding.face + position.since(as_of)) != position.face:
                position.face = face
                changed.append(bond)
        if not partial:
            self.as_of = as_of
        return changed

    def forget_before(self, cutoff: datetime, in_ledger: Container[str] = ()) -> None:
        """Folds the moves from before the cutoff into the bases, and drops the positions that are empty.

        A trade that has been amended since is not folded yet, and neither are the trades after it. The same goes for
        a trade whose ID is `in_ledger`, since amending that one recalls nothing.
        """
        for bond, position in list(self.bonds.items()):
            recent = {move.trade_id for move in position.moves if move.time >= cutoff or move.trade_id in in_ledger}
            until = min([cutoff, *(move.time for move in position.moves if move.trade_id in recent)])
            if old := [move for move in position.moves if move.time < until]:
                position.unfolded = position.unfolded or (position.base, position.base_acquired)
                latest = max(move.time for move in old)
                self.horizon = max(latest, self.horizon or latest)
                then = Position(position.base, position.as_of, old)
                then.face = position.base.face + sum(move.face for move in old if position.counts(move))
                available = None if position.base.available is None else then.available
                position.base_acquired = position.acquired(latest)[1]
                position.base = Holding(bond, then.face, then.cost, available)
                position.moves = [move for move in position.moves if move.time >= until]
            stated = position.unfolded and position.unfolded[0].face  # A late bust may bring that face back.
            if not (position.moves or position.face or position.available or stated) and position.as_of == self.as_of:
                del self.bonds[bond]

    def _is_newer(self, bond: str, as_of: datetime) -> bool:
        position = self.bonds.get(bond)
        return position is not None and position.as_of is not None and position.as_of > as_of

    def _position(self, bond: str) -> Position:
        if bond not in self.bonds:
            self.bonds[bond] = Position(Holding(bond, 0), self.as_of)
        return self.bonds[bond]


def moves_of(fact: Booked | TradeImported) -> list[tuple[str, PositionChange]]:
    """Returns what a booking or a trade done elsewhere does to our positions, each move with the ID of its bond."""
    legs, time = (fact.legs, fact.effective) if isinstance(fact, Booked) else ([(fact.trade, 1)], fact.trade.time)
    return [(each.id, PositionChange(time, each.trade_id, sign * each.signed_face, each.price)) for each, sign in legs]


def _acquired_after(held: int, acquired: datetime | None, face: int, time: datetime) -> datetime | None:
    """Returns the average time of acquisition after a trade. As with the cost, one that reduces leaves it as it is."""
    if acquired is None or held * (held + face) <= 0:
        return time if held + face else None
    return acquired + (time - acquired) * (face / (held + face)) if held * face > 0 else acquired
