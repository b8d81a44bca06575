"""Running the bot, and controlling it."""

import signal
from threading import Event
from typing import Annotated, Literal

import typer

from bot.cli.options import DEFAULT_CONFIG, Config, Json, keep_files_private, print_json
from bot.model.commands import CancelAll, Command, Halt, Resume, SetSequence
from bot.model.errors import Failure, UsageError

app = typer.Typer()

Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why. It goes in the trail, with who and when.")]

CANCEL_ALL_WARNING = (
    "In market hours, Cancel All switches the account off until the venue's staff restore it.\n"
    "A plain halt withdraws every quote without that. Send Cancel All?"
)


def stop_on_signals() -> Event:
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
            signal.signal(number, lambda *_: stop.set())
    return stop


@app.command()
def run(config: Config = DEFAULT_CONFIG) -> None:
    """Run the bot. SIGTERM or Ctrl-C withdraws its quotes and logs out.

    Example: rfobot run --config /etc/rfobot/config.toml
    """
    stop = stop_on_signals()
    from bot.live.service import serve

    keep_files_private()
    serve(config, stop.is_set)


@app.command()
def status(json: Json = False, config: Config = DEFAULT_CONFIG) -> None:
    """Say whether the bot is quoting, and if not, why not. Exits 0 only if it is.

    Example: rfobot status --json
    """
    from bot.control.status import current_status

    now = current_status(config)
    if json:
        print_json(now)
    else:
        print(now)
    raise typer.Exit(0 if now.quoting else 1)


@app.command()
def halt(
    reason: Reason,
    reduce_only: Annotated[bool, typer.Option("--reduce-only", help="Go on quoting what shrinks a position.")] = False,
    cancel_all: Annotated[bool, typer.Option("--cancel-all", help="Also send Cancel All, after a warning.")] = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Withdraw every quote, and quote no more until `resume`. It works on a stopped bot too.

    Example: rfobot halt --reason "payrolls surprise"
    """
    if reduce_only and cancel_all:
        raise UsageError("--reduce-only goes on quoting, and --cancel-all stops everything. Choose one.")
    _instruct(config, Halt(_stated(reason), reduce_only), "Reduce-only." if reduce_only else "Halted.")
    if cancel_all:  # The halt came first, since it should not wait for an answer.
        try:
            typer.confirm(CANCEL_ALL_WARNING, abort=True, err=True)
        except typer.Abort:
            raise Failure("Cancel All was not sent. The bot stays halted.") from None
        _instruct(config, CancelAll(_stated(reason)), "Cancel All was sent.")


@app.command()
def resume(reason: Reason, config: Config = DEFAULT_CONFIG) -> None:
    """End a halt, and switch failed strategies back on.

    Example: rfobot resume --reason "marks checked"
    """
    _instruct(config, Resume(_stated(reason)), "Resumed.")


@app.command()
def sequence(
    session: Annotated[Literal["rq", "tr", "dc"], typer.Argument(metavar="SESSION", help="rq, tr or dc.")],
    inbound: Annotated[int | None, typer.Option(metavar="N", min=1, max=2**31, help="The next that we expect.")] = None,
    outbound: Annotated[int | None, typer.Option(metavar="N", min=1, max=2**31, help="The next that we send.")] = None,
    reason: Reason = "",
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Show or set a session's sequence numbers, while the bot is stopped.

    Raising the inbound number skips messages, and they may be fills.

    Example: rfobot sequence rq --inbound 1 --outbound 1 --reason "the venue reset RQ"
    """
    from bot.config.file import load_settings
    from bot.tools.sequence import sequence_numbers

    change = SetSequence(session, inbound, outbound, _stated(reason)) if inbound or outbound else None
    keep_files_private()
    inbound, outbound = sequence_numbers(load_settings(config), session, change)
    print(f"{session.upper()} expects message {inbound} next, and will send {outbound}.")


def _stated(reason: str) -> str:
    if not reason.strip():
        raise UsageError("Say why with --reason, since the trail keeps it.")
    return reason.encode(errors="backslashreplace").decode()


def _instruct(config: Config, command: Command, done: str) -> None:
    from bot.control.client import submit_to_config

    receipt = submit_to_config(config, command)
    print(*([done] if receipt.applied else []), *receipt.notes)
