"""Puts an edit of the settings or of a strategy in force while the bot runs, or refuses it."""

from functools import partial
from pathlib import Path

from bot.config.settings import Settings
from bot.control.command_server import CommandServer
from bot.engine.kernel import Kernel
from bot.model.errors import Failure, UsageError
from bot.model.inputs import Incident
from bot.monitoring.alerts.dispatch import destinations
from bot.plugins.reload import ConfigLoader, LoadedConfig
from bot.store.opening import open_reference
from bot.system.clock import system_clock
from bot.system.wakeup import Wakeup
from bot.tools.known_names import group_faults


class SettingsEdits:
    """Holds the settings and the strategies that are in force, in `loaded`, and replaces them after an edit."""

    def __init__(self, config: Path) -> None:
        self._is_attached = False
        self.loader = ConfigLoader(config, system_clock, destinations)
        self.loader.check_edit = self._check_new_groups
        self.loaded = self.loader.load()

    def attach(self, kernel: Kernel, server: CommandServer, wakeup: Wakeup) -> None:
        """Names the parts that an edit reaches. Call it before `look`."""
        self._kernel, self._server, self._wakeup, self._is_attached = kernel, server, wakeup, True

    def check_at_start(self) -> None:
        """Checks the group limits that were added while the bot was stopped, as it does those of an edit."""
        if (settings := self.loaded.settings).limits.group:
            last = self._kernel.state.configured
            self._check_new_groups(Settings.model_validate(last.settings) if last else None, settings)

    def look(self) -> None:
        """Runs on a job's thread, because loading a strategy takes too long for the engine's."""
        if self.loader.edited():
            try:
                self._wakeup.post(partial(self._apply, self.loader.load()))
            except Failure as refusal:
                self._wakeup.post(partial(self._refuse, str(refusal)))

    def _check_new_groups(self, old: Settings | None, new: Settings) -> None:
        """Checks only the tables that were not in force, so that a change in the bonds never prevents a restart."""
        known = {table.title for table in old.limits.group} if old else set()
        if added := [table for table in new.limits.group if table.title not in known]:
            with open_reference(self.loaded.settings) as reference:
                problems, warnings = group_faults(reference, added)
            if problems:
                raise UsageError(" ".join(problems))
            if self._is_attached:  # A standby leaves these alerts to the leader.
                self._wakeup.post(partial(self._kernel.handle, *(Incident("settings", text) for text in warnings)))

    def _apply(self, loaded: LoadedConfig) -> None:
        old, self.loaded = self.loaded, loaded
        self._server.loaded, self._server.refused_edit = loaded, None
        loaded.pool.use(loaded.setup)
        self._kernel.engine.pricer = loaded.pool
        self._kernel.configure(loaded.configured, loaded.owner)
        if loaded.pool is not old.pool:
            old.pool.close()
        if loaded.pending and loaded.pending != old.pending:
            self._kernel.handle(Incident("settings", f"These wait for a restart: {', '.join(loaded.pending)}."))

    def _refuse(self, refusal: str) -> None:
        self._server.refused_edit = f"The last edit is refused, and the old settings stay in force. {refusal}"
        self._kernel.handle(Incident("settings", self._server.refused_edit))
