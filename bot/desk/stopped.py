"""Carrying out commands while no bot is running. The caller holds the lock."""

from importlib.metadata import version

from bot.core.core import Core
from bot.desk.mailbox import Mailbox
from bot.desk.stores import open_reference, write_trail
from bot.engine.clock import system_clock
from bot.engine.restore import restore
from bot.model.entry import Entry
from bot.model.inputs import Input, Started
from bot.model.settings import Settings


def carry_out_commands(settings: Settings) -> None:
    mailbox = Mailbox(settings.data_dir)
    with write_trail(settings) as trail, open_reference(settings) as reference:
        core = Core(restore(trail), reference)
        commands = list(mailbox.pending())
        events: list[Input] = [Started(version("rfobot"), trading=False), *commands]
        entries: list[Entry] = []
        receipts = {}
        for event in events:  # No session is up, so nothing that is decided needs sending.
            entries += core.step(event, system_clock())
            receipts.update(core.state.receipts)
        trail.append(entries)
        for command in commands:
            mailbox.answer(command.id, receipts[command.id])
