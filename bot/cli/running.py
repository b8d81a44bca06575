"""The commands that run and control the bot: run, status, watch, halt, resume, adjust and sequence."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from msgspec.structs import asdict

from bot.cli import adjust
from bot.cli.options import DEFAULT_CONFIG, Config, Json, Reason, read_settings, required_reason
from bot.cli.output import print_json, print_result
from bot.cli.process_setup import stop_on_signals
from bot.model.commands import CancelAll, Command, Halt, Resume, SetSequence
from bot.model.errors import Failure, UsageError

app = typer.Typer()
app.add_typer(adjust.app, name="adjust", no_args_is_help=True)

CANCEL_ALL_WARNING = (
    "In market hours, Cancel All switches the account off until the venue's staff restore it.\n"
    "A plain halt withdraws every quote without that. Send Cancel All?"
)


@app.command()
def run(
    standby: Annotated[
        bool, typer.Option("--standby", help="Wait while another bot leads, and then take over.")
    ] = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Connect to the venue and answer RFOs until stopped.

    On Ctrl-C or SIGTERM the bot withdraws its quotes and logs out.

    A standby runs on a second machine, with the same PostgreSQL database.

    Example: rfobot run --config /etc/rfobot/config.toml
    """
    stop = stop_on_signals()
    from bot.live.service import serve

    serve(config, stop.is_set, standby)


@app.command()
def status(json: Json = False, config: Config = DEFAULT_CONFIG) -> None:
    """Say whether the bot is quoting, and if not, why not.

    It exits with 0 only if the bot is quoting.

    Example: rfobot status --json
    """
    from bot.control.status import current_status

    current = current_status(config)
    print_result(json, current)
    raise typer.Exit(0 if current.quoting else 1)


@app.command()
def watch(json: Json = False, config: Config = DEFAULT_CONFIG) -> None:
    """Show a live screen of sessions, RFOs, quotes, fills, passes, profit and limit use.

    Ctrl-C closes the screen and leaves the bot running. With --json, or into a pipe, it prints once and ends.

    Example: rfobot watch
    """
    from bot.cli.watch_screen import show
    from bot.control.snapshots import read_trail_for_state
    from bot.monitoring.watch import Watcher
    from bot.store.opening import open_reference
    from bot.system.clock import system_clock

    settings = read_settings(config)
    with read_trail_for_state(settings) as trail, open_reference(settings) as reference:
        watcher = Watcher(settings, trail, reference, system_clock)
        if json:
            dashboard = asdict(watcher.look())
            print_json(asdict(dashboard.pop("status")) | dashboard)
        else:
            show(watcher.look, stop_on_signals().is_set)


@app.command()
def halt(
    reason: Reason,
    reduce_only: Annotated[bool, typer.Option("--reduce-only", help="Go on quoting what shrinks a position.")] = False,
    cancel_all: Annotated[bool, typer.Option("--cancel-all", help="Also send Cancel All, if you confirm.")] = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Withdraw every quote, and quote no more until `rfobot resume`.

    It works on a stopped bot too, and a halt outlasts a restart.

    In market hours the venue's Cancel All switches the account off. A halt withdraws every quote without it.

    Example: rfobot halt --reason "payrolls surprise"
    """
    if reduce_only and cancel_all:
        raise UsageError("--reduce-only goes on quoting, and --cancel-all stops everything. Choose one.")
    _submit(config, Halt(required_reason(reason), reduce_only), "Reduce-only." if reduce_only else "Halted.")
    if cancel_all:  # The halt is sent first, because it must not wait for the user's answer.
        try:
            typer.confirm(CANCEL_ALL_WARNING, abort=True, err=True)
        except typer.Abort:
            raise Failure("Cancel All was not sent. The bot stays halted.") from None
        _submit(config, CancelAll(required_reason(reason)), "Cancel All was sent.")


@app.command()
def resume(reason: Reason, config: Config = DEFAULT_CONFIG) -> None:
    """End a halt, and switch failed strategies back on.

    Example: rfobot resume --reason "marks checked"
    """
    _submit(config, Resume(required_reason(reason)), "Resumed.")


@app.command()
def sequence(
    session: Annotated[Literal["rq", "tr", "dc"], typer.Argument(metavar="SESSION", help="One of rq, tr and dc.")],
    inbound: Annotated[int | None, typer.Option(metavar="N", min=1, max=2**31, help="Expect this number next.")] = None,
    outbound: Annotated[int | None, typer.Option(metavar="N", min=1, max=2**31, help="Send this number next.")] = None,
    reason: Reason = "",
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Show or set a FIX session's sequence numbers, while the bot is stopped.

    Setting a number needs --reason. Raising the inbound number skips messages, and they may be fills.

    Example: rfobot sequence rq --inbound 1 --outbound 1 --reason "venue reset"
    """
    from bot.tools.sequence import sequence_numbers

    change = SetSequence(session, inbound, outbound, required_reason(reason)) if inbound or outbound else None
    inbound, outbound = sequence_numbers(read_settings(config), session, change)
    print(f"{session.upper()} expects message {inbound} next, and will send {outbound}.")


def _submit(config: Path, command: Command, confirmation: str) -> None:
    from bot.control.client import submit_to_config

    receipt = submit_to_config(config, command)
    print(*([confirmation] if receipt.applied else []), *receipt.notes)
