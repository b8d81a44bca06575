"""`rfobot run`: the bot, with all that an unattended process has around it."""

import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from bot.desk.blotter import Blotter
from bot.live.process import Bot
from bot.model.entry import Entry

log = logging.getLogger(__name__)


def serve(config: Path, stopped: Callable[[], bool]) -> None:
    os.umask(0o077)  # QuickFIX makes files of its own.
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    logging.getLogger("alembic").setLevel(logging.WARNING)
    blotter = Blotter()

    def show(entries: Sequence[Entry]) -> None:
        for line in blotter.read(entries):
            log.info("%s", line)

    with Bot(config) as bot:
        bot.on_commit.append(show)
        bot.run(stopped)
