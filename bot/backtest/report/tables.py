"""The labels and formats of the figures, for the terminal and the HTML report alike."""

from collections.abc import Iterator
from typing import Any

from bot.backtest.results.figures import FILL_ESTIMATES, PROFIT_PARTS, Figures, Results
from bot.backtest.results.sums import HORIZONS, NO_VALUE

HORIZON_NAMES = dict(zip(HORIZONS, ("5 minutes", "1 hour", "the close", "next close"), strict=True))
LABELS = {
    "rfos": "RFOs",
    "quoted": "Quoted",
    "coverage": "Coverage",
    "margin_quoted": "Margin quoted, points",
    "certain_fills": "Fills: certain",
    "expected_fills": "Fills: expected",
    "possible_fills": "Fills: possible",
    "certain_face": "Face filled: certain",
    "expected_face": "Face filled: expected",
    "possible_face": "Face filled: possible",
    "filled_face": "Face filled in this run",
    "hit_ratio": "Hit ratio by count",
    "hit_ratio_by_face": "Hit ratio by face",
    "margin_captured": "Margin captured, points",
    **{f"markout_{horizon}": f"Markout at {name}" for horizon, name in HORIZON_NAMES.items()},
    "margin": "Profit: margin",
    "market_move": "Profit: market move",
    "carry": "Profit: carry",
    "fees": "Profit: fees",
    "profit": "Profit of the fills, dollars",
    "peak_face": "Peak gross face",
    "peak_dv01": "Peak DV01, dollars",
}
"""The rows of the table of figures."""
COLUMNS = {
    "rfos": "RFOs",
    "coverage": "Coverage",
    "certain_face": "Certain",
    "expected_face": "Expected",
    "possible_face": "Possible",
    "filled_face": "Filled",
    "hit_ratio": "Hit ratio",
    "margin_captured": "Margin",
    "markout_close": "At the close",
    "profit": "Profit",
}
"""The columns of the report's breakdowns."""
STRATEGY_LABELS = {
    "hit_ratio": "Hit ratio by count",
    "net_margin_per_rfo": "Margin after fees for each RFO, dollars",
    "markout_close": "Markout at the close, points",
    "profit_per_rfo": "Profit for each RFO, dollars",
}
"""The rows of the table of strategies side by side."""
_BY_BASIS = "rfos", "quoted", "hit_ratio", "margin_captured", *(f"markout_{each}" for each in HORIZONS), "profit"
DIFFERENCE_COLUMNS = ("RFO", "Bond", "Side", "Face", "Present", "Tried")
GROUP_COLUMNS = ("Group", "Limit", "Of", "Peak", "At the end", "Peak use")
COVERS = "Profit here is that of the period's fills alone. It leaves out what was held before, and trades elsewhere."


def format_figure(key: str, value: float | None) -> str:
    """Formats a figure in the way that suits its key."""
    if value is None:
        return "unknown"
    if key.startswith(("coverage", "hit_ratio")):
        return f"{value:.1%}"
    if key.endswith("per_rfo"):
        return f"{value:,.2f}"
    if key.startswith(("margin_", "markout")):
        return f"{value:.3f}"
    return f"{round(value):+,}" if key in (*PROFIT_PARTS, "profit") and round(value) else f"{round(value):,}"


def interval(figures: Figures, key: str) -> str:
    return " to ".join(format_figure(key, end) for end in figures.intervals.get(key, ()))


def applicable_keys(results: Results, wanted: dict[str, str]) -> list[str]:
    """Returns the wanted keys that apply to the run. A live period has real fills, and so no estimates of them."""
    return [key for key in wanted if results.backtest or key not in FILL_ESTIMATES]


def figure_headings(results: Results, present: Results | None) -> list[str]:
    return ["", *(("Present", "Tried") if present else ("",)), "95% interval" if results.whole.intervals else ""]


def figure_rows(results: Results, present: Results | None) -> Iterator[list[str]]:
    for key in applicable_keys(results, LABELS):
        beside = [format_figure(key, present.whole.values[key])] if present else []
        yield [LABELS[key], *beside, format_figure(key, results.whole.values[key]), interval(results.whole, key)]


def valued_bases(results: Results) -> dict[str, Figures]:
    """Returns the figures of each basis on which RFOs were valued, unless all were valued on marks."""
    bases = {figures.name: figures for figures in results.by["basis"] if figures.name != NO_VALUE}
    return bases if bases.keys() - {"mark"} else {}


def basis_rows(bases: dict[str, Figures]) -> Iterator[list[str]]:
    for key in _BY_BASIS:
        yield [LABELS[key], *(format_figure(key, figures.values[key]) for figures in bases.values())]


def difference_rows(rows: list[dict[str, Any]]) -> Iterator[list[str]]:
    for row in rows:
        present, tried = (row[f"{who}last_price"] or f"passed: {row[f'{who}reason']}" for who in ("present_", ""))
        yield [row["rfo_id"], row["id"], row["side"], f"{row['face']:,}", str(present), str(tried)]


def group_rows(results: Results) -> Iterator[list[str]]:
    for use in results.group_usage:
        yield [
            use.group,
            use.rule,
            *(f"{amount:,.0f}" for amount in (use.limit, use.peak, use.last)),
            f"{use.share:.0%}",
        ]


def strategy_table(results: Results) -> tuple[list[str], list[list[str]]]:
    """Returns the headings and the rows: a column for each strategy, and then one for each difference."""
    strategies = results.strategies
    columns = [(each.name, f"{each.rfos:,}", each.values, each.intervals) for each in strategies]
    columns += [
        (f"{each.name} less {each.against}", "", each.differences, each.difference_intervals) for each in strategies[1:]
    ]
    rows = [["RFOs", *(rfos for _, rfos, _, _ in columns)]]
    for key, label in STRATEGY_LABELS.items():
        rows.append([label, *(format_figure(key, values[key]) for _, _, values, _ in columns)])
        if any(ends := [" to ".join(format_figure(key, end) for end in each.get(key, ())) for *_, each in columns]):
            rows.append(["95% interval", *ends])
    return ["Strategy", *(name for name, *_ in columns)], rows


def span(results: Results) -> str:
    """Returns the run's range of days as text."""
    first, last = min(results.days), max(results.days)
    return str(first) if first == last else f"{first} to {last}, {len(results.days)} days"
