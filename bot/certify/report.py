"""The certification's report: one HTML file that needs no script, no network and no other file."""

from datetime import datetime
from importlib.metadata import version
from importlib.resources import files

import jinja2

from bot.certify.result import STEPS, Result
from bot.config.settings import Venue


def render(result: Result, venue: Venue, started: datetime, simulated: bool) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(files("bot.certify").joinpath("report.template").read_text("utf-8"))
    return template.render(
        result=result,
        configured=venue.model_dump(),
        meanings=STEPS,
        started=started,
        simulated=simulated,
        release=version("rfobot"),
    )
