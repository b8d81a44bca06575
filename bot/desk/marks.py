"""What a mark comes to in points, whether it has jumped too far, and accepting one that has."""

from collections.abc import Sequence
from datetime import UTC, date, datetime

from bot.bonds.calendar import day_of, settlement
from bot.bonds.pricing import Analytics, Pricing, Unpriceable, years_between
from bot.bonds.terms import Bond
from bot.core.rates import curve_of
from bot.desk.stores import open_reference
from bot.model.errors import Failure
from bot.model.reference import Mark
from bot.model.settings import Settings
from bot.store.reference import ReferenceStore
from bot.store.reference_marks import Jumped

_ROUGH_DURATION = 10
"""For a bond whose terms we do not have yet."""


class MarkPricer:
    """Marks as they were when made. Rolling them to today, and with the market, is the core's work."""

    def __init__(self, store: ReferenceStore, batch: int, settings: Settings) -> None:
        self._store, self._batch, self._settings = store, batch, settings

    def analytics(self, bond: Bond, mark: Mark, settle: date) -> Analytics:
        pricing = Pricing(bond, settle)
        if mark.price is not None:
            return pricing.at_price(float(mark.price))
        if mark.spread is None:
            return pricing.at_yield(float(mark.yield_ or 0))
        return pricing.at_yield(self._base(bond, mark, settle) + float(mark.spread) / 100)

    def jump_check(self) -> Jumped | None:
        """None if no limit is set."""
        general = self._settings.limits.max_mark_jump
        limits = {product: own.max_mark_jump for product, own in self._settings.limits.by_product.items()}

        def jumped(bond: Bond | None, old: Mark, new: Mark) -> bool:
            limit = limits[bond.product] if bond else general
            return limit is not None and self._move(bond, old, new) > limit

        return None if general is None and set(limits.values()) == {None} else jumped

    def _move(self, bond: Bond | None, old: Mark, new: Mark) -> float:
        """In points. One that cannot be measured counts as too far."""
        if old.price is not None and new.price is not None:
            return float(abs(new.price - old.price))
        settle = settlement(day_of(new.as_of))
        if bond:
            try:
                return abs(self.analytics(bond, new, settle).price - self.analytics(bond, old, settle).price)
            except Unpriceable:
                pass
        duration = min(max(years_between(settle, bond.maturity), 0), _ROUGH_DURATION) if bond else _ROUGH_DURATION
        if old.yield_ is not None and new.yield_ is not None:
            return float(abs(new.yield_ - old.yield_)) * duration
        if old.spread is not None and new.spread is not None:
            return float(abs(new.spread - old.spread)) / 100 * duration
        return float("inf")

    def _base(self, bond: Bond, mark: Mark, settle: date) -> float:
        if mark.benchmark:
            benchmark = self._store.find(mark.benchmark, self._batch)
            if not (benchmark and benchmark.marks and not benchmark.marks[0].benchmark):
                raise Unpriceable(f"its benchmark {mark.benchmark} has no mark of its own")
            return self.analytics(benchmark.bond, benchmark.marks[0], settle).yield_
        name = mark.curve or getattr(self._settings.fair_value, bond.product).curve
        if not (curves := self._store.curves(name, self._batch)):
            raise Unpriceable(f"there is no {name} curve for the time of its spread")
        return curve_of(mark, curves).yield_at(years_between(settle, bond.maturity))


def accept_marks(settings: Settings, identifiers: Sequence[str]) -> list[Mark]:
    """All of them or none, as one more batch."""
    with open_reference(settings) as store, store.writing("", lambda: datetime.now(UTC)) as batch:
        ids = {store.id_of(identifier.strip().upper(), batch.number): identifier for identifier in identifiers}
        accepted = batch.accept_marks(ids)
        if without := ids.keys() - {mark.id for mark in accepted}:
            names = ", ".join(ids[bond_id] for bond_id in sorted(without))
            raise Failure(f"No mark is held back for {names}, so nothing was accepted. See: rfobot bond ID")
    return accepted
