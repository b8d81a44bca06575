"""The report: one HTML file that needs no script, no network and no other file."""

import jinja2

from bot.backtest.report import tables
from bot.backtest.report.charts import charts
from bot.backtest.results.scoring import Analysis


def render(analysis: Analysis, simulated: bool, book: object = None) -> str:
    """Returns the page. `simulated` adds a label which says that the data is made up.

    For a live period, `book` is the `Statement` of the whole book's profit.
    """
    loader = jinja2.PackageLoader("bot.backtest", "report")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    values = {"analysis": analysis, "simulated": simulated, "charts": charts(analysis.results, analysis.present)}
    return environment.get_template("report.template").render(
        values, book=book, tables=tables, formatted=tables.format_figure
    )
