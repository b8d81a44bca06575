"""The commands that read or copy the records: positions, trades, rfos, explain, backup, audit and store."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer
from msgspec.structs import asdict, astuple

from bot.cli.options import DEFAULT_CONFIG, Config, From, Json, To, open_stores, read_settings
from bot.cli.output import json_on_failure, output_file, print_json, print_result, print_table, progress
from bot.model.errors import UsageError
from bot.system.text import unfiltered

app = typer.Typer()
audit = typer.Typer(
    help="Verify, replay, export or archive the trail, or list its changes.\n\nExample: rfobot audit verify"
)
app.add_typer(audit, name="audit", no_args_is_help=True)
store = typer.Typer(help="Move the store from SQLite to PostgreSQL.\n\nExample: rfobot store move postgresql:///rfobot")
app.add_typer(store, name="store", no_args_is_help=True)


@app.command()
def positions(json: Json = False, config: Config = DEFAULT_CONFIG) -> None:
    """List the bonds that we hold. A short position has a negative face.

    Example: rfobot positions --json
    """
    from bot.audit import portfolio
    from bot.control.snapshots import read_trail_for_state
    from bot.store.opening import open_reference

    settings = read_settings(config)
    with read_trail_for_state(settings) as trail, open_reference(settings) as reference:
        lines = portfolio.positions(trail, reference)
    if lines and not json:
        rows = [(line.id, line.face, line.available, line.price, line.name) for line in lines]
        print_table(["id", "face", "available", "cost", "bond"], rows)
    else:
        print_result(json, lines, "No positions.")


@app.command()
def trades(start: From = None, end: To = None, json: Json = False, config: Config = DEFAULT_CONFIG) -> None:
    """List the trades, with corrections applied and busted trades left out.

    Example: rfobot trades --from 2027-01-04
    """
    from bot.audit import portfolio
    from bot.audit.period import period

    with open_stores(read_settings(config)) as (trail, reference):
        found = portfolio.trades(trail, *period(start, end), reference)
        names = {} if json else reference.names(trade["id"] for trade in found)
    columns = ["trade_id", "id", "side", "face", "price", "accrued", "fees", "net_money", "settles", "contra", "cusip"]
    columns += [name for name in portfolio.CLEARING_FIELDS if any(trade[name] is not None for trade in found)]
    if found and not json:
        rows = [(f"{trade['time']:%F %T}", *map(trade.get, columns), names.get(trade["id"])) for trade in found]
        print_table(["time (UTC)", *columns, "bond"], rows)
    else:
        print_result(json, found, "No trades.")


@app.command()
def rfos(
    identifier: Annotated[
        str | None, typer.Option("--id", metavar="ID", help="List only one bond's RFOs, or the one RFO with this ID.")
    ] = None,
    lost: Annotated[bool, typer.Option("--lost", help="List only the quotes that ended with no fill.")] = False,
    start: From = None,
    end: To = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV instead of a table.")] = False,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """List the requests and how they ended, with how far we were from the winner where the venue printed a trade.

    Example: rfobot rfos --lost --from today
    """
    from bot.audit.export import write_csv
    from bot.audit.period import period
    from bot.audit.rfos import RfoLine, list_rfos
    from bot.system.clock import system_clock

    if csv and json:
        raise UsageError("--csv and --json are two forms of the output. Give one of them.")
    with open_stores(read_settings(config)) as (trail, reference):
        lines = list_rfos(trail, reference, *period(start, end), system_clock().wall, identifier)
    lines = [line for line in lines if line.outcome == "lost" or not lost]
    if json:
        print_json(lines)
    elif csv:
        write_csv([RfoLine.__struct_fields__, *map(astuple, lines)], sys.stdout)
    elif lines:
        columns = ["rfo_id", "id", "name", "side", "face", "price", "outcome", "filled", "winner", "behind", "reason"]
        rows = [(f"{line.time:%F %T}", *(getattr(line, name) for name in columns)) for line in lines]
        print_table(["time (UTC)", *columns], rows)
    if not lines:
        filtered = identifier or lost or start or end
        text = "No RFO matches. Widen or drop --id, --lost, --from and --to." if filtered else "No RFOs."
        print(text, file=sys.stderr if json or csv else sys.stdout)


@app.command()
def explain(
    identifier: Annotated[
        str, typer.Argument(metavar="ID", help="The RFO's own ID, a QuoteID, an ExecID, or a bond's CUSIP or ISIN.")
    ],
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Show what came in for one RFO, what was decided and why, and what went out.

    Given a bond, it explains the latest RFO in that bond. `rfobot rfos --id` lists the others.

    Example: rfobot explain RFO20270104-SD-000000000002
    """
    from bot.audit.explain import explain

    with open_stores(read_settings(config)) as (trail, reference):
        explanation = explain(trail, reference, identifier)
    print_result(json, explanation)


