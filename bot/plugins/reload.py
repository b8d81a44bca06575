"""Notices edits of the settings and of the strategies' files, and loads them off the engine's thread."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import get_args

from bot.config.encoding import decode
from bot.config.file import (
    has_end_marker,
    line_of,
    lost_end_marker,
    parse_settings,
    read_at_most,
    read_settings_file,
    resolve_path,
)
from bot.config.groups import MEASURES, GroupKey
from bot.config.settings import Monitor, Settings
from bot.model.errors import UsageError, WrongSetting
from bot.model.inputs import Configured
from bot.plugins.finder import MAX_SOURCE_BYTES
from bot.plugins.sources import read_strategies, with_reprice_flags
from bot.plugins.versions import flattened
from bot.plugins.worker import WorkerSetup
from bot.plugins.worker_pool import WorkerPool
from bot.system.clock import Clock
from bot.system.users import user_name

SETTLE_SECONDS = 0.5
"""An editor may truncate, rename or write in pieces, so a file is loaded only once it is unchanged for this long."""
NEED_RESTART = ("data_dir", "database", "venue", "monitor")


@dataclass(frozen=True)
class LoadedConfig:
    """One version of the settings that is ready to be put in force, with its strategies loaded in a worker pool."""

    settings: Settings
    text: str
    """The text of the settings file."""
    configured: Configured
    owner: str
    """The user who owns the settings file."""
    pool: WorkerPool
    setup: WorkerSetup
    """What `pool` must be told to use when these settings are put in force, if it served the version before."""
    pending: tuple[str, ...] = ()
    """The keys whose new values wait for a restart."""


class ConfigLoader:
    """Loads the settings file and its strategies, and says when either has been edited since."""

    def __init__(self, config: Path, clock: Clock, check_monitor: Callable[[Monitor], object]) -> None:
        """`check_monitor` raises UsageError for alert addresses that are wrong."""
        self._config = config.absolute()
        self._clock, self._check_monitor = clock, check_monitor
        self._files: list[Path] = [self._config]
        self._loaded = self._seen = self._contents()
        self._seen_at = clock().steady
        self._in_force: LoadedConfig | None = None
        self.check_edit: Callable[[Settings, Settings], None] = lambda old, new: None
        """Is given the settings in force and the edited ones, and raises UsageError to refuse the edit."""

    def load(self) -> LoadedConfig:
        """Loads the files as they are now. If it refuses them it raises UsageError, and the old ones stay in force."""
        old, self._loaded = self._in_force, self._contents()
        config_content = read_settings_file(self._config)
        settings = written = parse_settings(config_content, self._config)
        text = decode(config_content)
        # A new address waits for a restart, but a wrong one would prevent that restart.
        self._check_monitor(written.monitor)
        if old is not None:
            _refuse_vanished_limits(old.settings, written, self._config)
            if has_end_marker(old.text) and not has_end_marker(text):
                raise lost_end_marker(self._config)
            _refuse_cut_short(old.text, text, self._config)
            self.check_edit(old.settings, written)
            edited = [name for name in NEED_RESTART if getattr(old.settings, name) != getattr(written, name)]
            settings = written.model_copy(update={name: getattr(old.settings, name) for name in edited})
        strategy_files = (route.use.rpartition(":")[0] for route in settings.strategy if ".py:" in route.use)
        self._files = [self._config, *(resolve_path(self._config.parent, file) for file in strategy_files)]
        self._loaded = [config_content, *self._contents()[1:]]
        configured = read_strategies(settings, self._config.parent)
        sources = {plugin.file: plugin.source for plugin in old.configured.plugins} if old else {}
        for plugin in configured.plugins:
            _refuse_cut_short(sources.get(plugin.file, ""), plugin.source, plugin.file)
        timing = settings.timing
        setup = WorkerSetup(
            configured.plugins, tuple(configured.params), timing.strategy_ms / 1000, timing.strategy_memory_mb
        )
        owner = user_name(self._config.stat().st_uid)
        try:
            if old is not None and old.setup == setup:
                pool, setup = old.pool, old.setup
            else:
                pool = old.pool if old is not None and old.pool.can_use(setup) else WorkerPool(setup)
        except WrongSetting as wrong:
            raise UsageError(f"{self._config}{line_of(text, wrong.place)}: {wrong}") from None
        configured = with_reprice_flags(configured, pool.reprices)
        pending = _keys_awaiting_restart(settings, written)
        self._in_force = LoadedConfig(settings, text, configured, owner, pool, setup, pending)
        return self._in_force

    def edited(self) -> bool:
        """Returns whether the files have changed since the last `load`, and have now stopped changing."""
        contents, now = self._contents(), self._clock().steady
        if contents != self._seen:
            self._seen, self._seen_at = contents, now
        return contents != self._loaded and now - self._seen_at >= SETTLE_SECONDS

    def _contents(self) -> list[bytes | None]:
        return [_content(path) for path in self._files]


def _content(path: Path) -> bytes | None:
    try:
        return read_at_most(path, MAX_SOURCE_BYTES + 1)
    except OSError:
        return None


def _refuse_cut_short(old: str, new: str, file: Path | str) -> None:
    """A failed save leaves the start of a file, which may be valid. Losing only blank lines does no harm."""
    if old.startswith(new) and old[len(new) :].strip():
        raise UsageError(
            f"{file} is the file in force with its end cut off, as after a failed save. Put the rest back. "
            'If you meant to remove it, confirm that by adding a comment at the end, such as "# meant".'
        )


def _refuse_vanished_limits(old: Settings, new: Settings, config: Path) -> None:
    """A file that was cut short can still be valid, so a limit goes only when it is switched off by name."""
    before, after = (flattened(each.public()["limits"], "limits.") for each in (old, new))
    for key, value in before.items():
        if key not in after and value not in ("off", []) and not key.startswith("limits.group."):
            off = key.rpartition(".")[2] + (" = []" if key == "limits.blackouts" else ' = "off"')
            advice = "" if key == "limits.one_way_window" else f" For no limit at all, write {off}."
            raise UsageError(f"{config}: {key} has vanished. Put it back.{advice}")
    for by, name in product(get_args(GroupKey), MEASURES):  # A table may change its `only`, so tables are counted.
        was_on = [table for table in old.limits.group if table.by == by and getattr(table, name) is not None]
        if len(was_on) > sum(table.by == by and name in table.model_fields_set for table in new.limits.group):
            advice = f'Put it back. For no limit at all, write {name} = "off".'
            raise UsageError(f"{config}: the {name} of a [[limits.group]] by {by} has vanished. {advice}")


def _keys_awaiting_restart(in_force: Settings, written: Settings) -> tuple[str, ...]:
    old, new = (flattened(each.model_dump(include=set(NEED_RESTART))) for each in (in_force, written))
    return tuple(key for key in new if old[key] != new[key])
