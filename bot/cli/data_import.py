"""The subcommands of `rfobot import`, one for each kind of file.

Most of them only declare their options, and hand them all to `_import` as `locals()`.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bot.cli import options
from bot.cli.import_output import print_import, print_skips, show_progress
from bot.cli.options import DEFAULT_CONFIG, Config, File, Json, import_options, read_settings
from bot.cli.output import print_json, progress

if TYPE_CHECKING:
    from bot.config.imports import Kind

app = typer.Typer(help="Load a file of data. A running bot uses it at once.\n\nExample: rfobot import bonds bonds.csv")

AsOf = Annotated[
    str | None, typer.Option(metavar="WHEN", help="The data's date or time, or `now`. With no zone it is New York's.")
]
Force = Annotated[bool, typer.Option("--force", help="Allow an --as-of later than the file's own date.")]
Profile = Annotated[
    str | None, typer.Option("--profile", metavar="NAME", help="Take further flags from this profile in the settings.")
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show how the file is understood, and load nothing.")]


@app.command()
def bonds(
    file: File,
    product: options.Product = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="WHEN", help="Load the file's prices too, as marks of this date or time.")
    ] = None,
    force: Force = False,
    profile: Profile = None,
    dry_run: DryRun = False,
    map_: options.Map = None,
    sheet: options.Sheet = None,
    dates: options.Dates = None,
    rates: options.Rates = None,
    decimal: options.DecimalMark = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Load the terms of bonds.

    The columns are id, product, coupon and maturity, and further terms such as calls.

    Example: rfobot import bonds holdings.xlsx --product corporate
    """
    _import("bonds", **locals())


