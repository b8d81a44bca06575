"""Trying the bot against the practice venue."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from bot.cli.options import DEFAULT_CONFIG, Config, Json, keep_files_private, print_json, print_table
from bot.cli.output import progress
from bot.cli.running import stop_on_signals
from bot.model.errors import Failure, UsageError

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
    keep_files_private()
    from bot.practice.demo import run_demo

    summary = run_demo(folder, seconds, seed, bonds, stop, lambda line: None if json else print(line, flush=True))
    if json:
        print_json(summary)
        return
    print(f"\n{summary.rfos} RFOs: {summary.quoted} quoted, {summary.fills} fills for {summary.filled_face:,} face.")
    print("Passed:", ", ".join(f"{count} {reason}" for reason, count in summary.passes.items()) or "none")
    print(f"Simulated profit against the true prices, before fees: {summary.edge:+,.2f} dollars.\n")
    _suggest([*([f"explain {summary.example}"] if summary.example else []), "trades", "audit replay"], summary.config)


@app.command()
def simulate(
    days: Annotated[int | None, typer.Option(metavar="N", min=1, max=2500, help="Business days to --record.")] = None,
    record: Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder for a made-up history.")] = None,
    seed: Seed = 1,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Run the practice venue on the addresses in the settings, for `rfobot run` or `rfobot certify` to connect to.

    It trades the store's bonds. An empty store is given made-up ones.
    With --days and --record, it writes a made-up history to backtest on instead.

    Example: rfobot simulate --days 10 --record history
    """
    keep_files_private()
    if days and record:
        _record(record, days, seed, json)
    elif days or record or json:
        raise UsageError("A history needs both --days and --record, as in: rfobot simulate --days 10 --record history")
    else:
        _serve(config, seed)


@app.command()
def certify(
    report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Where to write the report. By default, under data_dir.")
    ] = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Take the bot through each event that a venue wants to see before you go live, and check the venue's settings.

    It runs only against `rfobot simulate` or the venue's test environment, and keeps its trades out of your store.
    It exits 0 only if every step was seen and no setting differs from what the venue uses.

    Example: rfobot certify --report certification.html
    """
    stop = stop_on_signals()
    keep_files_private()
    from bot.audit.narration import printable
    from bot.certify.live import certify

    def say(text: str) -> None:
        print(printable(text), file=sys.stderr if json else sys.stdout, flush=True)

    result = certify(config, report, stop.is_set, say)
    if json:
        print_json(result)
    else:
        print()
        rows = [(key, value or "not observed", result.evidence.get(key)) for key, value in result.settings.items()]
        print_table(("Setting", "Observed", "Evidence"), rows)
        print(f"\nThe report is in {result.report}", flush=True)
    if not result.passed:
        unseen = ", ".join(step.name for step in result.steps if not step.seen)
        reasons = [result.problem, unseen and f"Not seen: {unseen}.", *result.differences]
        raise Failure("\n".join(["The certification has not passed.", *(str(each) for each in reasons if each)]))
    say(f"Passed: all {len(result.steps)} steps were seen, and no setting differs from what the venue uses.")


def _record(folder: Path, days: int, seed: int, json: bool) -> None:
    from bot.practice.history import record_history

    with progress("days") as show:
        history = record_history(folder, days, seed, show)
    if json:
        print_json(history)
        return
    print(f"Recorded {history.rfos:,} simulated RFOs, {history.first_day} to {history.last_day}.\n")
    _suggest(["backtest --report report.html", "sweep margin=0.1,0.2,0.3", "fit"], history.config)


def _suggest(commands: list[str], config: str) -> None:
    program = "rfobot" if shutil.which("rfobot") else shlex.quote(sys.argv[0])
    print("Try next:", *(f"  {program} {words} --config {shlex.quote(config)}" for words in commands), sep="\n")


def _serve(config: Path, seed: int) -> None:
    stop = stop_on_signals()
    from bot.config.file import load_settings
    from bot.practice.bonds import behaviour_for
    from bot.practice.venue import PracticeVenue
    from bot.simulator.scenario import Scenario

    settings = load_settings(config)
    venue = PracticeVenue(settings, Scenario(seed, behaviour=behaviour_for(settings)))
    where = ", ".join(f"{session.upper()} on {address}" for session, address in venue.addresses.items())
    bonds = f"{venue.bonds:,} {'made-up bonds' if venue.made_up else 'bonds from the store'}"
    print(f"The practice venue is open, with {bonds}: {where}. Ctrl-C closes it.", flush=True)
    venue.serve(stop)
    records = venue.exchange.records
    print(f"\n{records.requested:,} requests. The dealer's simulated profit before fees: {records.edge:+,.2f} dollars.")
