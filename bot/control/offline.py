"""Carrying out commands while no bot is running. The caller holds the lock."""

from importlib.metadata import version

from bot.config.settings import Settings
from bot.control.command_folder import CommandFolder
from bot.core.core import Core
from bot.engine.follower import restore
from bot.model.entry import Entry
from bot.model.inputs import Input, Started
from bot.store.opening import open_reference, write_trail
from bot.system.clock import system_clock


def carry_out_commands(settings: Settings) -> None:
    command_folder = CommandFolder(settings.data_dir)
    with write_trail(settings) as trail, open_reference(settings) as reference:
        core = Core(restore(trail), reference)
        commands = list(command_folder.pending())
        events: list[Input] = [Started(version("rfobot"), trading=False), *commands]
        entries: list[Entry] = []
        receipts = {}
        for event in events:  # No session is up, so nothing that is decided needs sending.
            entries += core.step(event, system_clock())
            receipts.update(core.state.receipts)
        trail.append(entries)
        for command in commands:
            command_folder.answer(command.id, receipts[command.id])
