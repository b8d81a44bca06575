"""A run's figures, with intervals from resampling its days."""

from collections.abc import Iterator
from datetime import date
from typing import Any, get_args

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple
from numpy.typing import NDArray

from bot.backtest.results.sums import HORIZONS, MATURITIES, SIZES, UNKNOWN, Group, Sums
from bot.backtest.results.tally import Caveats, Tally
from bot.bonds.terms import Product
from bot.model.errors import Failure

Array = NDArray[np.float64]

LEAST_DAYS = 5
"""For an interval."""
RESAMPLES = 1000
BOUNDS = tuple(f"{bound}_{what}" for bound in ("certain", "expected", "possible") for what in ("fills", "face"))
PROFIT = ("margin", "market_move", "carry", "fees")
_COUNTS = ("rfos", "quoted", "quoted_face", "fills", "filled_face", *BOUNDS[:2], *BOUNDS[4:])
_RATIOS = {
    "coverage": ("quoted", "rfos", 1),
    "margin_quoted": ("quoted_margin", "quoted", 1),
    "hit_ratio": ("fills", "quoted", 1),
    "hit_ratio_by_face": ("filled_face", "quoted_face", 1),
    "margin_captured": ("margin", "filled_face", 100),
    **{f"markout_{horizon}": (f"markout_{horizon}", f"marked_{horizon}", 100) for horizon in HORIZONS},
    **{f"marked_{horizon}": (f"marked_{horizon}", "filled_face", 1) for horizon in HORIZONS},
}
_KNOWN_WITHOUT_FILLS = ("rfos", "quoted", "quoted_face", "coverage", "margin_quoted", *BOUNDS[:2], *BOUNDS[4:])
_WITH_INTERVALS = (*list(_RATIOS)[: -len(HORIZONS)], "expected_face", "filled_face", "profit")
_ORDER = (*get_args(Product), "bid", "offer", *SIZES, *MATURITIES, UNKNOWN)


class Figures(Struct):
    """None is a figure that the recording cannot give."""

    name: str
    values: dict[str, float | None]
    intervals: dict[str, tuple[float, float]]
    """95%."""

    def document(self) -> dict[str, Any]:
        return {**self.values, "intervals": self.intervals}


class Results(Struct):
    backtest: bool
    whole: Figures
    by: dict[str, list[Figures]]
    days: dict[date, Figures]
    by_margin: list[Figures]
    passes: dict[str, int]
    response_ms: dict[str, float]
    notes: list[str]
    day_starts: list[tuple[int, date]]
    book_samples: list[tuple[float, ...]]
    fill_samples: list[tuple[float, ...]]

    def document(self) -> dict[str, Any]:
        return {
            **self.whole.document(),
            "passes": self.passes,
            **({} if self.backtest else {"response_ms": self.response_ms}),
            "by": {name: {each.name: each.document() for each in groups} for name, groups in self.by.items()},
            "days": {day.isoformat(): figures.values for day, figures in self.days.items()},
            "notes": self.notes,
        }


def summarise(tally: Tally) -> Results:
    if not tally.rfos:
        raise Failure("No request in that period is a new RFO. Give a wider one with --from and --to.")
    cells, caveats = tally.profit.cells, tally.caveats
    rows = [(index, group, astuple(sums)) for index, day in enumerate(cells.values()) for group, sums in day.items()]
    days, table = np.array([row[0] for row in rows]), np.array([row[2] for row in rows], dtype=float)
    resamples = resampling(len(cells))
    hidden = _hidden(tally, Sums(*table.sum(axis=0)))

    def daily(chosen: list[bool]) -> Array:
        sums = np.zeros((len(cells), table.shape[1]))
        np.add.at(sums, days[chosen], table[chosen])
        return sums

    def figures(name: str, sums: Array) -> Figures:
        return _figures(name, sums.sum(axis=0), None if resamples is None else resamples @ sums, hidden)

    def groups(index: int) -> list[Figures]:
        names = sorted({group[index] for _, group, _ in rows}, key=_ORDER.index)
        return [figures(name, daily([group[index] == name for _, group, _ in rows])) for name in names]

    whole = figures("all", every_day := daily([True] * len(rows)))
    whole.values |= {"peak_face": tally.peak_face, "peak_dv01": round(tally.peak_dv01, 2)}
    return Results(
        tally.backtest,
        whole,
        by={dimension: groups(index) for index, dimension in enumerate(Group._fields)},
        days={day: _figures(str(day), sums, None, hidden) for day, sums in zip(cells, every_day, strict=True)},
        by_margin=[_figures("", sums, None, hidden) for sums in _bands(tally)],
        passes=dict(tally.passes.most_common()),
        response_ms=_response_times(tally),
        notes=list(_notes(caveats, tally.backtest, whole, len(cells))),
        day_starts=tally.day_starts,
        book_samples=tally.book_samples.points,
        fill_samples=tally.fill_samples.points,
    )


