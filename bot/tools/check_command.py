"""`rfobot check`: loads all that `run` would, strategies in their worker too, and connects to nothing."""

from pathlib import Path

from bot.plugins.reload import Reloader
from bot.system.clock import system_clock
from bot.tools.check import Checkup, examine


def check(config: Path) -> Checkup:
    edition = Reloader(config, lambda: system_clock().steady).load()
    edition.pool.close()
    return examine(config, edition.settings, edition.configured, system_clock())
