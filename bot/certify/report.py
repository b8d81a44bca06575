"""The certification's report: one HTML file that needs no script, no network and no other file."""

from datetime import datetime
from importlib.metadata import version
from importlib.resources import files

import jinja2

from bot.certify.result import STEPS, CertificationResult
from bot.config.settings import Venue


def render(result: CertificationResult, venue: Venue, started: datetime, simulated: bool) -> str:
    source = files("bot.certify").joinpath("report.template").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    run = {"started": started, "simulated": simulated, "release": version("rfobot")}
    return environment.from_string(source).render(run, result=result, configured=venue.model_dump(), meanings=STEPS)
