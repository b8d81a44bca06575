"""A run's figures, with confidence intervals from resampling its days."""

from collections.abc import Iterator
from datetime import date
from typing import Any, get_args

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict, astuple
from numpy.typing import NDArray

from bot.backtest.results.comparison import Estimate, Moments, StrategyFigures, compare, mean_of, share_of
from bot.backtest.results.group_usage import GroupUse
from bot.backtest.results.sums import HORIZONS, MATURITIES, NO_STRATEGY, NO_VALUE, SIZES, UNKNOWN, Group, Sums
from bot.backtest.results.tally import Tally, Warnings
from bot.bonds.terms import Product
from bot.model.errors import Failure
from bot.model.estimates import Basis

Array = NDArray[np.float64]

MIN_DAYS_FOR_INTERVAL = 5
RESAMPLES = 1000
MAX_MARGIN_BANDS = 10
FILL_ESTIMATES = ("certain_fills", "certain_face", "expected_fills", "expected_face", "possible_fills", "possible_face")
PROFIT_PARTS = ("margin", "market_move", "carry", "fees")
_EXPECTED = {"expected_fills", "expected_face"}
_BOUNDS = set(FILL_ESTIMATES) - _EXPECTED
_COUNTS = ("rfos", "quoted", "quoted_face", "fills", "filled_face")
_RATIOS = {
    "coverage": ("quoted", "rfos", 1),
    "margin_quoted": ("quoted_margin", "quoted", 1),
    "hit_ratio": ("fills", "quoted", 1),
    "hit_ratio_by_face": ("filled_face", "quoted_face", 1),
    "margin_captured": ("margin", "filled_principal", 100),
    **{f"markout_{horizon}": (f"markout_{horizon}", f"marked_{horizon}", 100) for horizon in HORIZONS},
    **{f"marked_{horizon}": (f"marked_{horizon}", "filled_principal", 1) for horizon in HORIZONS},
}
"""Each ratio's numerator and denominator, which are fields of `Sums`, and its scale."""
_KNOWN_WITHOUT_FILLS = {"rfos", "quoted", "quoted_face", "coverage", "margin_quoted", *_BOUNDS}
_WITH_INTERVALS = (*(key for key in _RATIOS if not key.startswith("marked")), "expected_face", "filled_face", "profit")
_ORDER = (*get_args(Product), "bid", "offer", *SIZES, *MATURITIES, *get_args(Basis), NO_VALUE, NO_STRATEGY, UNKNOWN)


class Figures(Struct):
    """The statistics of one set of RFOs in a backtest or report, such as hit ratio and profit, by their JSON keys.

    A figure that the recording cannot give is None.
    """

    name: str
    values: dict[str, float | None]
    intervals: dict[str, tuple[float, float]]
    """The 95% confidence intervals of the figures that have one."""

    def document(self) -> dict[str, Any]:
        return {**self.values, "intervals": self.intervals}


class Results(Struct):
    """All that a backtest or report shows: its statistics in total and broken down, its notes and its chart data."""

    backtest: bool
    """Whether the run is a backtest and not a live period."""
    whole: Figures
    by: dict[str, list[Figures]]
    """The figures of each group, under each field of `Group`."""
    days: dict[date, Figures]
    by_margin: list[Figures]
    passes: dict[str, int]
    response_ms: dict[str, float]
    notes: list[str]
    day_starts: list[tuple[int, date]]
    """Pairs of the number of RFOs that came before a day, and that day."""
    position_samples: list[tuple[float, ...]]
    fill_samples: list[tuple[float, ...]]
    parts: dict[str, float] | None
    """The profit in the five parts that `pnl` has. Rates and credit make up the market move."""
    group_usage: list[GroupUse]
    strategies: list[StrategyFigures]
    """The strategies side by side. It is empty unless more than one got RFOs."""

    def document(self) -> dict[str, Any]:
        return {
            **self.whole.document(),
            "passes": self.passes,
            **({} if self.backtest else {"response_ms": self.response_ms}),
            "by": {name: {each.name: each.document() for each in groups} for name, groups in self.by.items()},
            "days": {day.isoformat(): figures.values for day, figures in self.days.items()},
            "notes": self.notes,
            "parts": self.parts,
            "group_usage": self.group_usage,
            "strategies": self.strategies,
        }


