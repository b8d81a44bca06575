"""`rfobot estimate`, and the fit that follows an import."""

from collections import Counter
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from random import Random
from typing import get_args

from msgspec import Struct

from bot.bonds.calendar import day_of
from bot.bonds.terms import Product
from bot.config.settings import Settings
from bot.core.risk.gate import check_band
from bot.model.errors import Failure
from bot.model.reasons import Refusal
from bot.store.opening import open_reference
from bot.store.reference.stand_ins import changed_since
from bot.store.reference.store import ReferenceStore
from bot.valuation.valuer import Valuer

SAMPLE_BONDS = 10_000
"""The shares of a product's bonds are taken from a sample of this many, if it has more."""


class ProductReport(Struct):
    """One product's fit, and what can now be quoted. The fields are the JSON keys."""

    product: Product
    bonds: int
    quotable: float
    """The share of the stored bonds that have a fair value within `max_band_bp`."""
    by_basis: dict[str, float]
    passes: dict[str, float]
    used: bool = False
    problem: str | None = None
    batch: int | None = None
    marks: int | None = None
    median_error_bp: float | None = None
    mean_error_bp: float | None = None
    band_held: float | None = None

    def cells(self) -> list[object]:
        """Returns the product's row of the table that `rfobot estimate` prints."""
        fit = [self.marks, f"{self.median_error_bp} bp", f"{self.mean_error_bp} bp", f"{self.band_held or 0:.0%}"]
        return [self.product, self.bonds, *(fit if self.marks else [None] * len(fit)), f"{self.quotable:.0%}"]

    def shares(self) -> str:
        quoted, passed = (
            ", ".join(f"{name} {share:.0%}" for name, share in shares.items()) or "none"
            for shares in (self.by_basis, self.passes)
        )
        return f"{self.product.capitalize()} bonds by basis: {quoted}. Passed: {passed}."


class EstimateReport(Struct):
    """The result of `rfobot estimate`."""

    ok: bool
    bonds: int
    quotable: float
    products: list[ProductReport]
    notes: list[str]


def estimate(
    settings: Settings, force: bool, clock: Callable[[], datetime] = lambda: datetime.now(UTC)
) -> EstimateReport:
    """Fits the products that are quoted on comparables. If none is, it fits all, to show what they would give."""
    from bot.comparables.refit import refit  # numpy and scipy are slow to import.

    wanted = settings.fair_value.products_on("comparables")
    with open_reference(settings) as store:
        outcomes = {each.product: each for each in refit(store, settings, wanted or get_args(Product), clock, force)}
        if not outcomes:
            raise Failure(f"The store has no {' or '.join(wanted)} bonds. Load some with: rfobot import bonds FILE")
        reports = []
        for product in get_args(Product):
            outcome = outcomes.get(product)
            if bonds := outcome.bonds if outcome else store.ids_of_product(product):
                reports.append(report := _coverage(store, settings, product, bonds, clock()))
            if outcome:
                report.used, report.problem = outcome.problem is None, outcome.problem
            if outcome and (fit := outcome.fit):
                report.batch, report.marks, report.band_held = fit.batch or None, fit.marks, round(fit.band_held, 3)
                report.median_error_bp, report.mean_error_bp = (
                    round(fit.median_error_bp, 2),
                    round(fit.mean_error_bp, 2),
                )
    total = sum(report.bonds for report in reports)
    quotable = round(sum(report.quotable * report.bonds for report in reports) / total, 4)
    ok = any(report.used for report in reports) and not any(each.alerted for each in outcomes.values())
    advice = 'No product is quoted on comparables. To start, set estimates = ["comparables"] in [fair_value.PRODUCT].'
    return EstimateReport(ok, total, quotable, reports, [] if wanted else [advice])


def refit_after_import(
    store: ReferenceStore, settings: Settings, clock: Callable[[], datetime], of_curve: bool = False
) -> tuple[list[str], list[str]]:
    """Fits each product that is quoted on comparables and has new data. It returns the notes and the warnings.

    Estimates move with a new curve as marks do, so a curve needs a new fit only where the last one had none.
    """

    def is_due(product: Product) -> bool:
        last = store.stand_ins.fit(product, store.latest())
        if of_curve:
            has_curve = bool(store.curves(getattr(settings.fair_value, product).curve, store.latest()))
            return has_curve and not (last and last.has_curve)
        return bool(store.fetch(changed_since(product, last.batch if last else 0)))

    notes, warnings = list[str](), list[str]()
    try:
        if due := [product for product in settings.fair_value.products_on("comparables") if is_due(product)]:
            from bot.comparables.refit import refit

            for product, _, fit, problem, alerted in refit(store, settings, due, clock):
                if problem:
                    (warnings if alerted else notes).append(problem)
                elif fit:
                    error = f"misses one that is left out by {fit.median_error_bp:.1f} bp at the median"
                    notes.append(f"The new {product} fit rests on {fit.marks:,} marks, and {error}.")
    except Failure as failure:
        warnings.append(f"The file is loaded, but the comparables were not fitted. {failure} Then run: rfobot estimate")
    return notes, warnings


def _coverage(
    store: ReferenceStore, settings: Settings, product: Product, bonds: Sequence[str], now: datetime
) -> ProductReport:
    valuer = Valuer(store, store.latest(), settings, day_of(now), {})
    sample, limits = Random(0).sample(bonds, min(len(bonds), SAMPLE_BONDS)), settings.limits.by_product[product]
    by_basis, passes = Counter[str](), Counter[str]()
    for bond in sample:
        try:
            check_band(limits, fair := valuer.fair(valuer.listing(bond), now))
            by_basis[fair.basis] += 1
        except Refusal as refusal:
            passes[refusal.reason] += 1

    def shares(counts: Counter[str]) -> dict[str, float]:
        return {name: round(count / len(sample), 4) for name, count in counts.most_common()}

    return ProductReport(
        product, len(bonds), round(by_basis.total() / len(sample), 4), shares(by_basis), shares(passes)
    )
