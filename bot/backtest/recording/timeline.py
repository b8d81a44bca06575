"""Reference data as it stood at each moment of a recording, so that no decision sees ahead.

A mark or a curve that the trading bot adopted while it was still fresh counts from that moment, as it did live. Any
other is backfill, loaded after the fact, and counts from its own `as_of`.
"""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from functools import lru_cache
from math import inf
from operator import attrgetter, itemgetter
from typing import Generic, NamedTuple, TypeVar

from msgspec.structs import replace

from bot.backtest.recording.desk_tables import DeskTableTimeline, StoredTables
from bot.backtest.recording.stand_ins import StandInTimeline, StoredStandIns
from bot.bonds.calendar import NEW_YORK, day_of, previous_business_day
from bot.bonds.curve import Curve
from bot.bonds.inflation import Cpi
from bot.bonds.terms import Bond
from bot.model.reference import Listing, Mark, Restriction, name_key
from bot.model.restricted import RestrictedList
from bot.store.reference.versions import BondVersions, MarkVersion

T = TypeVar("T")

MAX_CACHED_STEPS = 250_000


@dataclass(frozen=True)
class ReferenceArchive:
    """Every version of the reference data, each with the number of the import (the batch) that brought it."""

    read_at: float
    """When the store was read. What a bond is worth after that is not known yet."""
    bond: Callable[[str], BondVersions | None]
    curves: list[tuple[int, Curve]]
    restrictions: list[tuple[int, list[Restriction]]]
    learned: dict[int, float]
    """When each batch was imported."""
    adopted: dict[int, float]
    """When the trading bot first had each batch."""
    cpi: list[tuple[int, date, float]]
    """Each month's CPI, in the order that it was imported."""
    stand_ins: StoredStandIns
    desk_tables: StoredTables


class StepFunction(NamedTuple, Generic[T]):
    """A value that changes over time. Each value holds from its time until the next one's."""

    times: list[float]
    values: list[T]


class SourceState(NamedTuple):
    """The mark in force from one source, and whether a newer one is being held back."""

    source: str | None
    mark: Mark | None
    held: bool
    late: bool
    """Whether the mark is backfill that had not been loaded yet at that time."""


class BondHistory(NamedTuple):
    """A bond's terms, and the state of each source of its marks, over time."""

    terms: StepFunction[Bond]
    terms_adopted: bool
    sources: list[StepFunction[SourceState]]


