"""Runs an `rfobot` command in the test's own process."""

import typer
from typer.testing import CliRunner

from bot.cli.main import app

COMMANDS = typer.main.get_command(app)


def run_command(words, typed=None, catch_exceptions=True):
    """Returns what `CliRunner.invoke` does, without the 40 ms that it takes to build all the commands each time."""
    wrapper = typer.Typer(add_completion=False)
    wrapper.command("rfobot")(lambda: COMMANDS.main(list(words), "rfobot"))
    return CliRunner().invoke(wrapper, [], typed, catch_exceptions=catch_exceptions)
