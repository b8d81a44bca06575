"""Has a command carried out: by the bot if it is running, and by this process if it is not."""

import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bot.control.command_folder import TIMEOUT_SECONDS, CommandFolder
from bot.control.data_dir import last_data_dir, running_data_dir
from bot.control.status import had_standby, running_status
from bot.model.commands import Command, Halt, Receipt
from bot.model.errors import Failure, UsageError
from bot.system.locks import POLL_SECONDS, WRITING, lock

if TYPE_CHECKING:
    from bot.config.settings import Settings

RELAY_POLL_SECONDS = 0.1


def submit(settings: "Settings", command: Command) -> Receipt:
    """Waits until the command is carried out, and returns its receipt. A refusal is raised as a Failure."""
    return _deliver(settings.data_dir, command, settings)


def submit_to_config(config: Path, command: Command) -> Receipt:
    """Does what `submit` does, but reaches a running bot, or halts a stopped one, even if the settings are broken."""
    try:
        data_dir = running_data_dir(config)
    except Failure as failure:
        raise _not_halted(failure, last_data_dir(config)) if isinstance(command, Halt) else failure from None
    if data_dir:
        return _deliver(data_dir, command, None, config)
    from bot.config.file import load_settings  # It is slow to import, and a halt must be quick.

    try:
        settings = load_settings(config)
    except UsageError:
        if isinstance(command, Halt) and (data_dir := last_data_dir(config)):
            return _deliver(data_dir, command, None, config)
        raise
    return submit(settings, command)


def _deliver(data_dir: Path, command: Command, settings: "Settings | None", config: Path | None = None) -> Receipt:
    folder = CommandFolder(data_dir)
    try:
        name = folder.post(command)
    except Failure as failure:
        raise _not_halted(failure, data_dir) if isinstance(command, Halt) else failure from None
    try:
        receipt = _await_receipt(folder, name, data_dir, settings)
        if receipt is None and config and had_standby(data_dir):
            receipt = _await_receipt(folder, name, data_dir, _settings_for_relay(config))
        if receipt is None and not isinstance(command, Halt):
            raise Failure("The bot stopped before it had carried out the command. Give it again.")
    except (Failure, KeyboardInterrupt) as error:
        if not isinstance(command, Halt):  # Anything but a halt would be a surprise if it took effect later.
            folder.retract(name)
        elif isinstance(error, Failure):
            waits = f"The halt waits in {data_dir} until a bot there reads it."
            raise Failure(f"{error}\n{waits} {_how_to_stop(data_dir)}") from None
        raise
    if receipt and receipt.refusal:
        raise (UsageError if receipt.misused else Failure)(receipt.refusal)
    return receipt or Receipt(applied=1, notes=("The bot is not running. It will be halted when it starts.",))


def _await_receipt(folder: CommandFolder, name: str, data_dir: Path, settings: "Settings | None") -> Receipt | None:
    """Returns None if no bot is running and there are no settings with which to open the trail here."""
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while (receipt := folder.claim(name)) is None:
        if time.monotonic() > deadline:
            raise Failure(f"The bot has not confirmed the command in {TIMEOUT_SECONDS:g} s. See `rfobot status`.")
        with lock(data_dir, WRITING) as held:
            if held and (settings is None or _carry_out_here(settings)):
                return folder.claim(name)
        time.sleep(RELAY_POLL_SECONDS if held else POLL_SECONDS)
    return receipt


def _carry_out_here(settings: "Settings") -> bool:
    """Returns False if a bot on another machine leads, in which case the commands have been passed on to it."""
    from bot.control.offline import carry_out_commands  # These load the core and SQLAlchemy.
    from bot.control.relay import relay_to_leader

    if relay_to_leader(settings):
        return False
    try:
        carry_out_commands(settings)
    except Failure:
        if relay_to_leader(settings):  # A standby has just taken over.
            return False
        raise
    return True


def _settings_for_relay(config: Path) -> "Settings":
    from bot.config.file import load_settings

    try:
        return load_settings(config)
    except UsageError as error:
        raise Failure(f"A bot on another machine may be quoting, so give the command there. {error}") from None


def _not_halted(failure: Failure, data_dir: Path | None) -> Failure:
    again = "Give the halt again once that is put right, since nothing has recorded it."
    return Failure(f"THE HALT WAS NOT DELIVERED. {failure}\n{_how_to_stop(data_dir)} {again}")


def _how_to_stop(data_dir: Path | None) -> str:
    kill = "kill the process of `rfobot run`"
    with suppress(Failure):
        if data_dir and (status := running_status(data_dir)) and status.pid:
            kill = f"run `kill {status.pid}`"
    standby = "Stop the bot on each machine, or the other takes over. " if data_dir and had_standby(data_dir) else ""
    return standby + (
        f"To stop a running bot now, {kill}, or use `systemctl stop rfobot`. It withdraws its quotes and logs out. "
        "If it does not end, use `kill -9`: the venue cancels quotes on a disconnect."
    )
