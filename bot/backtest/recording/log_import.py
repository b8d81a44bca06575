"""Storing another engine's FIX log. Only backtests read it."""

from collections.abc import Callable, Iterator
from pathlib import Path

from msgspec import Struct

from bot.config.settings import Settings
from bot.importers.fix_log import BadLine, LoggedMessage, read_log
from bot.importers.tabular.table import SkippedRow
from bot.model.errors import Failure
from bot.store.moved import refuse_if_moved
from bot.store.opening import open_history

MAX_SKIPS_LISTED = 1000


class LogImportCounts(Struct):
    """The counts of messages from importing one log."""

    loaded: int = 0
    """The messages that were new to the store."""
    rfos: int = 0
    """The quote requests among the new messages."""
    repeated: int = 0
    """The messages that the store already had."""
    ignored: int = 0
    """The valid messages that a backtest has no use for."""
    skipped: int = 0
    """The damaged messages. `skips` lists the first of them."""
    skips: list[SkippedRow] = []


def import_log(
    settings: Settings, path: Path, dry_run: bool = False, progress: Callable[[int], None] = lambda _: None
) -> LogImportCounts:
    result = LogImportCounts()

    def messages() -> Iterator[LoggedMessage]:
        for found in read_log(path):
            if isinstance(found, LoggedMessage):
                result.repeated += 1  # It counts as repeated until the store says that it is new.
                yield found
            elif isinstance(found, BadLine):
                result.skipped += 1
                result.skips += [SkippedRow(*found)] if result.skipped <= MAX_SKIPS_LISTED else []
            else:
                result.ignored += 1

    if not settings.database_url:
        refuse_if_moved(settings.data_dir)
    with open_history(settings) as history:
        for new in history.add(messages(), keep=not dry_run):
            result.loaded += len(new)
            result.repeated -= len(new)
            result.rfos += sum(kind == "R" for _, _, _, kind, _ in new)
            progress(result.loaded + result.repeated)
    if not (result.loaded or result.repeated or result.ignored):
        first = f" Line {result.skips[0].line}: {result.skips[0].cause}." if result.skips else ""
        raise Failure(f"{path} holds no sound FIX message.{first} Give a log as the engine wrote it, plain or gzip.")
    return result
