"""Setting the bot up, watching it, and keeping its store safe."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from bot.cli.options import DEFAULT_CONFIG, Config, Json, checked, keep_files_private, print_json
from bot.cli.running import stop_on_signals

app = typer.Typer()


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Made if need be.")] = Path()) -> None:
    """Write a commented config.toml in shadow mode, with stunnel and systemd files to fill in.

    Example: rfobot init /srv/rfobot
    """
    from bot.tools.init import NAMES, write_starter_files

    write_starter_files(folder)
    config = "" if folder == Path() else f" --config {shlex.quote(str(folder / 'config.toml'))}"
    print(f"Wrote {', '.join(NAMES)} in {folder.absolute()}. To practise, run these in three terminals:")
    for command in ("simulate", "run", "watch"):
        print(f"  rfobot {command}{config}")


@app.command()
def check(json: Json = False, config: Config = DEFAULT_CONFIG) -> None:
    """Find what would stop the bot quoting, or weaken a limit, without connecting.

    Exits 0 if it could quote, 1 if not, and 2 if the settings or a strategy are wrong.

    Example: rfobot check --config /srv/rfobot/config.toml
    """
    from bot.tools.check import check

    with checked(json):
        found = check(config)
    if json:
        print_json(found)
    else:
        print(found)
    raise typer.Exit(0 if found.ok else 1)


@app.command()
def watch(json: Json = False, config: Config = DEFAULT_CONFIG) -> None:
    """Show a live blotter: sessions, RFOs, quotes, fills, limit use and pass reasons. Ctrl-C leaves it.

    With --json, or into a pipe, it prints once and ends.

    Example: rfobot watch
    """
    from msgspec.structs import asdict

    from bot.cli.watch_screen import show
    from bot.config.file import load_settings
    from bot.monitoring.watch import Watcher
    from bot.store.opening import open_reference, read_trail
    from bot.system.clock import system_clock

    settings = load_settings(config)
    with read_trail(settings) as trail, open_reference(settings) as reference:
        watcher = Watcher(settings, trail, reference, system_clock)
        if json:
            picture = asdict(watcher.look())
            print_json(asdict(picture.pop("status")) | picture)
        else:
            show(watcher.look, stop_on_signals().is_set)


@app.command()
def backup(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    json: Json = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Copy the store, even while the bot runs, and verify the copy. To restore, use DIR as data_dir.

    Example: rfobot backup /backups/rfobot/2027-01-04
    """
    keep_files_private()
    from bot.config.file import load_settings
    from bot.tools.backup import back_up

    copy = back_up(load_settings(config), folder)
    if json:
        print_json(copy)
    else:
        print(f"Copied to {folder}. Its chain holds: {copy.rows:,} rows, with the head hash {copy.head}")
