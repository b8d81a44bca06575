"""Our positions at a past moment, and each change to them since.

Changes count in the order in which they happened, and not the one in which we heard of them. So a trade that was loaded
late counts from its own time, and a positions file from the time at which it was true.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import takewhile
from typing import NamedTuple, cast

from bot.audit.day_summary import BEYOND_ANY_ROW
from bot.audit.portfolio import EARLIEST_BOOKING
from bot.engine.follower import TrailFollower
from bot.model.facts import Booked, PositionsSet, TradeImported
from bot.model.trades import Trade
from bot.store.trail.search import row_before
from bot.store.trail.store import TrailStore

PositionFact = Booked | TradeImported | PositionsSet
KINDS = ("booked", "entered", "positions_set")
"""The kinds of row that change positions."""


class Change(NamedTuple):
    """One change in the position in one bond."""

    time: datetime
    bond: str
    face: int
    """The face added, or negative for face taken away."""
    fact: PositionFact
    trade: Trade | None = None
    """The trade that is made or undone. It is None if a positions file made the change."""

    @property
    def undoes(self) -> bool:
        """Whether the change takes a trade back, as a bust does, and a correction before it books the trade anew."""
        return self.trade is not None and self.face != self.trade.signed_face


class PositionHistory(NamedTuple):
    """The face that we held of each bond just before a moment, and all the changes from then on, in order of time."""

    opening: dict[str, int]
    changes: list[Change]


def position_history(trail: TrailStore, since: datetime | None) -> PositionHistory:
    """Reads the positions from a moment on, or from the very start. It reads as little of the trail as it can."""
    if since is None:
        return PositionHistory({}, list(_changes(_facts(trail, 0))))
    follower = TrailFollower(trail)
    follower.catch_up()
    facts = _facts(trail, row_before(trail, since - EARLIEST_BOOKING), follower.row)
    recent = [fact for fact in facts if time_of(fact) >= since]
    if any(isinstance(fact, PositionsSet) for fact in recent):
        return _from_the_last_file(trail, since)
    # With no positions file since then, undoing the later trades leads back from today's positions.
    faces = Counter({bond: position.face for bond, position in follower.state.positions.bonds.items()})
    changes = list(_changes(recent))
    for change in changes:
        faces[change.bond] -= change.face
    return PositionHistory(_held(faces), changes)


def _from_the_last_file(trail: TrailStore, since: datetime) -> PositionHistory:
    """Works forward from the last file of the whole book before that moment, which overrules all earlier trades."""
    number, after = BEYOND_ANY_ROW, 0
    while row := trail.last("positions_set", number):
        file, number = cast(PositionsSet, row.entry().record), row.number
        if not file.partial and file.as_of < since:
            after = min(row_before(trail, file.as_of - EARLIEST_BOOKING), number - 1)
            break
    faces, later = Counter[str](), []
    for change in _changes(_facts(trail, after)):
        if change.time < since:
            faces[change.bond] += change.face
        else:
            later.append(change)
    return PositionHistory(_held(faces), later)


def _facts(trail: TrailStore, after: int, last: int = BEYOND_ANY_ROW) -> list[PositionFact]:
    rows = takewhile(lambda row: row.number <= last, trail.rows(after, kinds=KINDS))
    return [cast(PositionFact, row.entry().record) for row in rows]


def _changes(facts: Iterable[PositionFact]) -> Iterator[Change]:
    """Yields the changes in order of time. A positions file includes the trades that are of its own moment."""
    faces = Counter[str]()
    for fact in sorted(facts, key=lambda fact: (time_of(fact), isinstance(fact, PositionsSet))):
        time = time_of(fact)
        if isinstance(fact, PositionsSet):
            stated = dict.fromkeys(() if fact.partial else faces, 0) | {each.id: each.face for each in fact.holdings}
            found = [
                Change(time, bond, face - faces[bond], fact) for bond, face in stated.items() if face != faces[bond]
            ]
        else:
            legs = fact.legs if isinstance(fact, Booked) else [(fact.trade, 1)]
            found = [Change(time, trade.id, sign * trade.signed_face, fact, trade) for trade, sign in legs]
        for change in found:
            faces[change.bond] += change.face
        yield from found


def time_of(fact: PositionFact) -> datetime:
    """Returns the time from which the fact counts."""
    if isinstance(fact, PositionsSet):
        return fact.as_of
    return fact.effective if isinstance(fact, Booked) else fact.trade.time


def _held(faces: Counter[str]) -> dict[str, int]:
    return {bond: face for bond, face in faces.items() if face}
