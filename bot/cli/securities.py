"""The venue's security list."""

import typer

from bot.cli.options import DEFAULT_CONFIG, Config, Json, keep_files_private, print_json

app = typer.Typer(help="The venue's security list. Example: rfobot securities sync", no_args_is_help=True)

MOST_NAMED = 20


@app.command()
def sync(config: Config = DEFAULT_CONFIG, json: Json = False) -> None:
    """Ask the venue's test environment for its security list, and show which bonds lack terms or marks.

    It logs on to TR, so stop the bot first.

    Example: rfobot securities sync --json
    """
    keep_files_private()
    from bot.config.file import load_settings
    from bot.tools import securities

    coverage = securities.sync(load_settings(config))
    if json:
        print_json(coverage)
        return
    ready = coverage.listed - len(coverage.without_terms) - len(coverage.without_marks)
    print(f"The venue lists {coverage.listed:,} bonds, and {ready:,} have terms and a mark.")
    for lack, kind, names in (("terms", "bonds", coverage.without_terms), ("a mark", "marks", coverage.without_marks)):
        if names:
            print(f"\nWithout {lack}: {len(names):,}. Load them with `rfobot import {kind}`.")
            print(*(f"  {name}" for name in names[:MOST_NAMED]), sep="\n")
        if len(names) > MOST_NAMED:
            print(f"  and {len(names) - MOST_NAMED:,} more, which --json lists")
