"""Passes the commands that wait in this machine's `data_dir` to the bot that leads on another machine.

A command keeps its ID on the way, and its file stays until its receipt is back. So it takes effect once, even if the
leader dies in between and this machine's own bot takes over.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

from bot.config.settings import Settings
from bot.control.command_folder import TIMEOUT_SECONDS, CommandFolder
from bot.model.commands import Receipt, SetSequence
from bot.model.inputs import CommandReceived
from bot.store.opening import open_leadership

if TYPE_CHECKING:
    from bot.store.leadership import LeadershipStore


def exchange_commands(folder: CommandFolder, store: "LeadershipStore") -> dict[str, Receipt]:
    """Passes on the waiting commands, and returns the receipts that have come back, by the command's ID."""
    folder.discard_unrecorded_halts()
    if not (pending := [each for each in folder.pending() if not isinstance(each.command, SetSequence)]):
        return {}
    for each in pending:
        store.post_command(each, TIMEOUT_SECONDS)
    return store.receipts([each.id for each in pending])


def relay_to_leader(settings: Settings) -> bool:
    """Does one exchange for a machine on which no bot runs. Returns False if no bot elsewhere takes commands."""
    if not settings.database_url:
        return False
    with open_leadership(settings) as store:
        if not store.paired_leader():
            return False
        folder = CommandFolder(settings.data_dir)
        for name, receipt in exchange_commands(folder, store).items():
            folder.answer(name, receipt)
    return True


def take_relayed_commands(settings: Settings, carry_out: Callable[[CommandReceived], Receipt]) -> None:
    """Carries out what was passed on to a leader that has since ended. The caller must hold the trail's lock."""
    if settings.database_url:
        with open_leadership(settings) as store:
            for each in store.waiting_commands():
                store.answer(each.id, carry_out(each))
