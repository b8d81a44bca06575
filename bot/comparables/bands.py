"""How wide a band must be to hold the true value nine times in ten, judged by the errors on left-out marks.

The model's own deviation ranks the estimates well, but real errors have fat tails, and some issuers' marks are less
orderly than others'. So the deviation is scaled for the issuer, and then by a quantile of the standardised errors.
"""

import numpy as np
from numpy.typing import NDArray

from bot.comparables.traits import Floats, Indices

Flags = NDArray[np.bool_]

QUANTILE = 0.92
"""This is a little over nine in ten, since a left-out mark still had its say in the variances and the weights."""
NORMAL_QUANTILE = 1.7
LEAST_MULTIPLE = 1.4
"""Marks that a formula made predict each other almost exactly, which says nothing of a bond that is unlike them."""
FEW_ERRORS = 30
AWKWARD_WIDENING = 1.5
ISSUER_PRIOR_MARKS = 5
LARGEST_SCORE = 6.0


def multiple(scores: Floats) -> float:
    """Returns the deviations that a band must span, given errors in deviations. Few errors earn less trust."""
    if len(scores) < FEW_ERRORS:
        return max(NORMAL_QUANTILE * AWKWARD_WIDENING, float(np.quantile(scores, QUANTILE)) if len(scores) else 0.0)
    seen = float(np.quantile(scores, min(QUANTILE * (1 + 1 / len(scores)), 1)))
    return max(seen * (1 + 5 / len(scores)), LEAST_MULTIPLE)


def multiples(scores: Floats, awkward: Flags, wanted_awkward: Flags) -> Floats:
    """Returns the multiple for each of the wanted bonds. Awkward bonds have their own, which is never the smaller."""
    plain = multiple(scores[~awkward] if (~awkward).sum() >= FEW_ERRORS else scores)
    wide = multiple(scores[awkward]) if awkward.sum() >= FEW_ERRORS else plain * AWKWARD_WIDENING
    return np.where(wanted_awkward, max(plain, wide), plain)


def issuer_scales(scores: Floats, blocks: Indices) -> tuple[Floats, Floats]:
    """Returns how large each block's errors are against the usual, and the same for each mark without its own error."""
    sizes = np.minimum(scores / max(float(scores.mean()), 1e-9), LARGEST_SCORE)
    totals, counts = np.bincount(blocks, sizes) + ISSUER_PRIOR_MARKS, np.bincount(blocks) + ISSUER_PRIOR_MARKS
    return totals / counts, (totals[blocks] - sizes) / (counts[blocks] - 1)


def upper_medians(values: Floats, groups: Indices, count: int) -> Floats:
    """Returns for each of `count` groups the largest value that half of its members reach, or 0 if it has none."""
    sizes, medians = np.bincount(groups, minlength=count), np.zeros(count)
    middles = np.cumsum(sizes) - sizes + sizes // 2
    medians[sizes > 0] = values[np.lexsort((values, groups))][middles[sizes > 0]]
    return medians
