"""The running bot's part in `rfobot audit archive`. `bot.store.trail.handover` says how the command asks for it."""

from pathlib import Path

from bot.engine.kernel import Kernel
from bot.fix.wire import FixWire
from bot.model.errors import Failure
from bot.model.inputs import Incident
from bot.store.replacement import GuardedTrail
from bot.store.trail import handover

TRIMMED_ROWS = 2000
"""How many archived rows are deleted at a time. A request that arrives meanwhile waits until they are gone."""


def help_archiving(data_dir: Path, kernel: Kernel, wire: FixWire, trail: GuardedTrail) -> None:
    """Does a slice of the writing that `audit archive` asks for, in a moment when no request is waiting."""
    if wire.waiting or kernel.engine.pricer.waiting or (request := handover.asked(data_dir)) is None:
        return
    try:
        if kernel.engine.commit():
            trail.trim(handover.entry_in(request), TRIMMED_ROWS)
    except Failure as failure:
        handover.refuse(data_dir)
        kernel.handle(Incident("job", f"The archived rows cannot be deleted. {failure}"))
