"""The parts that a bond's spread is taken to be the sum of: shared effects, its issuer's effects, and its own noise.

Each part has a variance, which the marks decide. `PRIOR_DEVIATIONS` only says where the search for it starts, and
holds it where the marks say nothing, so that a sector or a rating that no mark has gets a wide band.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from bot.comparables.traits import MISSING, WORST_NOTCH, Floats, Traits

MAX_LEVELS = 56
"""A label has an effect for each of this many of its commonest values, which is enough for every state."""
MAX_CENTRES = 32
"""Maturity, call and coupon act together through a smooth function, which is pinned at this many usual bonds."""

SHARED = {
    "level": 1.0,
    "slope": 0.4,
    "curve": 0.08,
    "sector": 0.1,
    "sector slope": 0.03,
    "state": 0.1,
    "state slope": 0.03,
    "seniority": 0.15,
    "tax": 0.6,
    "rating trend": 0.1,
    "rating": 0.06,
    "coupon": 0.05,
    "coupon by maturity": 0.03,
    "age": 0.03,
    "call": 0.06,
    "call by maturity": 0.04,
    "structure": 0.05,
    "premium": 0.1,
    "issuer's kind": 0.04,
    "lag": 0.03,
}
ISSUER = {
    "issuer level": 0.18,
    "issuer slope": 0.05,
    "issuer curve": 0.04,
    "issuer coupon": 0.015,
    "prefix": 0.04,
    "issuer seniority": 0.06,
    "alike": 0.025,
}
NOISE = {"noise": 0.025, "short noise": 0.04, "call noise": 0.03}
PRIOR_DEVIATIONS = SHARED | ISSUER | NOISE
"""These are in percent of yield, or in the logarithm of a spread. For a usual spread the two are much alike."""

_YEARS = np.log1p([0, 0.5, 1, 2, 3, 4, 5, 7, 10, 12, 15, 20, 25, 30, 40, 100])
_BROAD_YEARS = np.log1p([0, 3, 7, 12, 20, 40])
_CALL_YEARS = np.log1p([0, 1, 2, 4, 6, 8, 10, 30])
_COUPONS = np.array([0, 2, 3, 4, 5, 6, 8, 15])
_AGES = np.log1p([0, 0.5, 2, 5, 10, 30])


class SharedEffects:
    """Turns bonds into the rows of a design matrix, whose columns are the effects that all issuers share."""

    def __init__(self, marked: Traits) -> None:
        self._levels = {label: _commonest(marked[label]) for label in ("sector", "state", "seniority", "tax")}
        centred = "years", "coupon", "rating", "issuer_size", "issuer_term"
        self._middle = {name: float(np.median(marked[name])) for name in centred}
        self._centres = _spread_out(_structure(marked))
        values, vectors = np.linalg.eigh(_likeness(self._centres, self._centres))
        self._whitening = vectors / np.sqrt(values + 1e-4)
        self.groups = np.concatenate(
            [[[*SHARED].index(name)] * part.shape[1] for name, part in self._parts(marked[:1])]
        )
        """For each column, the position in `SHARED` of the effect that it belongs to."""

    def design(self, bonds: Traits) -> Floats:
        """Returns a row for each bond. Bonds may come in an array of any shape, which the result keeps."""
        return np.hstack([part for _, part in self._parts(bonds.ravel())]).reshape(*bonds.shape, -1)

    def _parts(self, bonds: Traits) -> Iterator[tuple[str, Floats]]:
        term = np.log1p(bonds["years"])
        slope = (term - np.log1p(self._middle["years"]))[:, None]
        level_and_slope = np.hstack([np.ones_like(slope), slope])
        yield "level", np.ones_like(slope)
        yield "slope", slope
        yield "curve", _ramps(term, _YEARS)
        for label, levels in self._levels.items():
            is_level = bonds[label][:, None] == levels
            columns = np.column_stack([is_level, ~is_level.any(axis=1)]).astype(float)
            yield label, columns
            if f"{label} slope" in SHARED:
                yield f"{label} slope", columns * slope

        rated = bonds["rating"] != MISSING
        notch = np.where(rated, bonds["rating"], self._middle["rating"] or 7)
        yield "rating trend", np.column_stack([notch - (self._middle["rating"] or 7), 2.0 * ~rated])
        yield (
            "rating",
            np.column_stack([_ramps(notch, np.arange(1, WORST_NOTCH + 1, 2)), (notch - 7) / 4 * slope[:, 0]]),
        )

        by_maturity = _ramps(term, _BROAD_YEARS) - 0.5
        coupon = np.clip(bonds["coupon"] - self._middle["coupon"], -3, 3)[:, None]
        coupon_steps = _ramps(bonds["coupon"], _COUPONS) - _ramps(np.array([self._middle["coupon"]]), _COUPONS)
        yield "coupon", np.column_stack([coupon, coupon_steps, 4.0 * (bonds["coupon"] == 0)[:, None] * level_and_slope])
        yield "coupon by maturity", np.hstack([coupon * by_maturity, coupon_steps * slope])
        age = np.log1p(np.maximum(bonds["age"], 0))
        yield "age", np.column_stack([_ramps(np.nan_to_num(age, nan=1.0), _AGES), np.isnan(age)])

        call = np.log1p(bonds["call_years"])
        shortened = (term - call)[:, None]
        call_steps = _ramps(term, _CALL_YEARS) - _ramps(call, _CALL_YEARS)
        yield "call", np.hstack([shortened, call_steps, np.minimum(shortened * 4, 1)])
        yield "call by maturity", np.hstack([shortened * by_maturity, shortened * coupon, call_steps * slope])
        yield "structure", _likeness(_structure(bonds), self._centres) @ self._whitening
        for name in ("premium", "issuer_premium"):
            yield "premium", bonds[name][:, None] * level_and_slope
        for name in ("issuer_size", "issuer_term"):
            yield "issuer's kind", (bonds[name] - self._middle[name])[:, None] * level_and_slope
        yield "lag", bonds["lag"][:, None] * level_and_slope


def issuer_covariances(one: Traits, other: Traits) -> Iterator[Floats]:
    """Yields, for each effect in `ISSUER` at a variance of 1, the covariance of two bonds of one issuer."""
    term, other_term = np.log1p(one["years"]) - 2, np.log1p(other["years"]) - 2
    apart = (term - other_term) ** 2
    coupons_apart = (one["coupon"] - other["coupon"]) ** 2
    ages_apart = (_log_age(one) - _log_age(other)) ** 2
    calls_apart = (np.log1p(one["call_years"]) - np.log1p(other["call_years"])) ** 2
    yield np.ones_like(apart)
    yield term * other_term
    yield np.exp(-apart / (2 * 0.6**2))
    yield 9 * np.exp(-coupons_apart / (2 * 3.0**2))
    yield (one["prefix"] == other["prefix"]).astype(float)
    yield ((one["seniority"] == other["seniority"]) & (one["tax"] == other["tax"])).astype(float)
    yield np.exp(-np.sqrt((apart + calls_apart) / (2 * 0.4**2) + coupons_apart / 2.0**2 + ages_apart))


def noise_variances(bonds: Traits) -> Floats:
    """Returns each bond's variance for each kind of `NOISE` at a variance of 1, along a new first axis.

    A cent of price is more yield the sooner the bond may be redeemed.
    """
    short, called = 1 / (bonds["years"] + 0.05) ** 2, 1 / (bonds["call_years"] + 0.25) ** 2
    return np.stack([np.ones_like(short), short, np.where(bonds["call_years"] < bonds["years"], called, 0)])


def _structure(bonds: Traits) -> Floats:
    """Returns each bond's maturity, call and coupon, in units over which a spread changes smoothly."""
    return np.column_stack([np.log1p(bonds["years"]) / 0.6, np.log1p(bonds["call_years"]) / 0.8, bonds["coupon"] / 1.5])


