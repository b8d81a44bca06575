"""The `rfobot` command."""

import os
import sys

import typer

from bot.cli import data
from bot.model.errors import Failure

app = typer.Typer(
    help="Answers bond requests for order on the OpenYield ATS. Start with: rfobot demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(data.app)


def main() -> None:
    try:
        app()
    except Failure as failure:
        print(failure, file=sys.stderr)
        sys.exit(failure.exit_status)