def summarise(tally: Tally) -> Results:
    """Works out the figures of a finished tally."""
    if not tally.rfos:
        raise Failure("No request in that period is a new RFO. Give a wider one with --from and --to.")
    by_day = tally.profit.sums_by_day
    rows = [(index, group, astuple(sums)) for index, day in enumerate(by_day.values()) for group, sums in day.items()]
    days, table = np.array([row[0] for row in rows]), np.array([row[2] for row in rows], dtype=float)
    resamples = resample_days(len(by_day))
    hidden = _misleading_figures(tally, Sums(*table.sum(axis=0)))

    def daily(chosen: list[bool]) -> Array:
        sums = np.zeros((len(by_day), table.shape[1]))
        np.add.at(sums, days[chosen], table[chosen])
        return sums

    def figures(name: str, sums: Array) -> Figures:
        return _figures(name, sums.sum(axis=0), None if resamples is None else resamples @ sums, hidden)

    def groups(index: int) -> list[Figures]:
        names = sorted({group[index] for _, group, _ in rows}, key=_place)
        return [figures(name, daily([group[index] == name for _, group, _ in rows])) for name in names]

    def estimates(strategy: str) -> dict[str, Estimate]:
        sums = daily([group.strategy == strategy for _, group, _ in rows])
        return _strategy_estimates(sums, resamples, tally.net_margins[strategy], hidden)

    counts = {name: moments.count for name, moments in tally.net_margins.items() if name != NO_STRATEGY}
    whole = figures("all", every_day := daily([True] * len(rows)))
    whole.values |= {"peak_face": tally.peak_face, "peak_dv01": round(tally.peak_dv01, 2)}
    return Results(
        tally.backtest,
        whole,
        by={dimension: groups(index) for index, dimension in enumerate(Group._fields)},
        days={day: _figures(str(day), sums, None, hidden) for day, sums in zip(by_day, every_day, strict=True)},
        by_margin=[_figures("", sums, None, hidden) for sums in _margin_bands(tally)],
        passes=dict(tally.passes.most_common()),
        response_ms=_response_times(tally),
        notes=list(_notes(tally.warnings, tally.backtest, whole, len(by_day))),
        day_starts=tally.day_starts,
        position_samples=tally.position_samples.points,
        fill_samples=tally.fill_samples.points,
        parts=None
        if "profit" in hidden
        else {key: _rounded(key, part) for key, part in asdict(tally.profit.parts).items()},
        group_usage=tally.group_usage.uses(),
        strategies=compare(counts, {name: estimates(name) for name in counts}),
    )


def _place(name: str) -> tuple[int, str]:
    """Orders the groups of a breakdown. Strategies come by name."""
    return _ORDER.index(name) if name in _ORDER else -1, name


def _strategy_estimates(
    daily: Array, resamples: NDArray[np.int64] | None, net_margins: Moments, hidden: set[str]
) -> dict[str, Estimate]:
    """Returns the figures on which strategies are compared, from one strategy's sums for each day."""

    def by_day(key: str, per_rfo: bool = False) -> Estimate:
        with np.errstate(all="ignore"):
            value, *resampled = (each[key] / (each["rfos"] if per_rfo else 1) for each in figures)
        return Estimate(float(value), None, *resampled) if np.isfinite(value) else Estimate(None)

    figures = [_all_figures(daily.sum(axis=0)), *([] if resamples is None else [_all_figures(resamples @ daily)])]
    found = {
        "hit_ratio": share_of(float(figures[0]["fills"]), float(figures[0]["quoted"])),
        "net_margin_per_rfo": mean_of(net_margins),
        "markout_close": by_day("markout_close"),
        "profit_per_rfo": by_day("profit", per_rfo=True),
    }
    return dict.fromkeys(found, Estimate(None)) if "fills" in hidden else found


def resample_days(days: int) -> NDArray[np.int64] | None:
    """Returns how often each day is drawn in each resample, or None if there are too few days."""
    if days < MIN_DAYS_FOR_INTERVAL:
        return None
    return np.random.default_rng(0).multinomial(days, [1 / days] * days, RESAMPLES)


def confidence_interval(key: str, samples: Array) -> tuple[float, float]:
    """Returns the middle 95% of a figure's resampled values, rounded as that figure is."""
    low, high = np.percentile(samples, (2.5, 97.5))
    return _rounded(key, low), _rounded(key, high)


def _misleading_figures(tally: Tally, total: Sums) -> set[str]:
    """Returns the keys of the figures that the recording cannot support, which are reported as unknown."""
    about_fills = set(_all_figures(np.zeros(len(Sums.__struct_fields__)))) - _KNOWN_WITHOUT_FILLS
    if not tally.backtest:
        return set(FILL_ESTIMATES) | (about_fills if tally.warnings.shadow >= total.quoted > 0 else set())
    if tally.warnings.unestimated and not tally.warnings.estimated:
        return _EXPECTED if total.certain_face else about_fills
    return set()


