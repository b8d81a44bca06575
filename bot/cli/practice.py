"""Trying the bot against the practice venue."""

import os
import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from bot.cli.common import DEFAULT_CONFIG, Config, Json, print_json
from bot.cli.operate import stop_on_signals

app = typer.Typer()

Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same requests.")]


@app.command()
def demo(
    seconds: Annotated[float, typer.Option(metavar="N", min=0.5, help="How long to run.")] = 15,
    folder: Annotated[Path, typer.Option("--dir", metavar="DIR", help="For its settings and store.")] = Path("demo"),
    seed: Seed = 1,
    bonds: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Trade these bonds, taking their prices as today's.")
    ] = None,
    json: Json = False,
) -> None:
    """Run the bot against the practice venue, over FIX on loopback.

    Example: rfobot demo --seconds 30
    """
    stop = stop_on_signals()
    os.umask(0o077)
    from bot.practice.demo import run_demo

    summary = run_demo(folder, seconds, seed, bonds, stop, lambda line: None if json else print(line, flush=True))
    if json:
        print_json(summary)
        return
    print(f"\n{summary.rfos} RFOs: {summary.quoted} quoted, {summary.fills} fills for {summary.filled_face:,} face.")
    print("Passed:", ", ".join(f"{count} {reason}" for reason, count in summary.passes.items()) or "none")
    print(f"Simulated profit against the true prices, before fees: {summary.edge:+,.2f} dollars.\n\nTry next:")
    command = "rfobot" if shutil.which("rfobot") else shlex.quote(sys.argv[0])
    for words in (*([f"explain {summary.example}"] if summary.example else []), "trades", "audit replay"):
        print(f"  {command} {words} --config {shlex.quote(summary.config)}")


@app.command()
def simulate(seed: Seed = 1, config: Config = DEFAULT_CONFIG) -> None:
    """Run the practice venue on the addresses in the settings, for `rfobot run` to connect to.

    It trades the store's bonds. An empty store is given made-up ones.

    Example: rfobot simulate
    """
    stop = stop_on_signals()
    os.umask(0o077)
    from bot.model.settings_file import load_settings
    from bot.practice.stock import readings_for
    from bot.practice.venue import PracticeVenue
    from bot.simulator.scenario import Scenario

    settings = load_settings(config)
    venue = PracticeVenue(settings, Scenario(seed, readings=readings_for(settings)))
    where = ", ".join(f"{session.upper()} on {address}" for session, address in venue.addresses.items())
    bonds = f"{venue.bonds:,} {'made-up bonds' if venue.made_up else 'bonds from the store'}"
    print(f"The practice venue is open, with {bonds}: {where}. Ctrl-C closes it.", flush=True)
    venue.serve(stop)
    books = venue.exchange.books
    print(f"\n{books.requested:,} requests. The dealer's simulated profit before fees: {books.edge:+,.2f} dollars.")
