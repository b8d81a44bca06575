"""Fitting the comparables, and storing each product's fit as a batch unless it has failed or is much worse."""

from collections.abc import Callable, Collection, Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from bot.bonds.terms import Product
from bot.comparables.fitting import ProductFit, TooFewMarks
from bot.comparables.gathering import MarkReader, Universe
from bot.comparables.spread_model import MIN_MARKS
from bot.config.settings import Settings
from bot.model.errors import Failure
from bot.model.estimates import Fit
from bot.model.reasons import Refusal
from bot.store.reference.store import ReferenceStore
from bot.store.reference.versions import ReferenceVersions

COMPARED_FOR = timedelta(days=7)
"""A fit is judged against the last one only if that one's marks are no older than this."""
WORSE_FACTOR, WORSE_BP = 2.0, 2.0


class Outcome(NamedTuple):
    """What came of fitting one product."""

    product: Product
    bonds: list[str]
    """The ids of all the product's stored bonds."""
    fit: Fit | None
    problem: str | None = None
    """Why there is no new fit in use, or None if there is one."""
    alerted: bool = False


def refit(
    store: ReferenceStore,
    settings: Settings,
    products: Collection[Product],
    clock: Callable[[], datetime],
    force: bool = False,
) -> Iterator[Outcome]:
    """Fits each of the products that has any bonds. With `force`, a fit is used however much worse it is."""
    reader = MarkReader(store, settings, clock())
    try:
        with ReferenceVersions(store.data_dir, store.url, reader.batch) as versions:
            for universe in reader.universes(products):
                if universe.stored:
                    yield _refit(universe, versions, clock, force)
    except Refusal as refusal:
        raise Failure(refusal.detail) from None


def _refit(universe: Universe, versions: ReferenceVersions, clock: Callable[[], datetime], force: bool) -> Outcome:
    reader, product, fit = universe.reader, universe.product, None
    last = reader.store.stand_ins.fit(product, reader.batch)
    if last and reader.now - last.as_of > COMPARED_FOR:
        last = None
    try:
        with threadpool_limits(1):  # More threads gain nothing on such small matrices, and would take the bot's core.
            fit = (fitted := ProductFit(universe, versions)).fit
        problem = None if force or last is None else _much_worse(fit, last)
    except TooFewMarks as count:
        problem = f"it needs {MIN_MARKS} fresh marks of bonds whose calls are known, and has {count}"
        if last is None:  # A desk that is still loading its first files needs no alert.
            return Outcome(product, universe.stored, None, f"There is no {product} fit: {problem}.")
    except (ValueError, ArithmeticError, MemoryError) as error:
        problem = f"it failed ({str(error) or 'out of memory'}); look for absurd marks or terms"
    text = problem and f"The new {product} fit is not used: {problem}."
    with reader.store.writing(text or "comparables", clock) as batch:
        if fit and not text:
            batch.stand_ins.add_fit(fit := replace(fit, batch=batch.number), fitted.yields())
        else:
            batch.stand_ins.note_failed_fit()
    return Outcome(product, universe.stored, fit, text, alerted=bool(text))


def _much_worse(fit: Fit, last: Fit) -> str | None:
    """With far fewer marks a fit is bound to be worse, and its bands say so. So it is compared only with its like."""
    if 2 * fit.marks < last.marks or fit.median_error_bp <= WORSE_FACTOR * last.median_error_bp + WORSE_BP:
        return None
    return (
        f"it misses left-out marks by {fit.median_error_bp:.1f} bp, and the last missed by {last.median_error_bp:.1f}. "
        "Check the marks, and if they are right, run `rfobot estimate --force`"
    )