def _all_figures(sums: Array) -> dict[str, Array]:
    """Returns every figure of one row of sums, or of each row if there is one for each resample."""
    column = dict(zip(Sums.__struct_fields__, sums.T, strict=True))
    found = {name: column[name] for name in (*_COUNTS, *FILL_ESTIMATES, *PROFIT_PARTS)}
    found["profit"] = np.sum([column[name] for name in PROFIT_PARTS], axis=0)
    with np.errstate(all="ignore"):
        return found | {name: scale * column[top] / column[bottom] for name, (top, bottom, scale) in _RATIOS.items()}


def _figures(name: str, sums: Array, resampled: Array | None, hidden: set[str]) -> Figures:
    values = {
        key: _rounded(key, value) if np.isfinite(value) and key not in hidden else None
        for key, value in _all_figures(sums).items()
    }
    intervals = {}
    for key, samples in () if resampled is None else _all_figures(resampled).items():
        if key in _WITH_INTERVALS and values[key] is not None and np.isfinite(samples).mean() > 0.975:
            intervals[key] = confidence_interval(key, samples[np.isfinite(samples)])
    return Figures(name, values, intervals)


def _rounded(key: str, value: Any) -> float:
    if key in _COUNTS or key in _BOUNDS:
        return round(float(value))
    return round(float(value), 6 if key in _RATIOS else 2) + 0.0  # Adding zero turns -0.0 into 0.0.


def _margin_bands(tally: Tally) -> Iterator[Array]:
    """Yields the sums of quotes of like margin, with about as many quotes in each band."""
    quoted = sum(sums.quoted for sums in tally.by_margin.values())
    band = np.zeros(len(Sums.__struct_fields__))
    for index, (_, sums) in enumerate(sorted(tally.by_margin.items()), 1):
        band += astuple(sums)
        if Sums(*band).quoted >= quoted / MAX_MARGIN_BANDS or index == len(tally.by_margin):
            yield band
            band = np.zeros_like(band)


def _response_times(tally: Tally) -> dict[str, float]:
    if not tally.response_ms:
        return {}
    percents = {"median": 50, "90%": 90, "99%": 99, "worst": 100}
    times = np.percentile(tally.response_ms, list(percents.values()))
    return {name: round(float(time), 3) for name, time in zip(percents, times, strict=True)}


def _notes(warnings: Warnings, backtest: bool, whole: Figures, days: int) -> Iterator[str]:
    if warnings.no_market_data:
        settled = whole.values["quoted"] and whole.values["fills"] is not None
        exception = ", except where a quote that was really sent settles them. Only those count" if settled else ""
        advice = "Set venue.ob and venue.md to record them."
        yield f"The recording has no book and no prints, so fills are unknown{exception}. {advice}"
    elif warnings.unestimated:
        yield (
            f"Quotes whose chance of a fill could not be estimated, for want of a book, prints or earlier auctions: "
            f"{warnings.unestimated:,}. They count as possible, and not as expected."
        )
    if warnings.amended and backtest:
        yield f"Busts and corrections: {warnings.amended:,}. They are in the face filled, and not in the three totals."
    if warnings.late_data:
        yield (
            f"RFOs priced on data that was loaded after the fact, and taken as known from its own date: "
            f"{warnings.late_data:,}. Live, it may have come later."
        )
    if warnings.shadow:
        yield f"Shadow quotes, which were never sent and so could not fill: {warnings.shadow:,}. Try `rfobot backtest`."
    if warnings.while_halted:
        yield f"RFOs that came while the recorded bot was halted, and are answered even so: {warnings.while_halted:,}."
    if warnings.halts:
        day, reason = warnings.halts[0]
        until = " Each lasted until the next day." if backtest else ""
        yield f"Halts: {len(warnings.halts):,}, the first on {day}, because {reason}.{until}"
    if warnings.strategy_failure:
        yield f"A strategy failed: {warnings.strategy_failure}"
    if whole.values["fills"] and all(whole.values[f"markout_{horizon}"] is None for horizon in HORIZONS):
        yield "No later marks are loaded, so there are no markouts, and profit takes our own fair value on trust."
    if days < MIN_DAYS_FOR_INTERVAL:
        yield f"Intervals need {MIN_DAYS_FOR_INTERVAL} days, and this covers {days}."
    if backtest and not warnings.no_market_data:
        yield "Recorded rivals do not react to our price. The three totals bound the face filled, and not the profit."
