"""The running bot's end of the operator's commands: it takes them in, answers them, and publishes its status."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Protocol

from msgspec.structs import replace

from bot.control import status
from bot.control.command_folder import OWN_HALT, CommandFolder
from bot.engine.kernel import Kernel
from bot.model.commands import CancelAll, Halt, Receipt, Resume
from bot.model.entry import Entry
from bot.model.errors import Failure
from bot.model.facts import Alerted, CommandDone, Halted
from bot.model.inputs import CommandReceived
from bot.plugins.reload import LoadedConfig
from bot.system.clock import system_clock

STATUS_SECONDS = 1.0
UNRECORDED = "The trail cannot be written, so the halt is kept as a file until it can. See `rfobot status`."
UNSHARED = (
    "THE HALT HAS REACHED ONLY THIS MACHINE, whose bot cannot write the trail. "
    "The standby may take over and quote, so give the halt on its machine too."
)


class OtherMachines(Protocol):
    """The interface through which a bot on PostgreSQL takes commands from other machines, and reports on them."""

    commands: Sequence[CommandReceived]
    paired: bool

    def answer(self, command_id: str, receipt: Receipt) -> None: ...

    def describe(self, status: status.Status) -> status.Status: ...


class CommandServer:
    """Connects a kernel to the command folder and the status file in `data_dir`."""

    def __init__(self, kernel: Kernel, loaded: LoadedConfig) -> None:
        self.loaded = loaded
        self.refused_edit: str | None = None
        self.fault: str | None = None
        """Why `halt` or `status` cannot reach the bot just now. A bot that nobody can stop or see must not quote."""
        self.warning_sources: list[Callable[[], str | None]] = []
        """Each returns a warning for `status`, or None. They are called on the engine's thread, and must be quick."""
        self.others: OtherMachines | None = None
        self._state, self._engine = kernel.state, kernel.engine
        self._folder = CommandFolder(loaded.settings.data_dir)
        self._saved_halt: Halted | None = None
        self._taken: set[str] = set()
        self._writer = ThreadPoolExecutor(1, "command server")
        """Writes receipts and the status in order, off the engine's thread. A failed write shows as a time-out."""
        self._published: tuple[status.Status | None, float] = None, 0.0
        kernel.pending_commands = self._new_commands
        kernel.engine.on_commit.append(self._answer_committed)
        kernel.engine.on_alert.append(self._save_unrecorded_halt)

    def publish_status(self) -> None:
        """Has the status file written if the status has changed, and once a second in any case."""
        settings, now = self.loaded.settings, system_clock()
        current = status.status_of(self._state, settings)
        more = filter(None, (self.refused_edit, *(source() for source in self.warning_sources)))
        current = replace(current, warnings=(*current.warnings, *more), pending_restart=self.loaded.pending)
        current = self.others.describe(current) if self.others else current
        if current != self._published[0] or now.steady > self._published[1] + STATUS_SECONDS:
            self._published = current, now.steady
            self._writer.submit(self._write_status, settings.data_dir, current, now.wall)

    def close(self) -> None:
        self._writer.shutdown()

    def _write_status(self, data_dir: Path, current: status.Status, now: datetime) -> None:
        try:
            status.publish(data_dir, current, now)
            self._folder.check_writable()
            self.fault = None
        except OSError as error:
            self.fault = f"{data_dir} cannot be written ({error.strerror}), so `halt` and `status` would not work"

    def _new_commands(self) -> Iterator[CommandReceived]:
        """Yields each waiting command once. While the trail cannot be written, only those that halt are carried out.

        A `resume` is then refused, so that it cannot take effect later by surprise, and the other commands wait. Those
        from other machines are left alone, since another bot may be leading.
        """
        engine, others = self._engine, self.others
        relayed = (
            [each for each in others.commands if not engine.trail_failed or each.id in self._taken] if others else []
        )
        pending = [
            each
            for _, each in sorted({each.id: each for each in (*self._folder.pending(), *relayed)}.items())
            if not engine.trail_failed or each.id in self._taken or isinstance(each.command, Halt | CancelAll | Resume)
        ]
        taken, self._taken = self._taken, {each.id for each in pending}
        for each in pending:
            if each.id in taken:
                continue
            if receipt := self._state.receipts.get(each.id):  # An earlier run crashed before it could answer.
                self._answer(each.id, receipt)
            elif isinstance(each.command, Resume) and engine.trail_failed and not engine.commit():
                refusal = f"The bot stays halted until its trail can be written: {engine.trail_errors[-1]}"
                self._answer(each.id, Receipt(refusal=refusal))
            else:
                yield each
                if isinstance(each.command, Halt) and engine.trail_failed:
                    kept = Receipt(refusal=UNSHARED) if others and others.paired else Receipt(1, notes=(UNRECORDED,))
                    self._writer.submit(self._folder.acknowledge, each.id, kept)

    def _answer_committed(self, entries: Sequence[Entry]) -> None:
        for entry in entries:
            if type(entry.record) is CommandDone:
                self._answer(entry.record.id, entry.record.receipt)

    def _answer(self, command_id: str, receipt: Receipt) -> None:
        self.publish_status()  # A `status` straight after the command must show its effect.
        self._writer.submit(self._folder.answer, command_id, receipt)
        if self.others:
            self.others.answer(command_id, receipt)

    def _save_unrecorded_halt(self, alert: Alerted) -> None:
        """A halt that cannot be written to the trail is left as a command, so that it still outlasts a restart."""
        halt = self._state.halt
        if alert.topic == "halt" and self._engine.trail_failed and halt and halt is not self._saved_halt:
            self._saved_halt = halt
            with suppress(Failure):
                self._folder.post(Halt(halt.reason), OWN_HALT, halt.by)
