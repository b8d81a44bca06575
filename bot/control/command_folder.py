"""Commands as files in `data_dir/commands`. Whoever may write there may control the bot, and nobody else."""

import os
import pwd
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from bot.model.commands import Command, Halt, Receipt
from bot.model.errors import Failure
from bot.model.inputs import Commanded

UNCLAIMED_SECONDS = 3600


class Mailbox:
    def __init__(self, data_dir: Path) -> None:
        self._folder = data_dir / "commands"

    def post(self, command: Command) -> str:
        """Gives the command's ID. Once this returns, the command outlasts a crash."""
        name = f"{time.time_ns()}-{uuid.uuid4().hex[:8]}"
        try:
            self._folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._folder.mkdir(mode=0o700, exist_ok=True)
            _hand_over(self._folder)
            write_whole(
                self._folder / f"{name}.command", msgspec.json.encode(Commanded(name, user(), command)), sync=True
            )
        except OSError as error:
            raise Failure(f"The command cannot be left in {self._folder}: {error.strerror}.") from None
        return name

    def pending(self) -> Iterator[Commanded]:
        """Oldest first. A file that is not a command is set aside."""
        for path in sorted(self._folder.glob("*.command")):
            try:
                commanded = msgspec.json.decode(path.read_bytes(), type=Commanded)
            except FileNotFoundError:
                continue
            except (OSError, msgspec.DecodeError):
                commanded = None
            if commanded and commanded.id == path.stem:
                yield commanded
            else:
                path.rename(path.with_suffix(".unreadable"))

    def halts(self) -> list[Halt]:
        """Those that are pending."""
        return [each.command for each in self.pending() if isinstance(each.command, Halt)]

    def answer(self, name: str, receipt: Receipt) -> None:
        """Call it once the command's effect is committed."""
        (self._folder / f"{name}.command").unlink(missing_ok=True)
        write_whole(self._folder / f"{name}.receipt", msgspec.json.encode(receipt))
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


def write_whole(path: Path, content: bytes, sync: bool = False) -> None:
    """Readers see the old file or the new one, and never a part."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
        _hand_over(draft)
        file.write(content)
        if sync:
            file.flush()
            os.fsync(file.fileno())
    draft.replace(path)


def _hand_over(path: Path) -> None:
    """What root makes goes to its folder's owner, or a bot that runs as that user could not read it."""
    if os.geteuid() == 0:
        folder = path.parent.stat()
        os.lchown(path, folder.st_uid, folder.st_gid)


def user(uid: int | None = None) -> str:
    """The login name of `uid`, or of whoever runs this, and of who they were before `sudo`."""
    number = os.getuid() if uid is None else uid
    try:
        name = pwd.getpwuid(number).pw_name
    except KeyError:
        name = str(number)
    before = os.environ.get("SUDO_USER") if uid is None else None
    return f"{before} as {name}" if before and before != name else name
