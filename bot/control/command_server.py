"""Where a running bot meets the operator's commands: it takes them in, answers them, and posts its status."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from msgspec.structs import replace

from bot.control import status
from bot.control.command_folder import CommandFolder
from bot.core.state.state import State
from bot.model.commands import CancelAll, Halt
from bot.model.errors import Failure
from bot.model.facts import CommandDone, Halted
from bot.model.inputs import CommandReceived
from bot.plugins.reload import LoadedConfig
from bot.system.clock import system_clock

STATUS_SECONDS = 1.0


class CommandServer:
    def __init__(self, state: State, loaded: LoadedConfig) -> None:
        self.loaded = loaded
        self.refused_edit: str | None = None
        self.warning_sources: list[Callable[[], str | None]] = []
        """Each returns a warning for `status`, or None. They are called on the engine's thread, and must be quick."""
        self._state = state
        self._command_folder = CommandFolder(loaded.settings.data_dir)
        self._kept_halt: Halted | None = None
        self._taken: set[str] = set()
        self._clerk = ThreadPoolExecutor(1, "office")
        """Writes our files in order, off the engine's thread. If it cannot, those who wait for them say so."""
        self._published: tuple[status.Status | None, float] = None, 0.0

    def commands(self, only_halts: bool) -> Iterator[CommandReceived]:
        """Those that are new. While nothing can be recorded, all but a halt must wait."""
        pending = [
            commanded
            for commanded in self._command_folder.pending()
            if not only_halts or commanded.id in self._taken or isinstance(commanded.command, Halt | CancelAll)
        ]
        taken, self._taken = self._taken, {commanded.id for commanded in pending}
        for commanded in pending:
            if commanded.id not in taken:
                if receipt := self._state.receipts.get(commanded.id):  # We crashed before we could answer.
                    self.answer(CommandDone(commanded.id, receipt))
                else:
                    yield commanded

    def answer(self, done: CommandDone) -> None:
        self.publish()  # So that a `status` straight after the command shows its effect.
        self._clerk.submit(self._command_folder.answer, done.id, done.receipt)

    def keep_halt(self) -> None:
        """For a halt that cannot be written to the trail, and must outlast a restart even so."""
        if (halt := self._state.halt) and halt is not self._kept_halt:
            self._kept_halt = halt
            with suppress(Failure):
                self._command_folder.post(Halt(halt.reason))

    def publish(self) -> None:
        settings, now = self.loaded.settings, system_clock()
        current = status.status_of(self._state, settings)
        more = filter(None, (self.refused_edit, *(source() for source in self.warning_sources)))
        current = replace(current, warnings=(*current.warnings, *more), pending_restart=self.loaded.pending)
        if current != self._published[0] or now.steady > self._published[1] + STATUS_SECONDS:
            self._published = current, now.steady
            self._clerk.submit(status.publish, settings.data_dir, current, now.wall)

    def close(self) -> None:
        self._clerk.shutdown()
