"""What the commands share: the usual options, and the two ways of printing.

Commands import what they need inside their bodies, so that `--help`, `status` and `halt` start at once.
"""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from bot.model.errors import Failure

DEFAULT_CONFIG = Path("config.toml")

Config = Annotated[Path, typer.Option("--config", metavar="PATH", help="The settings file.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
From = Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first day in New York, or a time.")]
To = Annotated[str | None, typer.Option("--to", metavar="DATE", help="The last day in New York, or a time.")]


@contextmanager
def checked(json: bool) -> Iterator[None]:
    """A check that does not hold still gives its JSON document."""
    try:
        yield
    except Failure as failure:
        if json:
            print_json({"ok": False, "problem": str(failure)})
        raise


def keep_files_private() -> None:
    """For commands in which QuickFIX or SQLite makes files of its own."""
    os.umask(0o077)


def print_json(document: object) -> None:
    sys.stdout.write(msgspec.json.Encoder(decimal_format="number").encode(document).decode() + "\n")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Columns of numbers are set to the right. Nothing is cut to fit, since every digit matters."""
    lines = [list(headings), *([_cell(value) for value in row] for row in rows)]
    columns = list(zip(*lines, strict=True))
    widths = [max(map(len, column)) for column in columns]
    numeric = [all(not cell.strip("+-.,%0123456789") for cell in column[1:]) for column in columns]
    for line in lines:
        cells = zip(line, widths, numeric, strict=True)
        print("  ".join(cell.rjust(width) if right else cell.ljust(width) for cell, width, right in cells).rstrip())


def _cell(value: object) -> str:
    if value is None:
        return ""
    return f"{value:,}" if isinstance(value, int) else str(value)
