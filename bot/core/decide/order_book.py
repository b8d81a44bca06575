"""What the core takes from the venue's order books: rival prices, and the yields of benchmarks."""

from collections.abc import Container

from bot.bonds.pricing import Pricing, Unpriceable
from bot.core.context import Context
from bot.model.facts import BenchmarkObserved
from bot.model.reasons import Refusal
from bot.model.view import Book

MIN_YIELD_MOVE = 0.0002
"""A benchmark's move, in percent of yield, below which it is not worth a row and a recheck of every live quote."""


def without_our_own(context: Context, security: str, book: Book) -> Book:
    """Returns the order book without our own quotes.

    The OB session says which orders are ours, so those are gone already. The MD session does not, and it lags, so there
    every price that a quote of ours has had is taken for ours.
    """
    if not (book.bids or book.offers) or context.settings.venue.ob is not None:
        return book
    rfos = [rfo for rfo in context.state.rfos_in(security) if rfo.order and not rfo.order.shadow]
    return without_prices(book, {(rfo.terms.sign, float(price)) for rfo in rfos for price in rfo.prices})


def without_prices(book: Book, prices: Container[tuple[int, float]]) -> Book:
    """Returns the book without the levels at these prices. Each comes with its side: +1 for a bid, -1 for an offer."""
    bids = tuple(level for level in book.bids if (1, level.price) not in prices)
    return Book(bids, tuple(level for level in book.offers if (-1, level.price) not in prices))


def observe_benchmark(context: Context, security: str, book: Book) -> BenchmarkObserved | None:
    """Returns the new yield if this is a benchmark's order book and its mid has moved, and otherwise None."""
    if not context.settings.fair_value.benchmarks:
        return None
    try:
        listing, anchors = context.valuer.find(security), context.valuer.anchors
    except Refusal:
        return None
    if listing is None or listing.bond.id not in anchors:
        return None
    pricing = Pricing(listing.bond, context.valuer.settle_of(listing.bond))
    found = _mid_yield(context, pricing, without_our_own(context, security, book))
    known = context.state.benchmarks.get(listing.bond.id)
    standing = known.yield_ if known and known.lost is None else None
    if found == standing or (found is not None and standing is not None and abs(found - standing) < MIN_YIELD_MOVE):
        return None
    return BenchmarkObserved(listing.bond.id, found)


def _mid_yield(context: Context, pricing: Pricing, book: Book) -> float | None:
    """Returns the yield at the mid, or None for a market that is one-sided, tiny, crossed or wide."""
    rules = context.settings.fair_value
    bid, offer = (
        next((level.price for level in side if level.face >= rules.min_benchmark_face), None)
        for side in (book.bids, book.offers)
    )
    if bid is None or offer is None or book.bids[0].price > book.offers[0].price:
        return None
    try:
        mid = pricing.at_price((bid + offer) / 2)
    except Unpriceable:
        return None
    return round(mid.yield_, 6) if offer - bid <= rules.max_benchmark_width_bp * mid.dv01 else None
