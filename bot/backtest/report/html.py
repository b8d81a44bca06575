"""The report: one HTML file that needs no script, no network and no other file."""

from collections.abc import Iterator
from importlib.resources import files

import jinja2

from bot.backtest.report import charts, tables
from bot.backtest.report.charts import Chart, Point, Series, Tick, band, chart
from bot.backtest.results.figures import Results
from bot.backtest.study import Study

_DAY_LABELS = 6


def render(study: Study, simulated: bool) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(files("bot.backtest.report").joinpath("report.template").read_text("utf-8"))
    return template.render(
        study=study,
        results=study.results,
        simulated=simulated,
        charts=list(_charts(study.results, study.present)),
        words=tables,
        frame=charts,
    )


def _charts(results: Results, present: Results | None) -> Iterator[Chart]:
    days, known = _day_ticks(results), results.whole.values["profit"] is not None

    def book(column: int, wanted: bool = True) -> list[Series]:
        lines = [Series("Present", "other", _column(present.book_samples, column))] if present else []
        return [*lines, Series("Tried" if present else "", "main", _column(results.book_samples, column))] * wanted

    caption = "In dollars. Market move and carry count at each day's end."
    yield chart("Cumulative profit", caption, book(1, known), days)
    yield chart("Filled face", "Cumulative, in dollars of face.", _fills(results), days)
    yield chart("Inventory", "Gross face held, opening positions included.", book(2), days)
    yield chart("Rate risk", "DV01 of all positions, in dollars.", book(3), days)
    yield chart("Hit ratio against margin", "By face. Margin is in points.", _hit_ratios(results), percent=True)
    yield _markouts(results, present)


def _fills(results: Results) -> list[Series]:
    certain, expected, possible, filled = (_column(results.fill_samples, column) for column in (1, 2, 3, 4))
    if not results.backtest:
        return [Series("", "main", filled)] if results.whole.values["fills"] is not None else []
    estimate = [Series("Expected", "main", expected)] if results.whole.values["expected_face"] is not None else []
    return [band("Certain to possible", certain, possible), *estimate]


def _hit_ratios(results: Results) -> list[Series]:
    def ratios(key: str) -> list[Point]:
        bands = [each.values for each in results.by_margin]
        return [
            (margin, face / quoted)
            for each in bands
            if (margin := each["margin_quoted"]) is not None
            and (face := each[key]) is not None
            and (quoted := each["quoted_face"])
        ]

    if not results.backtest:
        return [Series("", "dots", ratios("filled_face"))]
    bounds = band("Certain to possible", ratios("certain_face"), ratios("possible_face"))
    return [bounds, Series("Expected", "dots", ratios("expected_face"))]


def _markouts(results: Results, present: Results | None) -> Chart:
    keys = ["margin_captured", *(f"markout_{horizon}" for horizon in tables.HORIZON_NAMES)]

    def line(run: Results) -> list[Point]:
        return [(x, value) for x, key in enumerate(keys) if (value := run.whole.values[key]) is not None]

    spans = [(x, ends) for x, key in enumerate(keys) if (ends := results.whole.intervals.get(key))]
    series = [band("95% interval", *([(x, ends[side]) for x, ends in spans] for side in (0, 1)))]
    series += [Series("Present", "other", line(present))] if present else []
    series += [Series("Tried" if present else "", "dots", line(results))]
    shares = ", ".join(f"{results.whole.values[f'marked_{each}'] or 0:.0%}" for each in tables.HORIZON_NAMES)
    caption = f"Points in our favour, on the face with a later mark: {shares}."
    return chart("Markouts", caption, series, list(enumerate(["Fill", "5 min", "1 hour", "Close", "Next close"])))


def _day_ticks(results: Results) -> list[Tick]:
    """Time runs RFO by RFO, so that nights and weekends take no room."""
    ticks: list[Tick] = []
    for index, day in results.day_starts:
        if not ticks or index - ticks[-1][0] >= results.book_samples[-1][0] / (_DAY_LABELS + 1):
            ticks.append((index, f"{day.day} {day:%b}"))
    return ticks


def _column(samples: list[tuple[float, ...]], column: int) -> list[Point]:
    return [(sample[0], sample[column]) for sample in samples]
