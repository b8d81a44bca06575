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
    """An adjustment that is filed under one of a bond's terms."""

    adjustment: Adjustment
    rest: When | None
    """Its conditions, if it has more than the one under which it is filed."""
    mark: Mark | None
    """An override, in the form of a mark that was made when it was given."""


class Candidates(Struct, frozen=True, gc=False):
    """The adjustments that may bear on one bond, oldest first."""

    override: Mark | None = None
    blocks: tuple[Candidate, ...] = ()
    widenings: tuple[Candidate, ...] = ()


_NO_CANDIDATES = Candidates()


class AdjustmentIndex:
    """The adjustments in force, filed by the bonds that they name. A change of them needs a new index."""

    def __init__(self, adjustments: Mapping[int, Adjustment]) -> None:
        self.adjustments = adjustments
        self._filed: dict[str, dict[str, list[Candidate]]] = {}
        self._for_all: list[Candidate] = []
        self._found: dict[str, tuple[Bond, Candidates]] = {}
        for adjustment in adjustments.values():
            when = When.model_validate(adjustment.when)
            key = next((key for key in _KEYS if key in adjustment.when), None)
            mark = mark_of(adjustment) if adjustment.kind == "price" else None
            candidate = Candidate(adjustment, when if adjustment.when.keys() - {key} else None, mark)
            if key is None:
                self._for_all.append(candidate)
            for value in set(getattr(when, key)) if key else ():
                self._filed.setdefault(str(key), {}).setdefault(value, []).append(candidate)

    def candidates(self, bond: Bond) -> Candidates:
        if (known := self._found.get(bond.id)) is None or known[0] is not bond:
            if len(self._found) > _CACHED_BONDS:
                self._found = {}
            known = self._found[bond.id] = bond, self._look_up(bond)
        return known[1]

    def _look_up(self, bond: Bond) -> Candidates:
        found = self._for_all
        for key, filed in self._filed.items():
            for text in (bond.id, bond.cusip or bond.id[2:11], bond.figi) if key == "id" else (getattr(bond, key),):
                if text and (more := filed.get(folded(text))):
                    found = found + more
        if not found:
            return _NO_CANDIDATES
        override, blocks, widenings = None, list[Candidate](), list[Candidate]()
        for _, each in sorted({each.adjustment.number: each for each in found}.items()):
            if each.mark:
                override = each.mark
            else:
                (blocks if each.adjustment.kind == "block" else widenings).append(each)
        return Candidates(override, tuple(blocks), tuple(widenings))


def mark_of(adjustment: Adjustment) -> Mark:
    """Returns the mark that an override stands for."""
    assert adjustment.since is not None
    price, yield_ = (None if each is None else Decimal(str(each)) for each in (adjustment.price, adjustment.yield_))
    return Mark(adjustment.when["id"][0], adjustment.since, price, yield_, source=adjustment.name, accepted=True)
