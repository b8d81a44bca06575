"""`rfobot audit`: checking the trail, and handing it over."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Literal

import typer

from bot.cli.options import DEFAULT_CONFIG, Config, From, Json, To, checked, print_json
from bot.model.errors import UsageError

app = typer.Typer(help="Check or export the trail.\n\nExample: rfobot audit verify", no_args_is_help=True)


@app.command()
def verify(
    head: Annotated[
        str | None, typer.Option(metavar="HASH", help="A head hash noted earlier, which the trail must still hold.")
    ] = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Check that no row was changed, removed, inserted or moved.

    Example: rfobot audit verify
    """
    from bot.config.file import load_settings
    from bot.store.opening import read_trail

    with read_trail(load_settings(config)) as trail, checked(json):
        rows, last = trail.verify(head and head.strip().lower())
    if json:
        print_json({"ok": True, "rows": rows, "head": last})
    else:
        print(f"The chain holds: {rows:,} rows, with the head hash {last}")


@app.command()
def replay(json: Json = False, config: Config = DEFAULT_CONFIG) -> None:
    """Decide everything again, with the settings, strategies and data of the time, and compare.

    It runs the strategy code that the trail holds.

    Example: rfobot audit replay
    """
    from msgspec.structs import asdict

    from bot.audit.replay import replay
    from bot.config.file import load_settings
    from bot.store.opening import open_reference, read_trail

    settings = load_settings(config)
    with read_trail(settings) as trail, open_reference(settings) as reference, checked(json):
        totals = replay(trail.entries(), reference)
    if json:
        print_json({"ok": True, **asdict(totals)})
        return
    print(f"No difference in {totals.rows:,} rows, with {totals.strategy_calls:,} calls of strategies.")
    if totals.other_releases:
        print(f"{totals.other_releases:,} rows from other releases were taken as they are.")


@app.command()
def export(
    identifier: Annotated[str | None, typer.Option("--id", metavar="ID", help="One RFO, found as by explain.")] = None,
    start: From = None,
    end: To = None,
    form: Annotated[
        Literal["jsonl", "csv"] | None, typer.Option("--format", help="By default jsonl, or csv if --out ends so.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="In place of standard output.")] = None,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Write the trail's rows, FIX text included.

    Example: rfobot audit export --from 2027-01-04 --to 2027-01-08 --out week.csv
    """
    from bot.audit.export import chosen_rows, export_rows
    from bot.audit.period import period
    from bot.config.file import load_settings
    from bot.store.opening import read_trail

    as_csv = form == "csv" or (form is None and out is not None and out.suffix.lower() == ".csv")
    since, until = period(start, end)
    settings = load_settings(config)
    if out and out.exists() and out.resolve().is_relative_to(settings.data_dir.resolve()):
        raise UsageError(f"{out} is a file in data_dir, and would be overwritten. Name another with --out.")
    with read_trail(settings) as trail:
        rows = chosen_rows(trail, identifier, since, until)  # First, so that a wrong ID empties no file.
        with out.open("w", encoding="utf-8", newline="") if out else nullcontext(sys.stdout) as file:
            export_rows(rows, file, as_csv)
