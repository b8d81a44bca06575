"""`rfobot import fix-log`."""

from pathlib import Path
from typing import Annotated

import typer

from bot.cli.data_import import DryRun, app, print_skips
from bot.cli.options import DEFAULT_CONFIG, Config, Json, print_json
from bot.cli.output import progress


@app.command("fix-log")
def fix_log(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A FIX engine's message log, plain or gzip.")],
    dry_run: DryRun = False,
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Load another engine's log to backtest on. It never changes positions or the trail.

    Example: rfobot import fix-log FIX.4.4-DESK-RQ-OPENYIELD-RQ.messages.log.gz
    """
    from bot.backtest.recording.log_import import import_log
    from bot.config.file import load_settings

    with progress("messages read") as show:
        result = import_log(load_settings(config), file, dry_run, lambda done: show(done, 0))
    if json:
        print_json(result)
        return
    print(
        f"Messages: {result.loaded:,} {'would be loaded' if dry_run else 'loaded'}, with {result.rfos:,} RFOs; "
        f"{result.repeated:,} known already, {result.ignored:,} not needed, {result.skipped:,} damaged."
    )
    print_skips(result.skips, result.skipped)
