"""The charts of the report: what each one plots."""

from collections.abc import Iterator
from operator import itemgetter

from bot.backtest.report import tables
from bot.backtest.report.svg import Chart, Point, Series, Tick, band
from bot.backtest.results.figures import Results

_MAX_DAY_LABELS = 6


def charts(results: Results, present: Results | None) -> Iterator[Chart]:
    """Yields the charts in the order of the page. `present` is the run that other settings are compared with."""
    days, has_profit = _day_ticks(results), results.whole.values["profit"] is not None

    def positions(column: int) -> list[Series]:
        lines = [Series("Present", "other", _column(present.position_samples, column))] if present else []
        return [*lines, Series("Tried" if present else "", "main", _column(results.position_samples, column))]

    caption = "Of the period's fills alone, in dollars. Market move and carry count at each day's end."
    yield Chart("Cumulative profit", caption, positions(1) if has_profit else [], days)
    parts = [
        Series(name.capitalize(), name, _column(results.position_samples, column))
        for column, name in enumerate(results.parts or (), 4)
    ]
    yield Chart("Profit by part", "Cumulative, in dollars. Rates and credit make up the market move.", parts, days)
    yield Chart("Filled face", "Cumulative, in dollars of face.", _fills(results), days)
    yield Chart("Inventory", "Gross face held, opening positions included.", positions(2), days)
    yield Chart("Rate risk", "DV01 of all positions, in dollars.", positions(3), days)
    yield Chart("Hit ratio against margin", "By face. Margin is in points.", _hit_ratios(results), percent=True)
    yield _markouts(results, present)


def _fills(results: Results) -> list[Series]:
    certain, expected, possible, filled = (_column(results.fill_samples, column) for column in (1, 2, 3, 4))
    if not results.backtest:
        return [Series("", "main", filled)] if results.whole.values["fills"] is not None else []
    estimate = [Series("Expected", "main", expected)] if results.whole.values["expected_face"] is not None else []
    return [band("Certain to possible", certain, possible), *estimate]


def _hit_ratios(results: Results) -> list[Series]:
    def ratios(key: str) -> list[Point]:
        bands = map(itemgetter("margin_quoted", key, "quoted_face"), (each.values for each in results.by_margin))
        return [(margin, face / quoted) for margin, face, quoted in bands if quoted and None not in (margin, face)]

    if not results.backtest:
        return [Series("", "dots", ratios("filled_face"))]
    bounds = band("Certain to possible", ratios("certain_face"), ratios("possible_face"))
    return [bounds, Series("Expected", "dots", ratios("expected_face"))]


def _markouts(results: Results, present: Results | None) -> Chart:
    keys = ["margin_captured", *(f"markout_{horizon}" for horizon in tables.HORIZON_NAMES)]

    def line(run: Results) -> list[Point]:
        return [(x, value) for x, key in enumerate(keys) if (value := run.whole.values[key]) is not None]

    spans = [(x, ends) for x, key in enumerate(keys) if (ends := results.whole.intervals.get(key))]
    interval = band("95% interval", *([(x, ends[side]) for x, ends in spans] for side in (0, 1)))
    lines = [Series("Present", "other", line(present))] if present else []
    series = [interval, *lines, Series("Tried" if present else "", "dots", line(results))]
    shares = ", ".join(f"{results.whole.values[f'marked_{each}'] or 0:.0%}" for each in tables.HORIZON_NAMES)
    caption = f"Points in our favour, on the face with a later mark: {shares}."
    return Chart("Markouts", caption, series, list(enumerate(["Fill", "5 min", "1 hour", "Close", "Next close"])))


def _day_ticks(results: Results) -> list[Tick]:
    """Returns labels for the starts of days. The x axis counts RFOs, so that nights and weekends take no room."""
    ticks: list[Tick] = []
    for index, day in results.day_starts:
        if not ticks or index - ticks[-1][0] >= results.position_samples[-1][0] / (_MAX_DAY_LABELS + 1):
            ticks.append((index, f"{day.day} {day:%b}"))
    return ticks


def _column(samples: list[tuple[float, ...]], column: int) -> list[Point]:
    return [(sample[0], sample[column]) for sample in samples]
