"""What `rfobot import` prints: its progress, what it loaded, and the rows that it skipped."""

import sys
from datetime import datetime
from typing import TYPE_CHECKING, Any

from bot.cli.output import MAX_LISTED, print_breaks, print_table
from bot.system.text import unfiltered

if TYPE_CHECKING:
    from bot.importers.tabular.table import SkippedRow
    from bot.tools.import_job import ImportResult


def show_progress(rows: int) -> None:
    if sys.stderr.isatty():
        print(f"{rows:>9,} rows read", end="\r", file=unfiltered(sys.stderr), flush=True)
    elif not rows % 100_000:
        print(f"{rows:,} rows read", file=sys.stderr)


def print_skips(skips: "list[SkippedRow]", skipped: int) -> None:
    for skip in skips[:MAX_LISTED]:
        print(f"  line {skip.line}: {skip.cause}")
    if len(skips) > MAX_LISTED:
        print(f"  and {skipped - MAX_LISTED:,} more. --json lists up to a thousand.")


def _print_first_rows(rows: list[dict[str, Any]]) -> None:
    if fields := list(dict.fromkeys(field for row in rows for field in row)):
        cells = ([row.get(field) for field in fields] for row in rows)
        print("The first rows, as they were understood:")
        print_table(fields, ([_shown(cell) for cell in row] for row in cells))
        print()


def _shown(value: object) -> object:
    from bot.importers.as_of import shown

    if isinstance(value, bool):
        return "yes" if value else "no"
    return shown(value) if isinstance(value, datetime) else value


def print_import(kind: str, result: "ImportResult", dry_run: bool) -> None:
    if dry_run:
        print_table(["Field", "Column"], result.columns.items())
        print()
        _print_first_rows(result.first_rows)
    outcome = "would be loaded" if dry_run else "loaded"
    print(f"{'CPI' if kind == 'cpi' else kind.capitalize()}: {result.loaded:,} {outcome}, {result.skipped:,} skipped.")
    print_skips(result.skips, result.skipped)
    for line in (*(f"Warning: {warning}" for warning in result.warnings), *result.notes):
        print(line)
    if result.breaks is not None:
        print(f"Bonds in which the file differs from our own count: {len(result.breaks):,}.")
        print_breaks(result.breaks)