@app.command()
def marks(
    file: File,
    as_of: AsOf = None,
    force: Force = False,
    # This is accepted so that the options which load a file's bonds can also load its marks.
    product: Annotated[str | None, typer.Option(hidden=True)] = None,
    profile: Profile = None,
    dry_run: DryRun = False,
    map_: options.Map = None,
    sheet: options.Sheet = None,
    dates: options.Dates = None,
    rates: options.Rates = None,
    decimal: options.DecimalMark = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Load marks, the prices from which fair value starts.

    Each row needs an id, and one of these: a price, a bid and an offer, a yield, or a spread.

    Example: rfobot import marks prices.csv --as-of 2026-03-24
    """
    _import("marks", **locals())


@app.command()
def curve(
    context: typer.Context,
    file: File,
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="The name of the curve.")] = "treasury",
    as_of: AsOf = None,
    force: Force = False,
    profile: Profile = None,
    dry_run: DryRun = False,
    map_: options.Map = None,
    sheet: options.Sheet = None,
    dates: options.Dates = None,
    rates: options.Rates = None,
    decimal: options.DecimalMark = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Load a curve of par yields.

    The file has a date and a column for each tenor, as the US Treasury publishes them.

    Example: rfobot import curve daily-treasury-rates.csv
    """
    flags = dict(locals())
    if (source := flags.pop("context").get_parameter_source("name")) and source.name == "DEFAULT":
        flags["name"] = None  # A profile may name the curve.
    _import("curve", **flags)


@app.command()
def spreads(
    file: File,
    product: options.Product = None,
    as_of: AsOf = None,
    force: Force = False,
    profile: Profile = None,
    dry_run: DryRun = False,
    map_: options.Map = None,
    sheet: options.Sheet = None,
    dates: options.Dates = None,
    decimal: options.DecimalMark = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Load the desk's grid of spreads, from which a bond with no fresh mark can be estimated.

    The columns are years and spread, and any of issuer, state, sector, rating and product. The file replaces the rows
    of the products that it names.

    Example: rfobot import spreads muni-grid.csv --product municipal
    """
    _import("spreads", **locals())


@app.command()
def positions(
    file: File,
    partial: Annotated[bool, typer.Option("--partial", help="Leave bonds that are not listed as they are.")] = False,
    as_of: AsOf = None,
    force: Force = False,
    profile: Profile = None,
    dry_run: DryRun = False,
    map_: options.Map = None,
    sheet: options.Sheet = None,
    dates: options.Dates = None,
    rates: options.Rates = None,
    decimal: options.DecimalMark = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Replace our positions with those in a file.

    Each row needs an id and a face. The position in a bond that is not listed becomes zero, unless you give --partial.

    Example: rfobot import positions held.csv --as-of "2026-03-24 17:00"
    """
    _import("positions", **locals())


def _add_plain_command(kind: "Kind", help_text: str) -> None:
    """Adds the command for a kind of file that has no flags of its own."""

    def command(
        file: File,
        profile: Profile = None,
        dry_run: DryRun = False,
        map_: options.Map = None,
        sheet: options.Sheet = None,
        dates: options.Dates = None,
        rates: options.Rates = None,
        decimal: options.DecimalMark = None,
        json: Json = False,
        config: Config = DEFAULT_CONFIG,
    ) -> None:
        flags = {"map_": map_, "sheet": sheet, "dates": dates, "rates": rates, "decimal": decimal}
        _import(kind, file, config, json, profile=profile, dry_run=dry_run, **flags)

    app.command(kind, help=help_text)(command)


_add_plain_command(
    "trades",
    """Add trades that the desk made elsewhere to our positions.

    The columns are trade_id, id, side, face, price and time.

    Example: rfobot import trades voice-trades.csv
    """,
)
_add_plain_command(
    "prints",
    """Load trades that others have done, from which a bond with no fresh mark can be estimated.

    The columns are id, time, price and face, and side: customer bought, customer sold or inter-dealer.

    Example: rfobot import prints trace-today.csv
    """,
)
_add_plain_command(
    "calls",
    """Load the call schedules of bonds that are in the store.

    The columns are id, date and price, with a row for each call. The rows of a bond replace its schedule.

    Example: rfobot import calls call-schedules.csv
    """,
)
_add_plain_command(
    "sinks",
    """Load the sinking funds of bonds that are in the store.

    The columns are id, date and percent of the original face. The rows of a bond replace its schedule.

    Example: rfobot import sinks sinking-funds.csv
    """,
)
_add_plain_command(
    "steps",
    """Load the coupon steps of bonds that are in the store.

    The columns are id, date and coupon, with a row for each step. The rows of a bond replace its schedule.

    Example: rfobot import steps step-ups.csv
    """,
)
_add_plain_command(
    "cpi",
    """Load the monthly CPI-U, not seasonally adjusted, which TIPS are indexed to.

    The columns are date and cpi.

    Example: rfobot import cpi CPIAUCNS.csv
    """,
)


@app.command()
def restricted(
    file: File,
    profile: Profile = None,
    dry_run: DryRun = False,
    map_: options.Map = None,
    sheet: options.Sheet = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Replace the list of bonds and issuers that are never quoted.

    Each row needs an id or an issuer.

    Example: rfobot import restricted restricted.csv
    """
    _import("restricted", **locals())


@app.command()
def table(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The table's name, such as axes.")],
    file: File,
    profile: Profile = None,
    dry_run: DryRun = False,
    map_: options.Map = None,
    sheet: options.Sheet = None,
    decimal: options.DecimalMark = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Replace a table of the desk's own columns, which strategies see in view.data.

    Each row needs an id or an issuer, and may have any other columns.

    Example: rfobot import table axes axes.csv
    """
    _import("table", **locals())


@app.command("fix-log")
def fix_log(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A FIX engine's message log, plain or gzip.")],
    dry_run: DryRun = False,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Load another FIX engine's log, to backtest on its RFOs.

    It never changes positions or the trail.

    Example: rfobot import fix-log rq.messages.log.gz
    """
    from bot.backtest.recording.log_import import import_log

    with progress("messages read") as show:
        result = import_log(read_settings(config), file, dry_run, lambda done: show(done, 0))
    if json:
        print_json(result)
        return
    print(
        f"Messages: {result.loaded:,} {'would be loaded' if dry_run else 'loaded'}, with {result.rfos:,} RFOs; "
        f"{result.repeated:,} known already, {result.ignored:,} not needed, {result.skipped:,} damaged."
    )
    print_skips(result.skips, result.skipped)


def _import(kind: "Kind", file: Path, config: Path, json: bool, **flags: Any) -> None:
    from bot.tools.imports import import_file

    reading = import_options(**flags)
    result = import_file(read_settings(config), kind, file, reading, show_progress)
    if json:
        print_json(result)
        return
    print_import(kind, result, reading.dry_run)
    if result.marks:
        print_import("marks", result.marks, reading.dry_run)
