"""`rfobot check`: loads all that `run` would, strategies in their worker too, and connects to nothing."""

from pathlib import Path

from bot.desk.checkup import Checkup, examine
from bot.engine.clock import system_clock
from bot.live.reload import Reloader


def check(config: Path) -> Checkup:
    edition = Reloader(config, lambda: system_clock().steady).load()
    edition.pool.close()
    return examine(config, edition.settings, edition.configured, system_clock())
