"""Strategies side by side, with an interval on each figure and on each difference.

`when.share` deals RFOs to strategies at random, one by one. So the hit ratio and the margin, which are settled RFO by
RFO, get their intervals from the spread among RFOs, and one day is enough for those. Markouts and profit depend on
moves of the market that a whole day's fills share, so theirs come from resampling days.
"""

from collections.abc import Mapping
from math import sqrt

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

MIN_RFOS_FOR_INTERVAL = 30
_NORMAL_95 = 1.96

Interval = tuple[float, float]


class Moments(Struct, gc=False):
    """The count, the sum and the sum of squares of a figure that each RFO has."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0

    def add(self, value: float) -> None:
        self.count += 1
        self.total += value
        self.squares += value * value


class Estimate(Struct, frozen=True):
    """One strategy's figure, with what its interval is made from: a standard error, or its value in each resample."""

    value: float | None
    error: float | None = None
    resampled: NDArray[np.float64] | None = None

    def less(self, other: "Estimate") -> "Estimate":
        if self.value is None or other.value is None:
            return Estimate(None)
        error = None if self.error is None or other.error is None else sqrt(self.error**2 + other.error**2)
        resampled = None if self.resampled is None or other.resampled is None else self.resampled - other.resampled
        return Estimate(self.value - other.value, error, resampled)

    @property
    def interval(self) -> Interval | None:
        if self.value is not None and self.error is not None:
            return round(self.value - _NORMAL_95 * self.error, 6), round(self.value + _NORMAL_95 * self.error, 6)
        if self.value is None or self.resampled is None or (known := np.isfinite(self.resampled)).mean() <= 0.975:
            return None
        low, high = np.percentile(self.resampled[known], (2.5, 97.5))
        return round(float(low), 6), round(float(high), 6)


class StrategyFigures(Struct, frozen=True):
    """One strategy's column of the comparison. The fields are the JSON keys, and every interval is of 95%."""

    name: str
    rfos: int
    values: dict[str, float | None]
    intervals: dict[str, Interval]
    against: str | None
    """The strategy that had the most RFOs, or None for that one itself. `differences` are this one's less its."""
    differences: dict[str, float | None]
    difference_intervals: dict[str, Interval]


def mean_of(moments: Moments) -> Estimate:
    """Gives no interval if the RFOs are few or all alike, since their spread then says nothing."""
    mean = moments.total / moments.count
    spread = moments.squares - moments.total * mean
    is_telling = moments.count >= MIN_RFOS_FOR_INTERVAL and spread > 1e-9
    return Estimate(mean, sqrt(spread / (moments.count - 1) / moments.count) if is_telling else None)


def share_of(hits: float, count: float) -> Estimate:
    """Two more hits and two more misses keep the interval honest near 0 and 1, after Agresti and Coull."""
    if not count:
        return Estimate(None)
    chance = (hits + 2) / (count + 4)
    return Estimate(hits / count, sqrt(chance * (1 - chance) / (count + 4)) if count >= MIN_RFOS_FOR_INTERVAL else None)


def compare(rfos: Mapping[str, int], estimates: Mapping[str, Mapping[str, Estimate]]) -> list[StrategyFigures]:
    """Returns a column for each strategy, the busiest first, or nothing if there is only one."""
    names, columns = sorted(rfos, key=lambda name: (-rfos[name], name)), []
    for name in names if len(names) > 1 else ():
        against, own = names[0] if name != names[0] else None, estimates[name]
        differences = {key: each.less(estimates[against][key]) for key, each in own.items()} if against else {}
        values, intervals = _values_and_intervals(own)
        if ends := intervals.get("hit_ratio"):
            intervals["hit_ratio"] = max(ends[0], 0.0), min(ends[1], 1.0)
        columns.append(
            StrategyFigures(name, rfos[name], values, intervals, against, *_values_and_intervals(differences))
        )
    return columns


def _values_and_intervals(estimates: Mapping[str, Estimate]) -> tuple[dict[str, float | None], dict[str, Interval]]:
    values = {key: None if each.value is None else round(each.value, 6) for key, each in estimates.items()}
    return values, {key: interval for key, each in estimates.items() if (interval := each.interval)}