@app.command()
def backup(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder for the copy.")],
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Copy the store and its archives, even while the bot runs, and verify the copy.

    A copy knows nothing of later halts and sequence numbers, so restore it by the steps in docs/archives.md.

    Example: rfobot backup /backups/rfobot/2027-01-04
    """
    from bot.tools.backup import back_up

    copy = back_up(read_settings(config), folder)
    text = f"Copied to {folder}. Its hash chain holds: {copy.rows:,} rows, with the head hash {copy.head}"
    print_result(json, copy, text)


@store.command()
def move(
    url: Annotated[str, typer.Argument(metavar="URL", help="The URL of an empty PostgreSQL database.")],
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Copy a stopped bot's store from SQLite to PostgreSQL, and verify the copy.

    Every hash stays the same, and the SQLite files are kept. Afterwards, set database.url to the URL.

    Example: rfobot store move postgresql://desk@127.0.0.1/rfobot
    """
    from bot.tools.store_move import move_store

    with progress("rows") as show:
        moved = move_store(read_settings(config), url, show)
    print_result(json, moved)


@audit.command()
def verify(
    head: Annotated[
        str | None, typer.Option(metavar="HASH", help="A head hash noted earlier, which the trail must still contain.")
    ] = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Check that no row of the trail, and no archive, was changed, removed, inserted or moved.

    It prints the hash of the last row, the head hash. Give that as --head later to show that nothing was cut off.

    Example: rfobot audit verify
    """
    from bot.store.opening import read_trail

    with read_trail(read_settings(config)) as trail, json_on_failure(json):
        rows, last_hash = trail.verify(head and head.strip().lower())
    text = f"The hash chain holds: {rows:,} rows, with the head hash {last_hash}"
    print_result(json, {"ok": True, "rows": rows, "head": last_hash}, text)


@audit.command()
def replay(json: Json = False, config: Config = DEFAULT_CONFIG) -> None:
    """Make every recorded decision again, and report the first that differs.

    It uses the settings and data of the time, and runs the strategy code that the trail holds.

    Example: rfobot audit replay
    """
    from bot.audit.replay import replay

    with open_stores(read_settings(config)) as (trail, reference), json_on_failure(json):
        totals = replay(trail.entries(), reference)
    text = f"No difference in {totals.rows:,} rows, with {totals.strategy_calls:,} calls of strategies."
    if totals.other_releases:
        text += f"\n{totals.other_releases:,} rows from other releases of rfobot were applied without being checked."
    print_result(json, {"ok": True, **asdict(totals)}, text)


@audit.command()
def changes(start: From = None, end: To = None, json: Json = False, config: Config = DEFAULT_CONFIG) -> None:
    """List who changed what, when and why: settings, halts, adjustments and imports, with old and new values.

    Example: rfobot audit changes --from 2027-01-04
    """
    from bot.audit.changes import changes
    from bot.audit.period import period

    since, until = period(start, end)
    with open_stores(read_settings(config)) as (trail, reference):
        found = changes(trail, reference, since, until)
    print_result(json, found, "\n".join(map(str, found)) or "No changes.")


@audit.command()
def export(
    identifier: Annotated[
        str | None, typer.Option("--id", metavar="ID", help="Export one RFO, by its own ID, a QuoteID or an ExecID.")
    ] = None,
    start: From = None,
    end: To = None,
    file_format: Annotated[
        Literal["jsonl", "csv", "parquet"] | None,
        typer.Option("--format", metavar="jsonl|csv|parquet", help="The default is jsonl, or what --out ends in."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here instead of to standard output.")] = None,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Write the trail's rows, with their FIX messages, for another program to read.

    Example: rfobot audit export --from 2027-01-04 --to 2027-01-08 --out week.csv
    """
    from bot.audit.export import export_rows, select_rows
    from bot.audit.parquet import write_parquet
    from bot.audit.period import period
    from bot.store.opening import read_trail

    chosen = file_format or (out and out.suffix.lower().removeprefix("."))
    if chosen == "parquet" and out is None:
        raise UsageError("Parquet is not text, so it is not written to standard output. Name a file with --out.")
    since, until = period(start, end)
    settings = read_settings(config)
    if out and out.exists() and out.resolve().is_relative_to(settings.data_dir.resolve()):
        raise UsageError(f"{out} is a file in data_dir, and would be overwritten. Name another with --out.")
    with read_trail(settings) as trail:
        rows = select_rows(trail, identifier, since, until)
        with output_file(out) as file:
            if file and chosen == "parquet":
                write_parquet(rows, file.buffer)
                return
            # Each payload must reach a file or a pipe exactly as it is stored, or its hash could not be checked.
            export_rows(rows, file or (sys.stdout if sys.stdout.isatty() else unfiltered(sys.stdout)), chosen == "csv")


@audit.command()
def archive(
    before: Annotated[
        str, typer.Option(metavar="DATE", help="Archive what is older than this New York date, or than a time.")
    ],
    delete_logs_before: Annotated[
        str | None, typer.Option(metavar="DATE", help="Also delete the FIX logs that were last written before this.")
    ] = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Move the older part of the trail into sealed, compressed files, and give its space back.

    The files go to data_dir/archive, where every command still reads them. The bot may be running. Nothing is deleted
    until its copy is verified, so the command can be stopped at any moment and run again.

    Example: rfobot audit archive --before 2027-01-01
    """
    from bot.audit.period import start_of
    from bot.system.clock import system_clock
    from bot.tools import archive as tool

    moment, settings = start_of("--before", before), read_settings(config)
    logs_moment = None if delete_logs_before is None else start_of("--delete-logs-before", delete_logs_before)
    with progress("rows") as show:
        result = tool.archive(settings, moment, system_clock().wall, show, delete_logs_before=logs_moment)
    print_result(json, result)
