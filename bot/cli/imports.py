"""`rfobot import`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from bot.cli.common import DEFAULT_CONFIG, Config, Json, print_json, print_table

if TYPE_CHECKING:
    from bot.importers.tabular.table import SkippedRow
    from bot.tools.imports import ImportResult, Kind

SKIPS_SHOWN = 20

File = Annotated[Path, typer.Argument(metavar="FILE", help="CSV, TSV or xlsx.")]
Product = Annotated[
    Literal["treasury", "agency", "corporate", "municipal"] | None,
    typer.Option(help="For bonds whose product the file does not name."),
]
AsOf = Annotated[
    str | None, typer.Option(metavar="WHEN", help="A date, a time or now. New York's unless it has a zone.")
]
Force = Annotated[bool, typer.Option("--force", help="Allow an --as-of later than the file's own date.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show how the file is understood, and load nothing.")]

_READING = "Reading the file"
Map = Annotated[
    list[str] | None,
    typer.Option(
        "--map",
        metavar="FIELD=COLUMN",
        help="Read a field from this column, by heading or number. FIELD= ignores it.",
        rich_help_panel=_READING,
    ),
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The worksheet.", rich_help_panel=_READING)]
Dates = Annotated[
    Literal["mdy", "dmy"] | None,
    typer.Option(help="Whether 03/04 is March or April.", rich_help_panel=_READING),
]
Rates = Annotated[
    Literal["percent", "fraction"] | None,
    typer.Option(help="Whether 0.05 is 0.05% or 5%.", rich_help_panel=_READING),
]
DecimalMark = Annotated[
    Literal["point", "comma"] | None,
    typer.Option("--decimal", help="The file's decimal mark.", rich_help_panel=_READING),
]

app = typer.Typer(
    help="Load a file. A running bot takes it up at once.\n\nExample: rfobot import bonds bonds.csv",
    no_args_is_help=True,
)


@app.command()
def bonds(
    context: typer.Context,
    file: File,
    product: Product = None,
    as_of: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help="Load the file's prices too, as marks of this date or time."),
    ] = None,
    force: Force = False,
    dry_run: DryRun = False,
    map_: Map = None,
    sheet: Sheet = None,
    dates: Dates = None,
    rates: Rates = None,
    decimal: DecimalMark = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Load bonds' terms: id, product, coupon, maturity and more.

    Example: rfobot import bonds holdings.xlsx --product corporate
    """
    _load("bonds", **context.params)


@app.command()
def marks(
    context: typer.Context,
    file: File,
    as_of: AsOf = None,
    force: Force = False,
    product: Annotated[str | None, typer.Option(hidden=True)] = None,  # One line may serve bonds and marks.
    dry_run: DryRun = False,
    map_: Map = None,
    sheet: Sheet = None,
    dates: Dates = None,
    rates: Rates = None,
    decimal: DecimalMark = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Load marks: id, with a price, a bid and an offer, a yield or a spread.

    Example: rfobot import marks prices.csv --as-of 2026-03-24
    """
    _load("marks", **context.params)


@app.command()
def curve(
    context: typer.Context,
    file: File,
    name: Annotated[str, typer.Option(help="Which curve it is.")] = "treasury",
    as_of: AsOf = None,
    force: Force = False,
    dry_run: DryRun = False,
    map_: Map = None,
    sheet: Sheet = None,
    dates: Dates = None,
    rates: Rates = None,
    decimal: DecimalMark = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Load par yields: a date, and a column for each tenor, as the US Treasury publishes them.

    Example: rfobot import curve daily-treasury-rates.csv
    """
    _load("curve", **context.params)


@app.command()
def positions(
    context: typer.Context,
    file: File,
    partial: Annotated[bool, typer.Option("--partial", help="Leave bonds that are not listed as they are.")] = False,
    as_of: AsOf = None,
    force: Force = False,
    dry_run: DryRun = False,
    map_: Map = None,
    sheet: Sheet = None,
    dates: Dates = None,
    rates: Rates = None,
    decimal: DecimalMark = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Set the whole book: id and face. A bond that is not listed goes to zero.

    Example: rfobot import positions book.csv --as-of "2026-03-24 17:00"
    """
    _load("positions", **context.params)


@app.command()
def trades(
    context: typer.Context,
    file: File,
    dry_run: DryRun = False,
    map_: Map = None,
    sheet: Sheet = None,
    dates: Dates = None,
    rates: Rates = None,
    decimal: DecimalMark = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Add the desk's trades elsewhere: trade_id, id, side, face, price and time.

    Example: rfobot import trades voice-trades.csv
    """
    _load("trades", **context.params)


@app.command()
def restricted(
    context: typer.Context,
    file: File,
    dry_run: DryRun = False,
    map_: Map = None,
    sheet: Sheet = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Replace the list of bonds and issuers that are never quoted: id or issuer.

    Example: rfobot import restricted restricted.csv
    """
    _load("restricted", **context.params)


def _load(kind: "Kind", file: str, config: str, json: bool, map_: list[str] | None, **flags: Any) -> None:
    from bot.config.file import load_settings
    from bot.importers.options import ImportOptions
    from bot.tools.imports import import_file

    options = ImportOptions(map=tuple(map_ or ()), **flags)
    result = import_file(load_settings(Path(config)), kind, Path(file), options, _show_progress)
    if json:
        print_json(result)
        return
    _report(kind, result, options.dry_run)
    if result.marks:
        _report("marks", result.marks, options.dry_run)


def _show_progress(rows: int) -> None:
    if sys.stderr.isatty():
        print(f"{rows:>9,} rows read", end="\r", file=sys.stderr, flush=True)
    elif not rows % 100_000:
        print(f"{rows:,} rows read", file=sys.stderr)


def print_skips(skips: "list[SkippedRow]", skipped: int) -> None:
    for skip in skips[:SKIPS_SHOWN]:
        print(f"  line {skip.line}: {skip.cause}")
    if len(skips) > SKIPS_SHOWN:
        print(f"  and {skipped - SKIPS_SHOWN:,} more: --json lists them, up to a thousand")


def _report(kind: str, result: "ImportResult", dry_run: bool) -> None:
    if dry_run:
        print_table(["Field", "Column"], result.columns.items())
        print()
    outcome = "would be loaded" if dry_run else "loaded"
    print(f"{kind.capitalize()}: {result.loaded:,} {outcome}, {result.skipped:,} skipped.")
    print_skips(result.skips, result.skipped)
    for line in (*(f"Warning: {warning}" for warning in result.warnings), *result.notes):
        print(line)
