"""Joins the settings to their strategies' source, in the `Configured` record that the trail keeps."""

from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from bot.config.settings import Settings
from bot.model.inputs import Configured
from bot.plugins.finder import find_plugin
from bot.plugins.pricer import InProcessPricer


def read_strategies(settings: Settings, folder: Path) -> Configured:
    """Returns the settings with their strategies' source, none of which has run yet."""
    return Configured(settings.public(), tuple(find_plugin(route, folder) for route in settings.strategy))


def with_reprice_flags(configured: Configured, reprices: Sequence[bool]) -> Configured:
    """Notes which strategies define `reprice`, which is known only once they are loaded."""
    pairs = zip(configured.plugins, reprices, strict=True)
    return replace(configured, plugins=tuple(replace(plugin, reprices=flag) for plugin, flag in pairs))


def load_in_process(settings: Settings, folder: Path, pricer: InProcessPricer) -> Configured:
    """Reads the strategies and loads them into `pricer`, for callers that need no worker."""
    configured = read_strategies(settings, folder)
    pricer.load(configured.plugins, configured.params)
    return with_reprice_flags(configured, pricer.reprices)
