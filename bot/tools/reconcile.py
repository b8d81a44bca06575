"""`rfobot reconcile`: compares the custodian's positions file with our own count, and changes nothing."""

from datetime import datetime
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from bot.accounts.breaks import Break
from bot.config.settings import Settings
from bot.importers.options import ImportOptions
from bot.tools.imports import import_file


class Reconciliation(Struct, frozen=True):
    """The result of `rfobot reconcile`. The fields are the JSON keys."""

    breaks: list[Break]
    as_of: datetime
    """The file's time, at which our positions are taken too. It is the present for a file that gives none."""
    compared: int
    """The number of bonds in the file."""
    warnings: list[str]


def reconcile(settings: Settings, path: Path, options: ImportOptions) -> Reconciliation:
    """Reads the file exactly as an import would."""
    result = import_file(settings, "positions", path, replace(options, dry_run=True))
    assert result.as_of is not None
    skipped = [f"Line {skip.line} was skipped: {skip.cause}." for skip in result.skips]
    return Reconciliation(result.breaks or [], result.as_of, result.loaded, result.warnings + skipped)