class Timeline:
    """A backtest's reader of reference data, which shows only what was known at the simulated time `now`.

    It ignores the batch number that it is asked for.
    """

    def __init__(self, archive: ReferenceArchive, as_adopted: bool) -> None:
        """Without `as_adopted`, all data counts as backfill. That suits imported RFOs and valuations in hindsight."""
        self.now = -inf
        self.next_change = inf
        """The first moment at which an answer given since `renew` stops being true."""
        self._archive = archive
        self._adopted = archive.adopted if as_adopted else {}
        self._bonds: dict[str, BondHistory | None] = {}
        self._cached_steps = 0
        self._late_bonds: set[str] = set()
        self._curves: dict[str, tuple[list[Curve], deque[tuple[float, Curve, float]]]] = {}
        """For each name, the curves that count by now, and those to come with when they count and became known."""
        self._curve_known: dict[str, float] = {}
        """When the newest curve of each name became known."""
        self._restricted = self._by_batch(archive.restrictions)
        self._restricted_list = lru_cache(1)(lambda index: RestrictedList(self._restricted.values[index]))
        self.stand_ins = StandInTimeline(archive.stand_ins, self._known_from, self._has_come, backfills=not as_adopted)
        self.desk_tables = DeskTableTimeline(archive.desk_tables, lambda batch: self._has_come(self._known_from(batch)))

    def renew(self) -> None:
        """Forgets the answers given so far. The caller must drop whatever it has cached from them."""
        self.next_change, self._late_bonds = inf, set()

    def is_late(self, bond: Bond, curve: str) -> bool:
        """Returns whether the bond's present value rests on data that was loaded later."""
        return bond.id in self._late_bonds or self._curve_known.get(name_key(curve), -inf) > self.now

    def find(self, identifier: str, batch: int) -> Listing | None:
        if (history := self._bond_history(identifier)) is None:
            return None
        marks, held, late = [], [], False
        for steps in history.sources:
            if (index := self._index(steps)) >= 0:
                state = steps.values[index]
                marks += [state.mark] if state.mark else []
                held += [state.source] if state.held else []
                late |= state.late
        index = self._index(history.terms)
        if index < 0 and history.terms_adopted and not late:
            return None
        # Terms have no date of their own, so the first version applies to all earlier time.
        bond = history.terms.values[max(index, 0)]
        if late or index < 0:
            self._late_bonds.add(bond.id)
        if len(marks) > 1:
            marks.sort(key=lambda mark: (mark.as_of, mark.source or ""), reverse=True)
        restricted = (index := self._index(self._restricted)) >= 0 and self._restricted_list(index).covers(bond)
        return Listing(bond, tuple(marks), tuple(held), restricted)

    def curves(self, name: str, batch: int) -> Sequence[Curve]:
        if (name := name_key(name)) not in self._curves:
            named = [(number, curve) for number, curve in self._archive.curves if name_key(curve.name) == name]
            dated = [(self._counts_from(number, each.as_of), each, self._known_from(number)) for number, each in named]
            self._curves[name] = [], deque(sorted(dated, key=itemgetter(0)))
        known, pending = self._curves[name]
        while pending and pending[0][0] <= self.now:
            _, curve, known_from = pending.popleft()
            index = bisect_left(known, curve.as_of, key=attrgetter("as_of"))
            replaces = index < len(known) and known[index].as_of == curve.as_of
            if replaces and self._curve_known[name] <= self.now < known_from:
                continue  # A later revision does not displace the curve that we had.
            known[index : index + replaces] = [curve]
            if curve is known[-1]:
                self._curve_known[name] = known_from
        if pending:
            self.next_change = min(self.next_change, pending[0][0])
        return known

    def cpi(self, batch: int) -> Cpi:
        """Backfill counts at once, since an index ratio reads only months that had been published by its day."""
        months = {}
        for number, month, level in self._archive.cpi:
            if (known_from := self._adopted.get(number, -inf)) <= self.now:
                months[month] = level
            else:
                self.next_change = min(self.next_change, known_from)
        return months

    def _has_come(self, moment: float) -> bool:
        if self.now < moment < self.next_change:
            self.next_change = moment
        return moment <= self.now

    def _index(self, steps: StepFunction[T]) -> int:
        """Returns the index of the value in force, or -1 before the first, and notes when it will change."""
        index = bisect_right(steps.times, self.now)
        if index < len(steps.times) and steps.times[index] < self.next_change:
            self.next_change = steps.times[index]
        return index - 1

    def _bond_history(self, identifier: str) -> BondHistory | None:
        if identifier not in self._bonds:
            if self._cached_steps > MAX_CACHED_STEPS:
                self._bonds, self._cached_steps = {}, 0
            history = None
            if stored := self._archive.bond(identifier):
                sources = list(map(self._source_states, stored.sources))
                history = BondHistory(self._by_batch(stored.terms), stored.terms[0][0] in self._adopted, sources)
            self._bonds[identifier] = history
            self._cached_steps += 4 + sum(map(len, stored.sources if stored else ()))
        return self._bonds[identifier]

    def _source_states(self, versions: list[MarkVersion]) -> StepFunction[SourceState]:
        """Replays one source's marks. Each arrives when it became known, and backfill also at its own time."""
        marks = {version.number: version.mark for version in versions}
        arrivals = [(self._known_from(version.batch), False, version) for version in versions]
        arrivals += [
            (counts_from, True, version)
            for known, _, version in arrivals
            if (counts_from := self._counts_from(version.batch, version.mark.as_of)) < known
        ]
        steps, standing, held, backfilled = StepFunction[SourceState]([], []), None, False, None
        unaccepted, backfill_held = _never_accepted(versions), False
        for moment, is_backfill, version in sorted(arrivals, key=itemgetter(0)):
            if is_backfill:
                backfill_held = version.number in unaccepted
                backfilled = backfilled if backfill_held else version.mark
            else:
                standing, held, backfill_held = marks.get(version.standing), version.held is not None, False
            late = backfilled is not None and (standing is None or backfilled.as_of > standing.as_of)
            steps.times.append(moment)
            mark = backfilled if late else standing
            steps.values.append(SourceState(version.mark.source, mark, held or backfill_held, late))
        return steps

    def _by_batch(self, versions: list[tuple[int, T]]) -> StepFunction[T]:
        return StepFunction([self._known_from(batch) for batch, _ in versions], [value for _, value in versions])

    def _known_from(self, batch: int) -> float:
        return self._adopted.get(batch) or self._archive.learned[batch]

    def _counts_from(self, batch: int, as_of: datetime) -> float:
        moment, adopted = as_of.timestamp(), self._adopted.get(batch)
        return adopted if adopted and moment >= _fresh_from(adopted) else moment


def _never_accepted(versions: list[MarkVersion]) -> set[int]:
    """Returns the numbers of the marks that were held back and never accepted.

    Accepting the newest of a run of held marks accepts the whole run, since it accepts the jump that began it.
    """
    unaccepted, held_run = set[int](), list[MarkVersion]()
    for version in versions:
        if version.held == version.number:
            held_run.append(version)
        elif version.held is None and held_run:
            if replace(version.mark, accepted=False) != held_run[-1].mark:
                unaccepted.update(each.number for each in held_run)
            held_run = []
    return unaccepted | {each.number for each in held_run}


def day_at(moment: float) -> date:
    """Returns the date in New York at a time in seconds since 1970."""
    return day_of(datetime.fromtimestamp(moment, UTC))


def start_of(day: date) -> float:
    """Returns the midnight in New York that begins a day, in seconds since 1970."""
    return datetime.combine(day, time(), NEW_YORK).timestamp()


@lru_cache(maxsize=4096)
def _fresh_from(moment: float) -> float:
    """Returns the earliest `as_of` that is still fresh at `moment`."""
    return start_of(previous_business_day(day_at(moment)))
