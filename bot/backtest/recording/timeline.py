"""Reference data as it stood at each moment of a recording, so that no decision sees ahead.

A mark or a curve that the trading bot took up while it was still fresh counts from that moment, as it did
live. Any other is history, loaded after the fact, and counts from its own `as_of`.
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

from bot.bonds.calendar import NEW_YORK, day_of, previous_business_day
from bot.bonds.curve import Curve
from bot.bonds.terms import Bond
from bot.model.reference import Listing, Mark, Restriction, name_key
from bot.store.reference.restricted import RestrictedList
from bot.store.reference.versions import BondVersions, MarkVersion

T = TypeVar("T")

CACHED_STEPS = 250_000


@dataclass(frozen=True)
class ReferenceArchive:
    """Each version comes with its batch."""

    bond: Callable[[str], BondVersions | None]
    curves: list[tuple[int, Curve]]
    restrictions: list[tuple[int, list[Restriction]]]
    learned: dict[int, float]
    adopted: dict[int, float]


class Steps(NamedTuple, Generic[T]):
    """Each value holds from its time until the next."""

    times: list[float]
    values: list[T]


class Standing(NamedTuple):
    source: str | None
    mark: Mark | None
    held: bool
    late: bool
    """The mark had not been loaded yet."""


class Versions(NamedTuple):
    terms: Steps[Bond]
    terms_adopted: bool
    sources: list[Steps[Standing]]


class Timeline:
    """A `Reference` that answers as of `now`. The batch that it is asked about is only a cache key."""

    def __init__(self, archive: ReferenceArchive, as_adopted: bool) -> None:
        """Without `as_adopted`, all is history: for RFOs that another engine heard, and for valuations."""
        self.now = -inf
        self.next_change = inf
        """When an answer that it has given since `renew` stops being true."""
        self._archive = archive
        self._adopted = archive.adopted if as_adopted else {}
        self._bonds: dict[str, Versions | None] = {}
        self._cached_steps = 0
        self._late_bonds: set[str] = set()
        self._curves: dict[str, tuple[list[Curve], deque[tuple[float, Curve, float]]]] = {}
        self._curve_known: dict[str, float] = {}
        lists = archive.restrictions
        self._restricted = Steps([self._known(batch) for batch, _ in lists], [entries for _, entries in lists])
        self._restricted_list = lru_cache(1)(lambda index: RestrictedList(self._restricted.values[index]))

    def renew(self) -> None:
        self.next_change, self._late_bonds = inf, set()

    def is_late(self, bond: Bond, curve: str) -> bool:
        """Whether its value just now rests on data that was loaded later."""
        return bond.id in self._late_bonds or self._curve_known.get(name_key(curve), -inf) > self.now

    def find(self, identifier: str, batch: int) -> Listing | None:
        if (versions := self._versions(identifier)) is None:
            return None
        stand = [steps.values[index] for steps in versions.sources if (index := self._index(steps)) >= 0]
        late, index = any(each.late for each in stand), self._index(versions.terms)
        if index < 0 and versions.terms_adopted and not late:
            return None
        bond = versions.terms.values[max(index, 0)]  # Terms have no date, so the first stand for all earlier time.
        if late or index < 0:
            self._late_bonds.add(bond.id)
        marks = [each.mark for each in stand if each.mark]
        marks.sort(key=lambda mark: (mark.as_of, mark.source or ""), reverse=True)
        restricted = (index := self._index(self._restricted)) >= 0 and self._restricted_list(index).covers(bond)
        return Listing(bond, tuple(marks), tuple(each.source for each in stand if each.held), restricted)

    def curves(self, name: str, batch: int) -> Sequence[Curve]:
        if (name := name_key(name)) not in self._curves:
            own = [(number, curve) for number, curve in self._archive.curves if name_key(curve.name) == name]
            coming = [(self._counts_from(number, curve.as_of), curve, self._known(number)) for number, curve in own]
            self._curves[name] = [], deque(sorted(coming, key=itemgetter(0)))
        known, coming_curves = self._curves[name]
        while coming_curves and coming_curves[0][0] <= self.now:
            _, curve, known_from = coming_curves.popleft()
            index = bisect_left(known, curve.as_of, key=attrgetter("as_of"))
            replaces = index < len(known) and known[index].as_of == curve.as_of
            if replaces and self._curve_known[name] <= self.now < known_from:
                continue  # A later revision does not displace the curve that we had.
            known[index : index + replaces] = [curve]
            if curve is known[-1]:
                self._curve_known[name] = known_from
        if coming_curves:
            self.next_change = min(self.next_change, coming_curves[0][0])
        return known

    def _index(self, steps: Steps[T]) -> int:
        index = bisect_right(steps.times, self.now)
        if index < len(steps.times) and steps.times[index] < self.next_change:
            self.next_change = steps.times[index]
        return index - 1

    def _versions(self, identifier: str) -> Versions | None:
        if identifier not in self._bonds:
            if self._cached_steps > CACHED_STEPS:
                self._bonds, self._cached_steps = {}, 0
            versions = None
            if past := self._archive.bond(identifier):
                terms = Steps([self._known(batch) for batch, _ in past.terms], [bond for _, bond in past.terms])
                versions = Versions(terms, past.terms[0][0] in self._adopted, list(map(self._steps, past.sources)))
            self._bonds[identifier] = versions
            self._cached_steps += 4 + sum(map(len, past.sources if past else ()))
        return self._bonds[identifier]

    def _steps(self, links: list[MarkVersion]) -> Steps[Standing]:
        marks = {link.number: link.mark for link in links}
        arrivals = [(self._known(link.batch), False, link) for link in links]
        arrivals += [
            (counts_from, True, link)
            for known, _, link in arrivals
            if (counts_from := self._counts_from(link.batch, link.mark.as_of)) < known
        ]
        steps, standing, held, history = Steps[Standing]([], []), None, False, None
        doubted, held_in_history = _never_accepted(links), False
        for moment, is_history, link in sorted(arrivals, key=itemgetter(0)):
            if is_history:
                held_in_history = link.number in doubted
                history = history if held_in_history else link.mark
            else:
                standing, held, held_in_history = marks.get(link.standing), link.held is not None, False
            late = history is not None and (standing is None or history.as_of > standing.as_of)
            steps.times.append(moment)
            steps.values.append(
                Standing(link.mark.source, history if late else standing, held or held_in_history, late)
            )
        return steps

    def _known(self, batch: int) -> float:
        return self._adopted.get(batch) or self._archive.learned[batch]

    def _counts_from(self, batch: int, as_of: datetime) -> float:
        moment, adopted = as_of.timestamp(), self._adopted.get(batch)
        return adopted if adopted and moment >= _fresh_from(adopted) else moment


def _never_accepted(links: list[MarkVersion]) -> set[int]:
    """Of the marks that were held back. To accept the newest of a hold is to accept the jump that began it."""
    doubted, hold = set[int](), list[MarkVersion]()
    for link in links:
        if link.held == link.number:
            hold.append(link)
        elif link.held is None and hold:
            doubted.update(each.number for each in hold if link.mark != hold[-1].mark)
            hold = []
    return doubted | {each.number for each in hold}


def day_at(moment: float) -> date:
    return day_of(datetime.fromtimestamp(moment, UTC))


def start_of(day: date) -> float:
    return datetime.combine(day, time(), NEW_YORK).timestamp()


@lru_cache(maxsize=4096)
def _fresh_from(moment: float) -> float:
    return start_of(previous_business_day(day_at(moment)))