def _likeness(points: Floats, centres: Floats) -> Floats:
    return np.asarray(np.exp(-cdist(points, centres, "sqeuclidean") / 2))


def _spread_out(points: Floats) -> Floats:
    """Returns the middle of the points in each of the cells, one unit wide, that hold the most."""
    _, cells, counts = np.unique(np.floor(points), axis=0, return_inverse=True, return_counts=True)
    return np.array([points[cells == cell].mean(axis=0) for cell in np.argsort(-counts, kind="stable")[:MAX_CENTRES]])


def _log_age(bonds: Traits) -> Floats:
    return np.asarray(np.log1p(np.fmax(bonds["age"], 0)))


def _ramps(values: NDArray[np.generic], knots: NDArray[np.generic]) -> Floats:
    """Returns a column for each gap between knots, which rises from 0 to 1 across it.

    With independent weights their sum is a random walk, so a curve grows less sure the further it is from any mark.
    """
    ramps: Floats = np.clip(np.subtract.outer(values, knots[:-1]) / np.diff(knots), 0, 1)
    return ramps


def _commonest(labels: NDArray[np.int32]) -> NDArray[np.int32]:
    values, counts = np.unique(labels, return_counts=True)
    return values[np.argsort(-counts, kind="stable")[:MAX_LEVELS]]
