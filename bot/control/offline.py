"""Carries out the operator's commands while no bot is running."""

from bot.config.settings import Settings
from bot.control.command_folder import CommandFolder
from bot.control.relay import take_relayed_commands
from bot.engine.kernel import Kernel
from bot.engine.ports import OfflineWire
from bot.model.commands import Receipt
from bot.model.errors import Failure
from bot.model.inputs import CommandReceived
from bot.plugins.pricer import InProcessPricer
from bot.store.opening import open_reference, write_trail
from bot.system.clock import system_clock


def carry_out_commands(settings: Settings) -> None:
    """The caller must hold the lock on the trail."""
    folder = CommandFolder(settings.data_dir)
    with write_trail(settings) as trail, open_reference(settings) as store:
        kernel = Kernel(clock=system_clock, trail=trail, reference=store, pricer=InProcessPricer(), wire=OfflineWire())
        kernel.start(None)

        def carry_out(received: CommandReceived) -> Receipt:
            receipt = kernel.command(received.id, received.user, received.command)
            if kernel.engine.trail_failed or not kernel.engine.commit():
                raise Failure(kernel.engine.trail_errors[0])
            return receipt

        take_relayed_commands(settings, carry_out)
        for each in folder.pending():
            folder.answer(each.id, carry_out(each))
        kernel.save_snapshot()
