"""The entry point of `rfobot`, which gathers the commands under their headings and turns failures into messages."""

import gc
import io
import os
import sys
from typing import Annotated

import typer
from typer.core import TyperArgument, TyperOption

from bot.cli import accounts, data, getting_started, records, research, running
from bot.model.errors import Failure
from bot.system.text import PlainTextStream

HEADINGS = {
    "Getting started": getting_started.app,
    "Running and controlling": running.app,
    "Data": data.app,
    "Accounts": accounts.app,
    "Records": records.app,
    "Research": research.app,
}

# Typer prints a Python type, such as <bool> or <path>, beside each flag and argument, and has no setting against it.
TyperOption.display_type_rich = lambda self, ctx: self.metavar  # type: ignore[method-assign]
TyperArgument.display_type_rich = lambda self, ctx: None  # type: ignore[method-assign]

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for heading, commands in HEADINGS.items():
    for command in (*commands.registered_commands, *commands.registered_groups):
        command.rich_help_panel = heading  # type: ignore[attr-defined]
    app.add_typer(commands)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"rfobot {version('rfobot')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Answer requests for order (RFOs) in bonds on the OpenYield ATS, with a firm price or a pass.

    Each command has its own --help. To see the bot at work without any setting up, run the demo.

    Example: rfobot demo
    """


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # Text from users' files must print under any locale.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    sys.stdout, sys.stderr = (stream and PlainTextStream(stream) for stream in (sys.stdout, sys.stderr))
    if sys.argv[1:2] not in (["init"], ["new-strategy"]):  # Only these write files that hold nothing of the desk's.
        os.umask(0o077)
    gc.set_threshold(50_000)  # Little of what we allocate forms cycles, so frequent collections find nothing.
    try:
        app()
    except Failure as failure:
        print(failure, file=sys.stderr)
        sys.exit(failure.exit_status)
    except OSError as error:  # The disk that receives the output may be full, for example.
        sys.exit(f"{error.filename or 'A file'} cannot be used: {error.strerror or error}. Check it and its disk.")
    finally:
        gc.freeze()  # This spares Python a last collection, at its exit, of all that was imported.
