"""One fit of one product: a yield, a band and the heaviest marks for each bond that may need them."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache, cached_property
from itertools import chain
from math import isfinite

import numpy as np

from bot.bonds.calendar import day_of
from bot.bonds.curve import Curve
from bot.comparables.bands import upper_medians
from bot.comparables.gathering import Universe
from bot.comparables.spread_model import MIN_MARKS, Estimates, SpreadModel
from bot.comparables.traits import Floats, Indices
from bot.model.estimates import Fit, FittedYield
from bot.model.reference import Mark
from bot.store.reference.versions import ReferenceVersions
from bot.valuation.curve_move import curve_of
from bot.valuation.estimate import DAY_SECONDS, DEVIATIONS_IN_BAND, daily_drift_bp

MARKS_THAT_DATE_A_FIT = 100
"""A fit is as new as its hundredth newest mark, or its middle one if it has few. A few new marks do not renew it."""
MAX_COHORTS = 12
MAX_PAIRS = 5000


class TooFewMarks(Exception):
    """Raised with the number of fresh marks, when there are too few to fit."""


class ProductFit:
    """The model of one product's fresh marks, and its estimates.

    Every bond gets one, unless its mark will stay fresh for as long as the fit does. The old marks are taken in
    cohorts of one day. A cohort is moved by a model of how the freshly marked bonds have changed since that day.
    """

    def __init__(self, universe: Universe, versions: ReferenceVersions) -> None:
        self._universe, self._versions = universe, versions
        self._spreads, self._times = np.array(universe.spreads), np.array(universe.times)
        marked = np.isfinite(self._spreads)
        fresh = self._fresh = np.flatnonzero(marked & np.array(universe.fresh, bool))
        if len(fresh) < MIN_MARKS:
            raise TooFewMarks(len(fresh))
        dating = fresh[np.argsort(-self._times[fresh], kind="stable")[min(MARKS_THAT_DATE_A_FIT, len(fresh) // 2) - 1]]
        self._as_of, closing = datetime.fromtimestamp(self._times[dating], UTC), bool(universe.closing[dating])
        self._periods = self._periods_of(np.where(marked, self._times, 0))
        older = self._periods < self._periods[dating]
        traits = self._traits = universe.traits.finish()
        if universe.curves:
            traits["curve"] = _yields_at(universe.curves[-1], traits["years"])
        traits["lag"] = older
        model = SpreadModel(universe.product, traits[fresh], self._spreads[fresh])
        traits["lag"] = 0
        self.fit = Fit(universe.product, 0, self._as_of, closing, bool(universe.curves), len(fresh), *model.accuracy())

        stale_sooner = older if self._max_age is None else self._times < self._times[dating]
        self._wanted = np.setdiff1d(np.arange(len(traits)), fresh[~stale_sooner[fresh]])
        self._found = _renumbered(model.estimate(traits[self._wanted]), fresh)
        self._moved = np.zeros(len(self._wanted), bool)
        del model  # It may hold hundreds of megabytes.
        self._widen_to_old_marks()
        self._move_old_marks(fresh[~older[fresh]])
        self._refuse_held_issuers()
        if not np.isfinite(self._found.spread).all():
            raise FloatingPointError("some estimates are not numbers")

    def yields(self) -> Iterator[tuple[str, FittedYield]]:
        """Yields each estimate over the curve of the fit's own time, from where it is moved like any mark."""
        universe, found, traits = self._universe, self._found, self._traits[self._wanted]
        yields = found.spread + traits["curve"]
        if universe.curves:
            then = curve_of(Mark("", self._as_of, closing=self.fit.closing), universe.curves)
            yields -= universe.link.beta * (traits["curve"] - _yields_at(then, traits["years"]))
        ids, tenths_bp = universe.ids, np.rint(1000 * np.nan_to_num(universe.yields)).astype(int).tolist()
        ages = np.rint(self._as_of.timestamp() - np.nan_to_num(self._times)).astype(int).tolist()
        percents = np.rint(100 * np.clip(found.weights, -9, 9)).astype(int)
        columns = self._wanted, yields.round(5), found.band_bp.round(1), self._moved, found.marks, percents
        for start in range(0, len(yields), 10_000):
            rows = zip(*(column[start : start + 10_000].tolist() for column in columns), strict=True)
            for row, yield_, band, moved, marks, weights in rows:
                named = [(ids[m], tenths_bp[m], ages[m], w) for m, w in zip(marks, weights, strict=True) if w >= 0]
                yield ids[row], FittedYield(yield_, band if isfinite(band) else None, moved, tuple(named))

    def _widen_to_old_marks(self) -> None:
        """Widens a band that the bond's old mark lies outside by more than time can explain.

        The old marks of an issuer that has no fresh ones do the same for all its bonds.
        """
        found, spreads, issuers = self._found, self._spreads[self._wanted], self._traits["issuer"][self._wanted]
        old, count = np.flatnonzero(np.isfinite(spreads)), self._traits["issuer"].max() + 1
        days = np.maximum(self._as_of.timestamp() - self._times[self._wanted[old]], 0) / DAY_SECONDS
        drift_bp = daily_drift_bp(self._universe.product, 0, follows_curve=self.fit.has_curve)
        gaps_bp = 100 * np.abs(found.spread[old] - spreads[old]) - DEVIATIONS_IN_BAND * drift_bp * np.sqrt(days)
        by_issuer = upper_medians(gaps_bp, issuers[old], count)
        by_issuer[self._traits["issuer"][self._fresh]] = 0
        found.band_bp[old] = np.maximum(found.band_bp[old], gaps_bp)
        np.maximum(found.band_bp, by_issuer[issuers], out=found.band_bp)

    def _move_old_marks(self, current: Indices) -> None:
        """Moves each old mark by what similar bonds have done, and uses it if its band is no wider than the model's.

        An old mark is not used if its issuer has fresh marks, and none of those has an earlier one to show the change.
        """
        periods, found, issuers = self._periods[self._wanted], self._found, self._traits["issuer"]
        largest = Counter(periods[periods > 0].tolist()).most_common(MAX_COHORTS)
        if not (cohorts := {period: np.flatnonzero(periods == period) for period, _ in largest}):
            return
        times = {period: float(np.median(self._times[self._wanted[places]])) for period, places in cohorts.items()}
        for period, earlier in self._earlier_spreads(current, self._wanted[periods > 0], times).items():
            if len(earlier) < MIN_MARKS:
                continue
            places, pairs = cohorts[period], np.array([*earlier])
            cohort, days = self._wanted[places], (self._as_of.timestamp() - times[period]) / DAY_SECONDS
            before = np.array([*earlier.values()])
            changes = SpreadModel(self._universe.product, self._traits[pairs], self._spreads[pairs], before, days)
            moved = _renumbered(changes.estimate(self._traits[cohort], self._spreads[cohort]), pairs)
            marks = np.column_stack([cohort, moved.marks[:, :-1]])
            weights = np.column_stack([np.ones(len(cohort)), moved.weights[:, :-1]])
            unseen = np.isin(issuers[cohort], np.setdiff1d(issuers[current], issuers[pairs]))
            surer = (moved.band_bp <= found.band_bp[places]) & ~unseen
            for column, new in zip(found, (moved.spread, moved.band_bp, marks, weights), strict=True):
                column[places[surer]] = new[surer]
            self._moved[places[surer]] = True

    def _refuse_held_issuers(self) -> None:
        """Leaves no band to an issuer that has as many held marks as fresh ones, since their jump may be real."""
        issuers, count = self._traits["issuer"], len(self._traits)
        held = np.bincount(issuers[np.array(self._universe.held, bool)], minlength=count)
        doubted = held >= np.maximum(np.bincount(issuers[self._fresh], minlength=count), 1)
        self._found.band_bp[doubted[issuers[self._wanted]]] = np.inf

    def _earlier_spreads(
        self, current: Indices, old: Indices, times: dict[float, float]
    ) -> dict[float, dict[int, float]]:
        """Returns, for each period, the spreads that a sample of the freshly marked bonds had nearest to its time.

        The sample favours the issuers of the `old` marks. Each bond's history is read once, since it may be long.
        """
        issuers, shuffled = self._traits["issuer"], np.random.default_rng(0).permutation(current)
        sample = shuffled[np.argsort(~np.isin(issuers[shuffled], issuers[old]), kind="stable")[:MAX_PAIRS]]
        found: dict[float, dict[int, float]] = {period: {} for period in times}
        period_of = cache(self._period_of)
        for row in sorted(sample.tolist()):
            history = self._versions.bond(self._universe.ids[row])
            assert history is not None
            by_period = defaultdict(list)
            for version in chain.from_iterable(history.sources):
                if version.held != version.number and not version.mark.benchmark:
                    by_period[period_of(version.mark.as_of)].append(version.mark)
            for period in by_period.keys() & times:
                distances = {abs(mark.as_of.timestamp() - times[period]): mark for mark in by_period[period]}
                spread = self._universe.yield_and_spread(history.terms[-1][1], distances[min(distances)])[1]
                if isfinite(spread):
                    found[period][row] = spread
        return found

    def _periods_of(self, times: Floats) -> Floats:
        distinct, places = np.unique(times, return_inverse=True)
        return np.array([time and self._period_of(datetime.fromtimestamp(time, UTC)) for time in distinct])[places]

    def _period_of(self, moment: datetime) -> float:
        """Returns a number that is the same for marks that go stale together, and larger for later ones."""
        day = day_of(moment)
        if self._max_age is None or day < day_of(self._as_of):
            return day.toordinal()
        steps_back = max((self._as_of - moment).total_seconds() // (self._max_age / 4 or 1), 0)
        return day.toordinal() + 1 / (2 + steps_back)

    @cached_property
    def _max_age(self) -> float | None:
        return self._universe.reader.settings.limits.by_product[self._universe.product].max_mark_age


def _yields_at(curve: Curve, years: Floats) -> Floats:
    return np.interp(years, curve.years, curve.yields)


def _renumbered(estimates: Estimates, rows: Indices) -> Estimates:
    """Returns the estimates with each mark named by its bond's row, and not by its place among a model's marks."""
    return estimates._replace(marks=rows[estimates.marks])