def resampling(days: int) -> NDArray[np.int64] | None:
    """How often each day is drawn, in each resample. None if there are too few days."""
    return np.random.default_rng(0).multinomial(days, [1 / days] * days, RESAMPLES) if days >= LEAST_DAYS else None


def _hidden(tally: Tally, total: Sums) -> set[str]:
    """The figures that would mislead."""
    about_fills = set(_all_figures(np.zeros(len(Sums.__struct_fields__)))) - set(_KNOWN_WITHOUT_FILLS)
    if not tally.backtest:
        return set(BOUNDS) | (about_fills if tally.caveats.shadow >= total.quoted > 0 else set())
    if tally.caveats.unjudged and not tally.caveats.judged:
        return set(BOUNDS[2:4]) if total.certain_face else about_fills
    return set()


def _all_figures(sums: Array) -> dict[str, Array]:
    """Of one row of sums, or of each resample's."""
    column = dict(zip(Sums.__struct_fields__, sums.T, strict=True))
    found = {name: column[name] for name in (*_COUNTS[:5], *BOUNDS, *PROFIT)}
    found["profit"] = np.sum([column[name] for name in PROFIT], axis=0)
    with np.errstate(all="ignore"):
        return found | {name: scale * column[top] / column[under] for name, (top, under, scale) in _RATIOS.items()}


def _figures(name: str, sums: Array, resampled: Array | None, hidden: set[str]) -> Figures:
    values = {
        key: _rounded(key, value) if np.isfinite(value) and key not in hidden else None
        for key, value in _all_figures(sums).items()
    }
    intervals = {}
    for key, spread in () if resampled is None else _all_figures(resampled).items():
        if key in _WITH_INTERVALS and values[key] is not None and np.isfinite(spread).mean() > 0.975:
            low, high = np.percentile(spread[np.isfinite(spread)], (2.5, 97.5))
            intervals[key] = _rounded(key, low), _rounded(key, high)
    return Figures(name, values, intervals)


def _rounded(key: str, value: Any) -> float:
    return round(value) if key in _COUNTS else round(float(value), 6 if key in _RATIOS else 2) + 0.0


def _bands(tally: Tally, most: int = 10) -> Iterator[Array]:
    """Quotes of like margin, with about as many in each band."""
    quoted = sum(sums.quoted for sums in tally.by_margin.values())
    band = np.zeros(len(Sums.__struct_fields__))
    for index, (_, sums) in enumerate(sorted(tally.by_margin.items()), 1):
        band += astuple(sums)
        if Sums(*band).quoted >= quoted / most or index == len(tally.by_margin):
            yield band
            band = np.zeros_like(band)


def _response_times(tally: Tally) -> dict[str, float]:
    if not tally.response_times:
        return {}
    percents = {"median": 50, "90%": 90, "99%": 99, "worst": 100}
    times = np.percentile(tally.response_times, list(percents.values()))
    return {name: round(float(time), 3) for name, time in zip(percents, times, strict=True)}


def _notes(caveats: Caveats, backtest: bool, whole: Figures, days: int) -> Iterator[str]:
    if caveats.blind:
        settled = whole.values["quoted"] and whole.values["fills"] is not None
        exception = ", except where a quote that was really sent settles them. Only those count" if settled else ""
        cure = "Set venue.ob and venue.md to record them."
        yield f"The recording has no book and no prints, so fills are unknown{exception}. {cure}"
    elif caveats.unjudged:
        yield (
            f"Quotes whose chance of a fill could not be estimated, for want of a book, prints or earlier auctions: "
            f"{caveats.unjudged:,}. They count as possible, and not as expected."
        )
    if caveats.amended and backtest:
        yield f"Busts and corrections: {caveats.amended:,}. They are in the face filled, and not in the three totals."
    if caveats.late_data:
        yield (
            f"RFOs priced on data that was loaded after the fact, and taken as known from its own date: "
            f"{caveats.late_data:,}. Live, it may have come later."
        )
    if caveats.shadow:
        yield f"Shadow quotes, which were never sent and so could not fill: {caveats.shadow:,}. Try `rfobot backtest`."
    if caveats.while_halted:
        yield f"RFOs that came while the recorded bot was halted, and are answered even so: {caveats.while_halted:,}."
    if caveats.halts:
        day, reason = caveats.halts[0]
        until = " Each lasted until the next day." if backtest else ""
        yield f"Halts: {len(caveats.halts):,}, the first on {day}, because {reason}.{until}"
    if caveats.failure:
        yield f"A strategy failed: {caveats.failure}"
    if whole.values["fills"] and all(whole.values[f"markout_{horizon}"] is None for horizon in HORIZONS):
        yield "No later marks are loaded, so there are no markouts, and profit takes our own fair value on trust."
    if days < LEAST_DAYS:
        yield f"Intervals need {LEAST_DAYS} days, and this covers {days}."
    if backtest and not caveats.blind:
        yield "Recorded rivals do not react to our price. The three totals bound the face filled, and not the profit."
