"""Commands as files in `data_dir/commands`. Whoever may write there may control the bot, and nobody else."""

import errno
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from bot.model.commands import Command, Halt, Receipt
from bot.model.errors import Failure
from bot.model.inputs import CommandReceived
from bot.system.files import give_to_folder_owner, write_atomically
from bot.system.users import user_name

TIMEOUT_SECONDS = 20.0
"""How long a command waits for its receipt."""
UNCLAIMED_SECONDS = 3600
OWN_HALT = "-unrecorded"
"""The ending of the ID of a halt that the bot has left for itself, because it could not write the trail."""


class CommandFolder:
    """The folder through which commands reach the bot and receipts come back, one file each."""

    def __init__(self, data_dir: Path) -> None:
        self._folder = data_dir / "commands"

    def post(self, command: Command, ending: str = "", user: str | None = None) -> str:
        """Leaves a command, by default in our user's name, and returns its ID. It then outlasts a crash."""
        name = f"{time.time_ns()}-{uuid.uuid4().hex[:8]}{ending}"
        content = msgspec.json.encode(CommandReceived(name, user or user_name(), command))
        try:
            self._folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._folder.mkdir(mode=0o700, exist_ok=True)
            give_to_folder_owner(self._folder)
            write_atomically(self._folder / f"{name}.command", content, sync=True)
        except OSError as error:
            raise Failure(f"The command cannot be left in {self._folder}: {error.strerror}.") from None
        return name

    def check_writable(self) -> None:
        """Raises an OSError if the folder is there, and commands can no longer be left in it or read."""
        if self._folder.exists() and not os.access(self._folder, os.R_OK | os.W_OK | os.X_OK):
            raise PermissionError(errno.EACCES, f"its folder {self._folder.name} is read-only")

    def pending(self) -> Iterator[CommandReceived]:
        """Yields the waiting commands, oldest first. A file that is not a command is set aside."""
        try:
            paths = sorted(self._folder.glob("*.command"))
        except OSError:  # `check_writable` reports it.
            return
        for path in paths:
            try:
                received = msgspec.json.decode(path.read_bytes(), type=CommandReceived)
            except FileNotFoundError:
                continue
            except (OSError, msgspec.DecodeError):
                received = None
            if received and received.id == path.stem:
                yield received
            else:
                with suppress(OSError):  # The folder may be read-only.
                    path.rename(path.with_suffix(".unreadable"))

    def halts(self) -> list[Halt]:
        """Returns the halts that are waiting."""
        return [each.command for each in self.pending() if isinstance(each.command, Halt)]

    def discard_unrecorded_halts(self) -> None:
        """Removes the halts of a bot that had lost the trail, which are no reason to halt the one that has it now."""
        for path in self._folder.glob(f"*{OWN_HALT}.command"):
            path.unlink(missing_ok=True)

    def answer(self, name: str, receipt: Receipt) -> None:
        """Replaces a command with its receipt. Call it only once the command's effect is committed."""
        (self._folder / f"{name}.command").unlink(missing_ok=True)
        self.acknowledge(name, receipt)

    def acknowledge(self, name: str, receipt: Receipt) -> None:
        """Leaves a receipt. A command that is still in the folder is carried out again after a restart."""
        write_atomically(self._folder / f"{name}.receipt", msgspec.json.encode(receipt))
        for path in self._folder.glob("*.receipt"):
            with suppress(FileNotFoundError):
                if path.stat().st_mtime < time.time() - UNCLAIMED_SECONDS:
                    path.unlink()

    def claim(self, name: str) -> Receipt | None:
        path = self._folder / f"{name}.receipt"
        if not path.exists():
            return None
        receipt = msgspec.json.decode(path.read_bytes(), type=Receipt)
        path.unlink()
        return receipt

    def retract(self, name: str) -> None:
        (self._folder / f"{name}.command").unlink(missing_ok=True)
