"""Finds the adjustments that bear on an RFO, at a cost that does not grow with the number for other bonds."""

from collections.abc import Mapping
from decimal import Decimal

from msgspec import Struct

from bot.bonds.terms import Bond
from bot.config.settings import When
from bot.config.values import folded
from bot.model.adjustments import Adjustment
from bot.model.reference import Mark

_KEYS = ("id", "issuer", "state", "sector", "rating", "product")
"""The keys under which adjustments are filed. Each goes under the first that it has, which takes the fewest bonds."""
_CACHED_BONDS = 20_000


class Candidate(Struct, frozen=True, gc=False):
    """A block or a widening that is filed under one of a bond's terms."""

    adjustment: Adjustment
    rest: When | None
    """Its other conditions, if it has any."""


class Candidates(Struct, frozen=True, gc=False):
    """The adjustments that may bear on one bond, or that are filed under one value of a key."""

    override: Mark | None = None
    """An override, in the form of a mark that was made when it was given."""
    blocks: tuple[Candidate, ...] = ()
    widenings: tuple[Candidate, ...] = ()

    def plus(self, more: "Candidates") -> "Candidates":
        return Candidates(more.override or self.override, self.blocks + more.blocks, self.widenings + more.widenings)


_NONE = Candidates()


class AdjustmentIndex:
    """The adjustments in force, filed by the bonds that they name. A change of them needs a new index."""

    def __init__(self, adjustments: Mapping[int, Adjustment]) -> None:
        self.adjustments = adjustments
        self._filed: dict[str, dict[str, Candidates]] = {}
        self._for_all = _NONE
        self._found: dict[str, tuple[Bond, Candidates]] = {}
        for adjustment in adjustments.values():
            key = next((key for key in _KEYS if key in adjustment.when), None)
            alone = _alone(adjustment, {name: value for name, value in adjustment.when.items() if name != key})
            if key is None:
                self._for_all = self._for_all.plus(alone)
                continue
            filed = self._filed.setdefault(key, {})
            for value in set(adjustment.when[key] if key == "id" else map(folded, adjustment.when[key])):
                filed[value] = filed.get(value, _NONE).plus(alone)
        self._by_id = self._filed.pop("id", {})

    def candidates(self, bond: Bond) -> Candidates:
        if (known := self._found.get(bond.id)) is not None and known[0] is bond:
            return known[1]
        # A bond that was known by its FIGI alone keeps its adjustments when it gets an ISIN.
        own, found = self._by_id.get(bond.id), self._for_all
        if bond.figi and bond.figi != bond.id and (earlier := self._by_id.get(bond.figi)):
            found = found.plus(earlier)
        if own:
            found = found.plus(own)
        for key, filed in self._filed.items():
            if (text := getattr(bond, key)) and (more := filed.get(folded(text))):
                found = found.plus(more)
        if len(self._found) > _CACHED_BONDS:
            self._found = {}
        self._found[bond.id] = bond, found
        return found


def _alone(adjustment: Adjustment, rest: dict[str, object]) -> Candidates:
    if adjustment.kind == "price":
        return Candidates(mark_of(adjustment))
    candidate = Candidate(adjustment, When.model_validate(rest) if rest else None)
    return Candidates(blocks=(candidate,)) if adjustment.kind == "block" else Candidates(widenings=(candidate,))


def mark_of(adjustment: Adjustment) -> Mark:
    """Returns the mark that an override stands for."""
    assert adjustment.since is not None
    price, yield_ = (None if each is None else Decimal(str(each)) for each in (adjustment.price, adjustment.yield_))
    return Mark(adjustment.when["id"][0], adjustment.since, price, yield_, source=adjustment.name, accepted=True)
