"""The report: one HTML file that needs no script, no network and no other file."""

from importlib.resources import files

import jinja2

from bot.backtest.analysis import Analysis
from bot.backtest.report import tables
from bot.backtest.report.charts import charts


def render(study: Analysis, simulated: bool) -> str:
    """Returns the page. `simulated` adds a label which says that the data is made up."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(files("bot.backtest.report").joinpath("report.template").read_text("utf-8"))
    helpers = {"tables": tables, "formatted": tables.format_figure}
    return template.render(helpers, study=study, simulated=simulated, charts=charts(study.results, study.present))
