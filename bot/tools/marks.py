"""`rfobot marks accept`, and the tests by which an import holds back a mark that is not to be believed."""

from collections.abc import Sequence
from datetime import UTC, datetime

from bot.bonds.calendar import day_of, settlement
from bot.bonds.pricing import years_between
from bot.bonds.terms import Bond
from bot.config.settings import Settings
from bot.model.errors import Failure
from bot.model.reasons import Reason, Refusal
from bot.model.reference import Listing, Mark, Reference
from bot.store.opening import open_reference
from bot.store.reference.marks import CurveTest, JumpTest
from bot.valuation.marks import MarkPricer

_ROUGH_DURATION = 10
"""The duration in years that is assumed for a bond without terms, and the most for one that cannot be priced."""


def jump_check(reference: Reference, batch: int, settings: Settings) -> JumpTest | None:
    """Returns the test of `max_mark_jump`, or None if that limit is set for no product."""
    pricer, general = MarkPricer(reference, batch, settings), settings.limits.max_mark_jump
    limits = {product: own.max_mark_jump for product, own in settings.limits.by_product.items()}

    def jumped(bond: Bond | None, old: Mark, new: Mark) -> bool:
        limit = limits[bond.product] if bond else general
        return limit is not None and _jump_points(pricer, bond, old, new) > limit

    return None if general is None and set(limits.values()) == {None} else jumped


def curve_check(reference: Reference, batch: int, settings: Settings) -> CurveTest | None:
    """Returns the test of a Treasury's mark against its curve, or None if no such curve is loaded."""
    links = settings.fair_value.treasury, settings.fair_value.tips
    has_curve = any(reference.curves(link.curve, batch) for link in links)
    return MarkPricer(reference, batch, settings).is_off_curve if has_curve else None


def off_curve_marks(pricer: MarkPricer, listing: Listing) -> list[Mark]:
    """Returns the marks in force that an import would have held back, had it had the curve and the bond's terms."""
    return [mark for mark in listing.marks if pricer.is_off_curve(listing.bond, mark)]


def _jump_points(pricer: MarkPricer, bond: Bond | None, old: Mark, new: Mark) -> float:
    """Returns the distance between two marks in points. One that cannot be measured is infinite."""
    if old.price is not None and new.price is not None:
        return float(abs(new.price - old.price))
    settle = settlement(day_of(new.as_of), bond.product if bond else None)
    if bond:
        try:
            return abs(pricer.analytics(bond, new, settle).price - pricer.analytics(bond, old, settle).price)
        except Refusal as refusal:
            if refusal.reason == Reason.NO_REFERENCE:
                raise Failure(refusal.detail) from None
    duration = min(max(years_between(settle, bond.maturity), 0), _ROUGH_DURATION) if bond else _ROUGH_DURATION
    if old.yield_ is not None and new.yield_ is not None:
        return float(abs(new.yield_ - old.yield_)) * duration
    if old.spread is not None and new.spread is not None:
        return float(abs(new.spread - old.spread)) / 100 * duration
    return float("inf")


def accept_marks(settings: Settings, identifiers: Sequence[str]) -> list[Mark]:
    """Releases the held marks of these bonds as a new batch. If one bond has none, nothing is released."""
    with open_reference(settings) as store, store.writing("", lambda: datetime.now(UTC)) as batch:
        ids = {store.id_of(identifier.strip().upper(), batch.number): identifier for identifier in identifiers}
        pricer = MarkPricer(store, batch.number - 1, settings)
        listings = filter(None, store.find_all(list(ids), batch.number - 1))
        accepted = batch.accept_marks(ids, [mark for each in listings for mark in off_curve_marks(pricer, each)])
        if without := ids.keys() - {mark.id for mark in accepted}:
            names = ", ".join(ids[bond_id] for bond_id in sorted(without))
            raise Failure(f"No mark is held back for {names}, so nothing was accepted. See: rfobot bond ID")
    return accepted
