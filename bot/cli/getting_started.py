"""The commands that lead up to a first live run: demo, init, simulate, check and certify."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from bot.cli.options import DEFAULT_CONFIG, Config, Json, read_settings
from bot.cli.output import json_on_failure, print_json, print_result, print_table, progress
from bot.cli.process_setup import stop_on_signals
from bot.model.errors import Failure, UsageError

app = typer.Typer()

Seed = Annotated[int, typer.Option(metavar="N", help="The random seed. The same seed gives the same requests.")]


@app.command()
def demo(
    seconds: Annotated[float, typer.Option(metavar="N", min=0.5, help="Run for this many seconds.")] = 15,
    folder: Annotated[Path, typer.Option("--dir", metavar="DIR", help="Keep the demo's files here.")] = Path("demo"),
    seed: Seed = 1,
    bonds: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Trade the bonds in this file, taking its prices as today's.")
    ] = None,
    json: Json = False,
) -> None:
    """Watch the bot quote against a practice venue on this machine.

    It needs no settings and no data. The bot and the venue talk FIX over loopback.

    Example: rfobot demo --seconds 30
    """
    stop = stop_on_signals()
    from bot.practice.demo import run_demo

    summary = run_demo(folder, seconds, seed, bonds, stop, lambda line: None if json else print(line, flush=True))
    if json:
        print_json(summary)
        return
    print(f"\n{summary.rfos} RFOs: {summary.quoted} quoted, {summary.fills} fills for {summary.filled_face:,} face.")
    print(f"Quoted on an estimate, for want of a mark: {summary.estimated}.")
    print("Passed:", ", ".join(f"{count} {reason}" for reason, count in summary.passes.items()) or "none")
    print(f"Simulated profit against the true prices, before fees: {summary.edge:+,.2f} dollars.\n")
    examples = filter(None, dict.fromkeys([summary.example, summary.estimated_example]))
    _suggest([*(f"explain {rfo}" for rfo in examples), "trades", "audit replay"], summary.config)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write in, made if need be.")] = Path(),
) -> None:
    """Write a commented config.toml, with files for stunnel, systemd, Prometheus and Grafana.

    The settings start in shadow mode, in which the bot decides and records but sends no quote.

    Example: rfobot init /srv/rfobot
    """
    from bot.tools.init import STARTER_FILES, write_starter_files

    write_starter_files(folder)
    config = "" if folder == Path() else f" --config {shlex.quote(str(folder / 'config.toml'))}"
    print(f"Wrote {', '.join(STARTER_FILES)} in {folder.absolute()}. To practise, run these in three terminals:")
    for command in ("simulate", "run", "watch"):
        print(f"  rfobot {command}{config}")


@app.command()
def simulate(
    days: Annotated[int | None, typer.Option(metavar="N", min=1, max=2500, help="Business days to --record.")] = None,
    record: Annotated[Path | None, typer.Option(metavar="DIR", help="Write a history in this new folder.")] = None,
    bonds: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Make the history on the bonds in this file, from its prices.")
    ] = None,
    seed: Seed = 1,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Run the practice venue, or record a made-up history to backtest on.

    The venue listens on the addresses in the settings, for `rfobot run` or `rfobot certify` to connect to.

    It trades the bonds in the store. An empty store is given made-up ones.

    With --days and --record, it writes a history instead of listening.

    Example: rfobot simulate --days 10 --record history
    """
    if days and record:
        _record_history(record, days, seed, bonds, json)
    elif days or record or bonds or json:
        raise UsageError("A history needs both --days and --record, as in: rfobot simulate --days 10 --record history")
    else:
        _serve_venue(config, seed)


@app.command()
def check(json: Json = False, config: Config = DEFAULT_CONFIG) -> None:
    """Find what would stop the bot quoting, or weaken a limit, without connecting.

    It exits with 0 if the bot could quote, 1 if it could not, and 2 if the settings or a strategy are wrong.

    Example: rfobot check --config /srv/rfobot/config.toml
    """
    from bot.tools.check import check

    with json_on_failure(json):
        result = check(config)
    print_result(json, result)
    raise typer.Exit(0 if result.ok else 1)


@app.command()
def certify(
    report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Write the report here instead of under data_dir.")
    ] = None,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Take the bot through each event that the venue wants to see before you go live.

    It runs only against `rfobot simulate` or the venue's test environment, and keeps its trades out of your store.

    It exits with 0 only if every step was seen and no setting differs from what the venue uses.

    Example: rfobot certify --report certification.html
    """
    stop = stop_on_signals()
    from bot.certify.live import certify
    from bot.system.text import printable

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


def _record_history(folder: Path, days: int, seed: int, bonds: Path | None, json: bool) -> None:
    from bot.practice.history import record_history

    with progress("days") as show:
        history = record_history(folder, days, seed, show, bonds)
    text = f"Recorded {history.rfos:,} simulated RFOs, {history.first_day} to {history.last_day}.\n"
    print_result(json, history, text)
    if not json:
        _suggest(["backtest --report report.html", "sweep margin=0.1,0.2,0.3", "fit"], history.config)


def _serve_venue(config: Path, seed: int) -> None:
    stop = stop_on_signals()
    from bot.practice.bonds import behaviour_for
    from bot.practice.venue import PracticeVenue
    from bot.simulator.scenario import Scenario

    settings = read_settings(config)
    venue = PracticeVenue(settings, Scenario(seed, behaviour=behaviour_for(settings)))
    where = ", ".join(f"{session.upper()} on {address}" for session, address in venue.addresses.items())
    bonds = f"{venue.bonds:,} {'made-up bonds' if venue.made_up else 'bonds from the store'}"
    print(f"The practice venue is open, with {bonds}: {where}. Ctrl-C closes it.", flush=True)
    venue.serve(stop)
    records = venue.exchange.records
    print(f"\n{records.requested:,} requests. The dealer's simulated profit before fees: {records.edge:+,.2f} dollars.")


def _suggest(commands: list[str], config: str) -> None:
    """Prints the commands to try next, in a form that can be pasted into a shell."""
    program = "rfobot" if shutil.which("rfobot") else shlex.quote(sys.argv[0])
    print("Try next:", *(f"  {program} {words} --config {shlex.quote(config)}" for words in commands), sep="\n")
