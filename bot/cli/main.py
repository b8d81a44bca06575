"""The `rfobot` command."""

import gc
import io
import sys
from typing import Annotated

import typer

from bot.cli import audit, data, getting_started, records, research, running, securities, strategies, upkeep
from bot.model.errors import Failure

app = typer.Typer(
    help="Answers bond requests for order on the OpenYield ATS. Start with: rfobot demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for commands in (getting_started, upkeep, running, records, data, strategies, research):
    app.add_typer(commands.app)
app.add_typer(audit.app, name="audit")
app.add_typer(securities.app, name="securities")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"rfobot {version('rfobot')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Declares the options that come before a command."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # Text from users' files must print under any locale.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    gc.set_threshold(50_000)  # Little of what we allocate forms cycles, so frequent collections find nothing.
    try:
        app()
    except Failure as failure:
        print(failure, file=sys.stderr)
        sys.exit(failure.exit_status)
    except OSError as error:  # Such as a full disk under the output.
        sys.exit(f"{error.filename or 'A file'} cannot be used: {error.strerror or error}. Check it and its disk.")
